"""The ward view in Chromium, against a real service."""

import itertools
import re
import signal
import subprocess
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from pulsewarden.api.payloads.times import parse_time
from pulsewarden.logs import AUDIT
from tests.api.traffic import START, at, bearer, events, path, read_all, wait_for_verdicts
from tests.support.service import Service, wait_until
from tests.ward.browsing import visit
from tests.ward.feeding import Gateway, admit, packets, pleth
from tests.ward.looking import assert_accessible, await_pulses, inked, ref, tile


def verdicts(service, bed, from_s, to_s, kind="pulses"):
    return read_all(service, bed, kind, **{"from": at(from_s), "to": at(to_s)})


def labels(service, bed, **query):
    items = read_all(service, bed, "labels", **query)
    return [(item["start"], item["end"], item["label"]) for item in items]


def point(page, pulse, from_s, span_s):
    """Where the middle of a pulse is on screen."""
    box = page.get_by_role("img", name="Pleth").bounding_box()
    middle_s = (
        sum(parse_time(pulse[edge], edge) for edge in ("start", "end")) / 2 - START.timestamp()
    )
    return box["x"] + box["width"] * (middle_s - from_s) / span_s, box["y"] + box["height"] / 2


def test_the_page_allows_only_its_own_files(service):
    policy = service.http.get("/").headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert set(re.findall(r"(?<= )\S+?(?=;|$)", policy)) == {"'none'", "'self'", "'script'"}
    assert (
        service.http.get("/ward/js/main.js").headers["content-type"].startswith("text/javascript")
    )
    assert service.http.get("/ward/%2E%2E/__init__.py").status_code == 404


def test_a_tile_shows_what_the_service_knows_and_shades_what_is_not_clean(browser, service):
    admit(service, "loose", pleth(60, rate_bpm=120, loose=[(42, 50)]), 60)
    status = service.http.get(path("loose")).json()
    with visit(browser, service) as page:
        page.get_by_role("searchbox").fill("loose")
        bed = tile(page, "loose")
        expect(ref(bed, "chip")).to_have_text(re.compile("Clean|Artifact"))
        assert float(ref(bed, "rate").inner_text()) == pytest.approx(status["heart_rate"], abs=0.5)
        share = float(ref(bed, "share").inner_text())
        assert share == pytest.approx(100 * status["clean_share"], abs=0.51)
        expect(ref(bed, "age")).to_have_text(re.compile(r"\d+ (s|min) ago"))
        expect(ref(bed, "dated")).to_contain_text("Signal of 1 Jan 2020")
        # The canvas holds the 20 s up to about 58 s.
        wait_until(lambda: inked(bed.locator("canvas"), 0.35, 0.45) > 0.9, "the shading")
        assert 0.01 < inked(bed.locator("canvas"), 0.85, 1) < 0.5


def test_new_signal_slides_in_at_its_own_speed(browser, service):
    signals = pleth(900)
    admit(service, "sliding", signals, 30)
    with visit(browser, service) as page:
        page.emulate_media(reduced_motion="no-preference")
        page.get_by_role("searchbox").fill("sliding")
        bed = tile(page, "sliding")
        expect(ref(bed, "chip")).to_have_text(re.compile("Clean|Artifact"))
        # A slide may be over before a slow machine looks, so the page notes each one.
        bed.locator("canvas").evaluate(
            """(canvas) => {
              canvas.animate = (frames, timing) => {
                canvas.dataset.slideS = Math.round(timing.duration / 1000);
                return Element.prototype.animate.call(canvas, frames, timing);
              };
            }"""
        )
        with Gateway(service, {"sliding": signals}, 30):
            expect(bed.locator("canvas")).to_have_attribute("data-slide-s", re.compile("[456]"))
        wait_until(lambda: inked(bed.locator("canvas"), 0.9) > 0.01, "the new signal")


@pytest.mark.parametrize("name", ["<img src=x onerror=alert(1)>", "床 #7 & 100%?=+"])
def test_a_name_stays_text(browser, service, name):
    admit(service, name, pleth(20), 20)
    with visit(browser, service) as page:
        tile(page, name).press("Enter")
        await_pulses(page)
        expect(page.get_by_role("heading", level=1)).to_have_text(name)
        expect(page).to_have_title(f"{name} · Pulsewarden")
        assert page.locator("main img").count() == 0


