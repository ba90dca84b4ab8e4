"""Looking back on a bed's page: stays, leads, moments, alarms and labels."""

import csv
import re
from itertools import pairwise

import pytest
from playwright.sync_api import expect

from pulsewarden.simulator import simulate
from tests.api.traffic import at, path, read_all, wait_for_verdicts
from tests.support.service import wait_until
from tests.ward.browsing import visit
from tests.ward.feeding import packets
from tests.ward.looking import assert_accessible, await_pulses, inked, ref

BED = "BACK.1"
PHONE = {"width": 360, "height": 740}
DIP = {110: 86, 115: 78, 120: 84}
UNAVAILABLE = {"status": 503, "json": {"detail": "The archive cannot be read."}}


@pytest.fixture(scope="module")
def stays(service):
    """One patient has lead II until 60 s. The next has two other leads, a line and readings.

    The second has a dip of SpO2 at 115 s, two alarms, a small pulse at 165 s, and no pleth from
    75 to 80 s.
    """
    first, second = simulate(60, 80), simulate(190, 120, seed=1)
    pleth = second.samples.copy()
    peaks = (128 * second.peaks_s[second.peaks_s > 164.5][:3]).astype(int)
    foot, end = (left + pleth[left:right].argmin() for left, right in pairwise(peaks))
    pleth[foot:end] = pleth[foot] + 0.3 * (pleth[foot:end] - pleth[foot])
    before = {"pleth": (first.samples, 128), "ecg_ii": (first.ecg(), 250)}
    after = {"ecg_avr": (-second.ecg(), 250), "ecg_v": (second.ecg(), 250)}
    after |= {"abp": (second.pressure(systolic=80, diastolic=40), 125)}

    def post(route, body):
        service.http.post(route, json=body).raise_for_status()

    post("/v1/packets", packets(BED, before, 0, 60, patient="a"))
    alarms = {120: {"type": "low", "channel": "spo2", "limit": 88}, 150: {"type": "asystole"}}
    for from_s in range(60, 190, 5):
        channels = after if from_s == 75 else {"pleth": (pleth, 128), **after}
        post("/v1/packets", packets(BED, channels, from_s, from_s + 5, patient="b"))
        when = {"time": at(from_s), "patient": "b"}
        values = {"spo2": DIP.get(from_s, 97), "pap_mean": 20 + from_s % 2}
        post(path(BED, "/readings"), when | {"values": values})
        if from_s in alarms:
            post(path(BED, "/alarms"), when | alarms[from_s])
    wait_for_verdicts(service, BED, 180)
    wait_until(lambda: len(read_all(service, BED, "alarms")) == 2, "the alarms' findings")
    return [each["stay"] for each in service.http.get(f"/v1/stays?bed={BED}").json()["items"]]


def lane(page, name):
    return page.get_by_role("img", name=name, exact=True)


def await_trace(page, name):
    wait_until(lambda: inked(lane(page, name)) > 0.02, name)


def labels(service, author):
    return read_all(service, BED, "labels", author=author)


def label_as(page, author):
    """Enter gives the keys back to the chart."""
    page.get_by_label("Author").fill(author)
    page.get_by_label("Author").press("Enter")
    await_pulses(page)


def test_the_leads_are_those_of_the_moment_and_no_move_leaves_the_stay(browser, service, stays):
    with visit(browser, service, f"#bed={BED}&at={at(62)}") as page:
        await_trace(page, "Arterial pressure, ABP")
        expect(lane(page, "ECG II")).to_have_count(0)
        expect(page.get_by_label("ECG lead").locator("option")).to_have_text(["ECG aVR", "ECG V"])
        page.get_by_label("ECG lead").select_option("ecg_v")
        for _ in range(3):
            page.get_by_role("button", name="Earlier").click()
        lane(page, "Stays").click(position={"x": 2, "y": 5})
        expect(page).to_have_url(re.compile(f"stay={stays[1]}&at={at(60)}&span=15&lead=ecg_v$"))
        present = {"stay": stays[1], "warnings": ["The pleth looks upside down."]}
        page.route(f"**/v1/beds/{BED}?*", lambda route: route.fulfill(json=present))
        page.reload()
        await_trace(page, "ECG V")
        expect(ref(page, "setUp")).to_contain_text("upside down")

        page.get_by_label("Stay", exact=True).select_option(stays[0])
        await_trace(page, "ECG II")
        expect(lane(page, "Arterial pressure, ABP")).to_have_count(0)
        for key in ("ArrowLeft", "ArrowRight", "ArrowRight", "PageDown", "PageDown", "End"):
            page.keyboard.press(key)
        expect(page).to_have_url(re.compile(f"stay={stays[0]}&span=15$"))
        expect(page.get_by_label("Go to time")).to_have_value(re.compile("08:00:5"))
        expect(ref(page, "warning")).to_contain_text("earlier stay")
        expect(page.locator(".moment")).to_contain_text("Earlier stay, at")
        expect(ref(page, "now")).to_be_hidden()
        expect(ref(page, "setUp")).to_be_hidden()

        page.goto(f"{service.url}/#bed={BED}&stay=erased")
        expect(ref(page, "warning")).to_contain_text("no such stay")
        expect(ref(page, "chart")).to_be_hidden()