def test_the_address_holds_the_bed_and_time(browser, service):
    with visit(browser, service, f"#bed=full&at={at(45)}&span=10") as page:
        shown = verdicts(service, "full", 40, 50)
        expect(page.locator("tbody tr")).to_have_count(len(shown))
        page.mouse.click(*point(page, shown[3], 40, 10))
        verdict, reason, p = (shown[3][field] for field in ("verdict", "reason", "p_artifact"))
        facts = verdict.capitalize(), reason, f"probability of artifact {p:.3f}"
        expect(ref(page, "readout")).to_contain_text(" · ".join(filter(None, facts)))

        page.keyboard.press("PageDown")
        page.keyboard.press("-")
        place = f"{service.url}/#bed=full&stay={shown[0]['stay']}"
        expect(page).to_have_url(f"{place}&at={at(53)}&span=15")
        page.reload()
        expect(page.get_by_label("Go to time")).to_have_value("2020-01-01T08:00:53")
        expect(ref(page, "past")).to_be_visible()

        page.mouse.move(400, 300)
        page.mouse.down()
        page.mouse.move(400 + ref(page, "chart").bounding_box()["width"] / 3, 300, steps=2)
        page.mouse.up()
        expect(page.get_by_label("Go to time")).to_have_value(re.compile("08:00:4[78]"))
        page.keyboard.press("End")
        expect(page).to_have_url(f"{place}&span=15")


def test_the_keyboard_steps_through_pulses_beyond_the_view(browser, service):
    with visit(browser, service, f"#bed=full&at={at(21)}&span=2") as page:
        await_pulses(page)
        for _ in range(6):
            page.keyboard.press("ArrowRight")
        sixth = [pulse for pulse in verdicts(service, "full", 20, 30) if pulse["start"] >= at(20)][
            5
        ]
        expect(ref(page, "readout")).to_contain_text(sixth["start"][11:22])
        expect(page.locator("tr[aria-current=true]")).to_contain_text(sixth["start"][11:22])


def test_every_kind_of_verdict_is_on_the_page_of_a_dark_tablet(browser, service):
    tablet = {"viewport": {"width": 768, "height": 1024}, "has_touch": True, "is_mobile": True}
    address = f"#bed=full&at={at(60)}&span=30"
    with visit(browser, service, address, color_scheme="dark", **tablet) as page:
        for lane in [
            "Pleth",
            "ECG II",
            "Infra-red",
            "30 s windows",
            "ECG quality",
            "Trend pap_mean",
        ]:
            canvas = page.get_by_role("img", name=lane, exact=True)
            wait_until(lambda: inked(canvas) > 0.008, lane)  # noqa: B023
        for kind in ("windows", "ecg", "coherence", "trends"):
            page.get_by_label("Kind of verdict").select_option(kind)
            items = verdicts(service, "full", 45, 75, kind)
            expect(page.locator("tbody tr")).to_have_count(len(items))
            expect(ref(page, "models")).to_have_text(f"Model: {items[0]['model']}")
        assert page.evaluate("document.documentElement.scrollWidth") == 768

        expect(page.locator("html")).to_have_attribute("data-theme", "dark")
        page.get_by_role("button", name="Use the light theme").tap()
        page.reload()
        expect(page.locator("html")).to_have_attribute("data-theme", "light")


def test_an_unknown_bed_and_a_broken_address(browser, service):
    with visit(browser, service, "#bed=nobody") as page:
        expect(ref(page, "warning")).to_contain_text("no bed of this name")
        page.goto(f"{service.url}/#bed=full&at=soon&span=Infinity")
        await_pulses(page)
        page.goto(f"{service.url}/#bed=full&at=1066-10-14T09:00:00Z")
        expect(ref(page, "models")).to_have_text("None in view.")


def test_labelling_by_pointer_and_keyboard_with_undo(browser, service):
    admit(service, "to label", pleth(60), 60)
    shown = verdicts(service, "to label", 21, 30)

    def expect_labels(*spans):
        wanted = [(shown[first]["start"], shown[last]["end"], name) for first, last, name in spans]
        wait_until(lambda: labels(service, "to label", author="Ada") == wanted, wanted)

    with visit(browser, service, f"#bed={quote('to label')}&at={at(25)}&span=10") as page:
        await_pulses(page)
        page.keyboard.press("l")
        page.get_by_label("Author").fill("Ada")
        page.get_by_label("Author").press("Enter")
        expect(page.get_by_role("img", name="Your labels")).to_be_visible()
        page.mouse.move(*point(page, shown[4], 20, 10))
        page.mouse.down()
        page.mouse.move(*point(page, shown[0], 20, 10), steps=3)
        page.mouse.up()
        expect_labels((0, 4, "artifact"))

        page.keyboard.press("c")
        page.mouse.click(*point(page, shown[2], 20, 10))
        expect_labels((0, 1, "artifact"), (2, 2, "clean"), (3, 4, "artifact"))
        page.keyboard.press("Control+z")
        expect_labels((0, 4, "artifact"))

        page.locator("tbody tr", has_text=shown[4]["start"][11:22]).click()
        ref(page, "chart").focus()
        for key in ("x", "Shift+ArrowRight", "c", "a"):
            page.keyboard.press(key)
        expect_labels((0, 3, "artifact"), (5, 6, "clean"), (7, 7, "artifact"))
        for _ in range(4):
            page.keyboard.press("z")
        expect_labels()
        expect(page.get_by_role("button", name="Undo")).to_be_disabled()
        assert len(labels(service, "to label", withdrawn=True)) == 7