def test_each_window_of_the_queue_names_its_stay(service, stays):
    offers = service.http.get("/v1/labels/queue", params={"limit": 100}).json()["items"]
    own = {(each["start"] >= at(60), each["stay"]) for each in offers if each["bed"] == BED}
    assert own == {(False, stays[0]), (True, stays[1])}


def test_a_dip_and_an_alarm_open_on_their_moment_even_on_a_phone(browser, service, stays):
    asystole = read_all(service, BED, "alarms")[1]
    assert asystole["finding"] == "contradicted"
    with visit(browser, service, f"#bed={BED}") as page:
        page.set_viewport_size(PHONE)
        events = page.get_by_role("region", name="Events")
        events.get_by_role("button", name="SpO₂ down to 78, 15 s").click()
        moment = page.get_by_role("region", name="Values at the marked moment")
        expect(moment).to_contain_text("08:01:55SpO₂78Good signal")
        expect(moment).to_contain_text(re.compile(r"ABP[78]\d/[34]\d"))
        expect(page.get_by_role("region", name="The present")).to_contain_text("Now")
        expect(lane(page, "Pleth")).to_be_in_viewport(ratio=0.99)

        events.get_by_role("button", name="Asystole").click()
        opened = page.get_by_role("region", name="Opened alarm")
        expect(opened).to_contain_text(f"Contradicted by the signal. {asystole['evidence']}")
        expect(opened).to_contain_text("was not silenced")
        expect(moment).to_contain_text("08:02:30")
        for part in (opened, lane(page, "Pleth")):
            expect(part).to_be_in_viewport(ratio=0.99)
        tags = events.locator(".alarm-tag")
        expect(tags).to_have_count(2)
        for tag in tags.all():
            expect(tag).to_have_css("background-color", "rgb(168, 28, 28)")
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
        assert_accessible(page, dark_too=True)

        page.goto(f"{service.url}/#bed={BED}&stay={stays[1]}&alarm={at(120)}&below=80")
        expect(opened).to_contain_text("Low SpO₂, limit 88")
        expect(events).to_contain_text("SpO₂ down to 78, 5 s")
        page.get_by_label("Length of the timeline").select_option("12 h")
        totals = re.compile(r"trusted \d.* lowest trusted 78")
        expect(page.locator(".lane", has_text="Trusted SpO₂")).to_contain_text(totals)


def test_a_pulse_shows_its_measurements_and_an_export_says_what_is_trusted(browser, service, stays):
    near = read_all(service, BED, **{"from": at(160), "to": at(170)})
    odd = next(each for each in near if each["verdict"] == "clean" and not each["typical"])
    with visit(browser, service, f"#bed={BED}&at={at(165)}&span=10") as page:
        expect(page.locator(".lane", has_text="Pleth").first).to_contain_text("not typical")
        for pulse, word in [(odd, "No"), (next(each for each in near if each["typical"]), "Yes")]:
            page.locator("tbody tr", has_text=pulse["start"][11:22]).click()
            expect(ref(page, "facts")).to_contain_text(f"Typical{word}")
        expect(ref(page, "facts")).to_contain_text(f"Upstroke (U){pulse['upstroke'][11:22]}")
        expect(ref(page, "facts")).to_contain_text(f"Width{1000 * pulse['width_s']:.0f} ms")

        page.get_by_role("button", name="Export").click()
        page.get_by_role("dialog").get_by_label("Table").select_option("trends")
        with page.expect_download() as download:
            page.get_by_role("button", name="Download CSV").click()
        rows = csv.DictReader(download.value.path().read_text().splitlines())
        clean = {(row["channel"], row["trusted"]) for row in rows if row["verdict"] == "clean"}
        assert {("spo2", "true"), ("pap_mean", "")} <= clean
        assert ("pap_mean", "true") not in clean