def test_the_queue_leads_from_window_to_window_and_verdicts_can_be_hidden(browser, service):
    with visit(browser, service) as page:
        page.get_by_role("link", name="Label queue").click()
        offers = page.locator(".tile", has_text="Uncertainty")
        first, second = (offers.nth(n).get_attribute("href") for n in range(2))
        shaded = inked(offers.first.locator("canvas"))
        page.get_by_label("Hide verdicts").check()
        expect(ref(offers.first, "doubt")).to_be_hidden()
        assert 0 < inked(offers.first.locator("canvas")) < shaded
        offers.first.click()
        expect(page).to_have_url(f"{service.url}/{first}")
        expect(page.get_by_role("img", name="Your labels")).to_be_visible()
        expect(page.get_by_label("Hide verdicts")).to_be_checked()
        page.keyboard.press("n")
        expect(page).to_have_url(f"{service.url}/{second}")
        expect(page.get_by_role("img", name="Your labels")).to_be_visible()
        expect(page.get_by_role("img", name="Probability of artifact")).to_have_count(0)
        expect(page.get_by_role("table")).to_be_hidden()
        expect(page.get_by_role("region", name="Events")).to_be_hidden()


def test_from_an_empty_ward_through_every_way_of_not_being_live(browser, tmp_path):
    with (
        Service(tmp_path, "--stale-after-s", 3) as service,
        visit(browser, service, patient=False) as page,
    ):
        expect(page.get_by_role("heading", name="No beds yet")).to_be_visible()
        assert_accessible(page)
        example = ref(page, "curl").inner_text().replace("curl", "curl -f --noproxy '*'")
        subprocess.run(example, shell=True, check=True, capture_output=True)
        expect(ref(tile(page, "bed-1"), "cover")).to_contain_text("No packet for")

        bed, banner = tile(page, "live"), page.get_by_role("alert")

        def expect_not_live(state):
            expect(ref(bed, "chip")).to_have_text(state)
            expect(ref(bed, "rate")).to_have_text("\N{EN DASH}")
            expect(bed.locator("canvas")).to_be_hidden()

        def expect_live():
            expect(ref(bed, "rate")).to_have_text(re.compile(r"^7\d$"))
            expect(banner).to_be_hidden()

        signals = pleth(3000)
        admit(service, "live", signals, 30)
        with Gateway(service, {"live": signals}, 30):
            expect_live()
            service.process.send_signal(signal.SIGSTOP)
            try:
                expect(banner).to_contain_text("Connection lost")
                expect_not_live("Offline")
                expect(page.locator(".counts b")).to_have_text(["\N{EN DASH}"] * 3)
            finally:
                service.process.send_signal(signal.SIGCONT)
            expect_live()
            service.stop()
            expect_not_live("Offline")
            assert_accessible(page)
            service.start()
            expect_live()
        expect_not_live("Stale")
        bed.click()
        expect(ref(page, "warning")).to_contain_text("Not live. No packet for")

        reader = service.add_key("read", "nurse")
        strips = {"url": "/ward/strips", "params": {"bed": "live", "end": at(30)}}
        wait_until(lambda: service.http.get(**strips).status_code == 401, "the key to be needed")
        assert service.http.get(**strips, headers=bearer(reader)).json()[0]["pulses"]
        wait_until(
            lambda: ("nurse", "live") in {(e["key"], e.get("bed")) for e in events(service, AUDIT)},
            "the audit event",
        )
        for key, why in [("wrong", "unknown or has been revoked"), ("kéy", "not a key")]:
            page.get_by_label("Key", exact=True).fill(key)
            page.keyboard.press("Enter")
            expect(ref(page, "problem")).to_contain_text(why)
        assert_accessible(page)
        page.context.set_offline(True)
        page.get_by_label("Key", exact=True).fill(reader)
        page.keyboard.press("Enter")
        expect(ref(page, "problem")).to_contain_text("not be checked. The service did not answer")
        page.context.set_offline(False)
        await_pulses(page)
        expect(page.get_by_role("button", name="Label", exact=True)).to_be_hidden()
        expect(page.get_by_role("button", name="End stay")).to_be_hidden()
        assert reader not in page.url + service.log()
        page.get_by_role("button", name="Sign out nurse").click()
        expect(page.get_by_label("Key", exact=True)).to_be_focused()


def test_a_bed_is_not_live_just_because_packets_arrive(browser, service):
    """The list of beds is edited on its way, since real delays would take a minute to arise."""
    admit(service, "stuck", pleth(30), 30)
    bed = service.http.get(path("stuck")).json()
    with visit(browser, service) as page:
        page.get_by_role("searchbox").fill("stuck")
        expect(tile(page, "stuck")).to_have_attribute("data-live", "true")
        change = {}

        def edit(route):
            route.fulfill(json={"items": [bed | change], "next": None})

        page.route("**/v1/beds?*", edit)
        for fault in (
            {"unscored_s": 20},
            {"last_packet": "2199-01-01T00:00:00Z"},
            {"clean_share": None},
        ):
            change.update(fault)
            expect(tile(page, "stuck")).to_have_attribute("data-live", "false")
            change.clear()
            expect(tile(page, "stuck")).to_have_attribute("data-live", "true")


def test_a_bed_with_two_sources_shows_no_trace_and_no_rate(browser, service):
    one, other = (packets("disputed", pleth(60, rate_bpm=rate), 0, 60) for rate in (80, 150))
    with visit(browser, service) as page:
        page.get_by_role("searchbox").fill("disputed")
        # Only now, since the warning lasts a minute.
        for pair in zip(one, other, strict=True):
            batch = [each | {"patient": patient} for each, patient in zip(pair, "ab", strict=True)]
            service.http.post("/v1/packets", json=batch).raise_for_status()
        bed = tile(page, "disputed")
        expect(ref(bed, "chip")).to_have_text("Conflict")
        expect(ref(bed, "cover")).to_contain_text("Two sources")
        expect(ref(bed, "rate")).to_have_text("\N{EN DASH}")


def test_a_tile_is_blank_from_the_next_patients_first_packet(browser, service):
    """The state lasts 20 s, so it is caught, if need be on another bed, and then held on show."""
    signals, names = pleth(80), (f"NEXT.{n}" for n in itertools.count())

    def send(bed, *parts):
        batch = [p for who, *span in parts for p in packets(bed, signals, *span, patient=who)]
        service.http.post("/v1/packets", json=batch).raise_for_status()
        return wait_for_verdicts(service, bed, parts[-1][-1] - 15)

    def caught():
        status = send(next(names), ("a", 0, 40), ("b", 40, 45))
        return status["admitting"] and status

    bed = wait_until(caught, "a bed between two patients")
    assert bed["heart_rate"] is None
    with visit(browser, service, "#unit=NEXT") as page:
        page.route("**/v1/beds?*", lambda route: route.fulfill(json={"items": [bed], "next": None}))
        expect(ref(page, "cover")).to_have_text(["Packets name another patient"])
    assert not send(bed["bed"], ("b", 45, 80))["admitting"]


def test_the_patient_before_is_not_shown_as_the_present_one(browser, service):
    batch = packets("handed", pleth(70), 0, 70)
    batch = [each | {"patient": "a" if each["start"] < at(40) else "b"} for each in batch]
    service.http.post("/v1/packets", json=batch).raise_for_status()
    wait_for_verdicts(service, "handed", 60)
    with visit(browser, service) as page:
        page.get_by_role("searchbox").fill("handed")
        tile(page, "handed").click()
        await_pulses(page)
        expect(ref(page, "now")).to_be_visible()
        expect(ref(page, "warning")).not_to_contain_text("earlier stay")
        pleth_lane = page.get_by_role("img", name="Pleth")
        first, second = service.http.get("/v1/stays?bed=handed").json()["items"]

        def expect_only(stay, from_s):
            own = read_all(
                service, "handed", stay=stay["stay"], **{"from": at(from_s), "to": at(from_s + 20)}
            )
            expect(page.get_by_label("Stay", exact=True)).to_have_value(stay["stay"])
            expect(page.locator("tbody tr")).to_have_count(len(own))

        # Both views take in the change of patient, at 40 s.
        page.goto(f"{service.url}/#bed=handed&at={at(42)}&span=20")
        expect_only(second, 32)
        wait_until(lambda: inked(pleth_lane, 0.5, 1) > 0.03, "the present patient's trace")
        assert inked(pleth_lane, 0, 0.38) < 0.02  # the grid's lines
        page.goto(f"{service.url}/#bed=handed&at={at(38)}&span=20")
        expect_only(first, 28)
        expect(ref(page, "warning")).to_contain_text("of an earlier stay")
        expect(ref(page, "now")).to_be_hidden()
        expect(page.get_by_role("button", name="End stay")).to_be_hidden()