def test_history_that_cannot_be_read_says_why_and_can_be_tried_again(browser, service, stays):
    with visit(browser, service, "#unit=none") as page:
        page.route(re.compile("/(pulses|waveform)\\?"), lambda route: route.fulfill(**UNAVAILABLE))
        page.goto(f"{service.url}/#bed={BED}&at={at(30)}")
        failure = page.locator(".failure")
        expect(failure).to_contain_text("The archive cannot be read.")
        expect(ref(page, "models")).to_have_text("Could not be loaded")
        page.unroute_all()
        # The page also retries by itself, so the button may be gone already.
        failure.locator("button").dispatch_event("click")
        await_pulses(page)
        expect(failure).to_be_hidden()


def test_a_label_that_is_not_saved_stays_until_it_is_saved_or_given_up(browser, service, stays):
    def refuse(route):
        return route.fulfill(**UNAVAILABLE) if route.request.method == "PATCH" else route.fallback()

    with visit(browser, service, f"#bed={BED}&at={at(100)}&span=5&label") as page:
        label_as(page, "Ada")
        page.route("**/labels?*", refuse)
        for key in ("ArrowRight", "t", "n"):
            page.keyboard.press(key)
        warning = page.get_by_role("alert")
        expect(page.get_by_text("First save or give up")).to_be_visible()
        expect(warning).to_contain_text("Not saved: 1 label.")
        expect(warning).to_contain_text("The archive cannot be read.")
        assert_accessible(page)

        page.get_by_role("link", name="Feeds").click()
        page.once("dialog", lambda dialog: dialog.accept())
        page.reload()
        expect(warning).to_contain_text("Not saved: 1 label.")
        page.unroute_all()
        warning.get_by_role("button", name="Save again").click()
        expect(warning).to_be_hidden()
        (saved,) = labels(service, "Ada")
        assert (saved["label"], saved["typical"]) == ("clean", False)

        page.go_back()
        await_pulses(page)
        page.route("**/labels?*", refuse)
        for key in ("ArrowLeft", "a"):
            page.keyboard.press(key)
        warning.get_by_role("button", name="Give up").click()
        expect(warning).to_be_hidden()
        assert labels(service, "Ada") == [saved]


def test_labels_skip_missing_samples_and_are_found_again_in_a_new_tab(browser, service, stays):
    with visit(browser, service, f"#bed={BED}&at={at(77.5)}&span=10&label") as page:
        label_as(page, "Bo")
        expect(ref(page, "readout")).to_contain_text("A drag marks pulses")
        page.keyboard.press("c")
        box = lane(page, "Pleth").bounding_box()
        page.mouse.move(box["x"] + 0.1 * box["width"], box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 50, steps=2)
        page.mouse.up()
        expect(page.get_by_text("Missing samples were left out")).to_be_visible()
        before, after = labels(service, "Bo")
        assert before["end"] <= at(75) < at(80) <= after["start"]
        page.get_by_label("Hide verdicts").check()

        with page.context.new_page() as tab:
            tab.goto(f"{service.url}/#queue")
            expect(tab.get_by_label("Hide verdicts")).to_be_checked()
            places = tab.get_by_role("region", name="Where you have labelled")
            expect(places.get_by_role("listitem")).to_have_text([re.compile(f"{BED}.* 2 labels")])
            places.get_by_role("link").click()
            listed = tab.get_by_role("region", name="Your labels in this stay")
            expect(listed.get_by_role("button")).to_have_text([re.compile("Clean")] * 2)
            expect(lane(tab, "Labelled")).to_be_visible()
            expect(lane(tab, "Alarms")).to_have_count(0)
            expect(tab.get_by_role("table")).to_be_hidden()
