"""The grid: its numbers, badges, counts and order."""

import re

import pytest
from playwright.sync_api import expect

from pulsewarden.api.payloads.times import parse_time
from pulsewarden.simulator import simulate
from tests.api.traffic import START, at, path
from tests.support.service import wait_until
from tests.ward.browsing import idle_tab, visit
from tests.ward.feeding import Bedside, admit, packets, pleth
from tests.ward.looking import assert_accessible, inked, ref, tile

NONE = "\N{EN DASH}"
LONG_S = 900
UNITS = {"many-A": 20, "many-B": 17, "many-C": 11}

# Whatever sticks out of its tile, or out of its own box.
OVERFLOWING = """() => [...document.querySelectorAll(".tile :is(h2, .chip, .value, .trust)")]
  .filter((node) => {
    const [own, tile] = [node, node.closest(".tile")].map((each) => each.getBoundingClientRect());
    return own.right > tile.right || own.bottom > tile.bottom
      || node.scrollWidth > node.clientWidth + 2;
  })
  .map((node) => node.textContent)"""

# What the view makes of a bed whose verdicts end at 100 s.
ASSESS = """async ({ pulses, readings, ecg, changes }) => {
  const { assess } = await import("/ward/js/condition.js");
  const { numbers } = await import("/ward/js/trust.js");
  const bed = { state: "live", stay: "s", endS: 100, arrivalS: 103, behindS: 1, warnings: [],
    clean_share: 1, heart_rate: 80, ...changes };
  let endS = 100 - pulses.reduce((sum, [, spanS]) => sum + spanS, 0);
  const strip = { readings, ecg, endS: 100,
    pulses: pulses.map(([verdict, spanS]) => ({ verdict, startS: endS, endS: (endS += spanS) })) };
  const condition = assess(bed, {}, { of: () => strip });
  const shown = Object.values(numbers(bed, condition)).map((n) => n && [n.value, n.words]);
  return [condition.state, ...shown];
}"""
CLEAN = [("clean", 20)]


@pytest.fixture
def assess(browser, service):
    return lambda pulses=CLEAN, readings=(), ecg=(), **changes: idle_tab(browser, service).evaluate(
        ASSESS, {"pulses": pulses, "readings": readings, "ecg": ecg, "changes": changes}
    )


def reading(channel="spo2", value=97, verdict="clean", reason=None, basis="pleth", age_s=2, **more):
    fields = {"channel": channel, "value": value, "verdict": verdict, "reason": reason}
    return fields | {"basis": basis, "startS": 100 - age_s, "trusted": verdict == "clean"} | more


@pytest.mark.parametrize(
    ("pulses", "state"),
    [
        ([("clean", 19.4), ("artifact", 0.6)], "clean"),
        ([("artifact", 14.5), ("clean", 5.5)], "clean"),
        ([("clean", 19.8), ("no_data", 0.2)], "clean"),
        ([("clean", 12), ("artifact", 7.5), ("clean", 0.5)], "artifact"),
        ([("clean", 18), ("no_pulse", 2)], "no_pulse"),
        ([("clean", 13), ("no_pulse", 2), ("clean", 5)], "no_pulse"),
        ([("no_pulse", 19), ("artifact", 1)], "no_pulse"),
        ([("clean", 15), ("no_data", 5)], "no_data"),
        ([("clean", 0.5)], "waiting"),
        ([], "waiting"),
    ],
)
def test_a_badge_tells_of_the_last_seconds_and_not_of_a_sliver(assess, pulses, state):
    assert assess(pulses)[0] == state


@pytest.mark.parametrize(
    ("given", "situation", "shown"),
    [
        ({}, {}, [97, "Good signal"]),
        ({"basis": "series", "trusted": None}, {}, [97, "Unchecked"]),
        ({"trusted": None}, {}, [97, "Unchecked"]),
        ({"basis": "ecg", "trusted": None}, {}, [97, "Unchecked"]),
        ({"verdict": "artifact", "reason": "poor_signal"}, {}, [97, "Poor signal"]),
        ({"verdict": "artifact", "reason": "contradicted"}, {}, [97, "Contradicted"]),
        ({"verdict": "artifact", "reason": "contradicted", "age_s": 40}, {}, [97, "Contradicted"]),
        ({"verdict": "no_data", "reason": "zero", "value": 0}, {}, [0, "Unchecked"]),
        ({"verdict": "no_data", "value": None}, {}, None),
        ({"age_s": 29}, {}, [97, "30 s old"]),
        ({}, {"behindS": 16}, [97, "18 s old"]),
        ({"age_s": 95}, {}, None),
        ({}, {"arrivalS": 400}, [97, "Not current"]),
        ({}, {"arrivalS": -400}, [97, "Not current"]),
        ({}, {"pulses": [("clean", 18), ("no_pulse", 2)]}, [97, "No pulse"]),
        ({}, {"pulses": [("clean", 18), ("artifact", 2)]}, [97, "Poor signal"]),
        ({}, {"clean_share": None}, [97, "Unchecked"]),
        ({}, {"clean_share": None, "arrivalS": 700}, None),
        ({}, {"state": "stale", "silent_s": 30}, None),
        ({}, {"conflict": True}, None),
        ({}, {"delayed": True}, None),
        ({}, {"stay": None}, None),
    ],
)
def test_only_a_current_number_that_its_waveform_bears_out_is_vouched_for(
    assess, given, situation, shown
):
    assert assess(readings=[reading(**given)], **situation)[1] == shown


def test_a_conflict_hides_the_numbers_but_not_a_missing_pulse(assess):
    assert assess(readings=[reading()], conflict=True)[:2] == ["conflict", None]
    paused = [("no_pulse", 20)]
    assert assess(readings=[reading()], conflict=True, pulses=paused)[:2] == ["no_pulse", None]


def test_the_rate_is_the_monitors_if_it_sends_one_and_never_counted_over_a_pause(assess):
    hr, pulse = reading("hr", 140, basis="ecg"), reading("pulse", 138)
    paused = [("no_pulse", 20)]
    assert assess(readings=[pulse, hr])[2] == [140, "Good signal"]
    assert assess(readings=[pulse, hr | {"value": None}])[2] == [138, "Good signal"]
    assert assess()[2] == [80, "Good signal"]
    assert assess(paused)[2] is None
    assert assess(paused, [hr])[2] == [140, "ECG only"]


def test_an_old_rate_never_hides_a_slower_pulse_that_is_current(assess):
    old = reading("hr", 140, basis="ecg", age_s=39)
    assert assess(readings=[old], heart_rate=50)[2] == [50, "Good signal"]
    assert assess(readings=[old], heart_rate=135)[2] == [140, "40 s old"]
    assert assess([("artifact", 20)], [old], heart_rate=50)[2] == [140, "40 s old"]


def test_a_flat_ecg_is_no_pulse_unless_the_pleth_shows_one(assess):
    flat = {"verdict": "no_pulse", "endS": 95}
    moving = [("artifact", 20)]
    assert assess(moving, ecg=[flat])[0] == "no_pulse"
    assert assess([], ecg=[flat], clean_share=None)[0] == "no_pulse"
    assert assess(CLEAN, ecg=[flat])[0] == "clean"
    assert assess(moving, ecg=[flat | {"endS": 82}])[0] == "artifact"
    assert assess(moving, ecg=[flat | {"verdict": "clean"}])[0] == "artifact"


def test_an_asystole_under_a_moving_probe_is_counted_as_no_pulse(browser, service):
    ecg = simulate(60).ecg()
    ecg[30 * 250 :] = ecg[30 * 250]
    admit(service, "ARREST.1", pleth(60, motion=[(30, 61)]) | {"ecg_ii": (ecg, 250)}, 60)
    with visit(browser, service, "#unit=ARREST") as page:
        expect(tile(page, "ARREST.1")).to_contain_text("Check the patient")
        expect(ref(page, "no_pulse")).to_have_text("1 No pulse")


def test_a_feed_that_runs_late_ages_its_numbers(browser, service):
    """The list of beds is edited on its way, so that a slow machine cannot change the delay."""
    admit(service, "LATE.1", pleth(30), 30)
    bed = service.http.get(path("LATE.1")).json() | {"silent_s": 1}
    end_s = parse_time(bed["pulses_end"], "end") - START.timestamp()
    with visit(browser, service, "#unit=LATE") as page:
        for lag_s, words in [(5, "Good signal"), (28, "19 s old"), (200, "Not current")]:
            answer = {"items": [bed | {"last_packet": at(end_s + lag_s)}], "next": None}
            page.route("**/v1/beds?*", lambda route: route.fulfill(json=answer))  # noqa: B023
            page.reload()
            expect(ref(tile(page, "LATE.1"), "rateTrust")).to_have_text(words)


def expect_numbers(bed, spo2, spo2_trust, rate, rate_trust):
    expect(bed.locator(".number dd")).to_have_text([spo2, spo2_trust, rate, rate_trust])


def test_a_live_unit_is_counted_sorted_and_marked_and_a_new_patient_starts_blank(browser, service):
    patient = simulate(LONG_S, rate_bpm=120)
    good = {"pleth": (patient.samples, 128)}
    ecg = {"ecg_ii": (patient.ecg(), 250)}
    beds = {
        "LIVE.1": good,
        "LIVE.2": pleth(LONG_S, motion=[(10, LONG_S)]),
        "LIVE.3": good | ecg,
        "LIVE.4": pleth(LONG_S, rate_bpm=120, loose=[(10, LONG_S)]) | ecg,
        "LIVE.5": good | {"pleth_2": good["pleth"]},
    }
    readings = {bed: {"spo2": 97, "hr": 120} for bed in beds}
    readings["LIVE.3"]["hr"] = 260
    with (
        Bedside(service, beds, readings) as bedside,
        visit(browser, service, "#unit=LIVE") as page,
    ):
        expect_numbers(tile(page, "LIVE.1"), "97", "Good signal", "120", "Good signal")
        expect(ref(tile(page, "LIVE.2"), "spo2Trust")).to_have_text("Poor signal")
        expect_numbers(tile(page, "LIVE.3"), "97", "Good signal", "260", "Contradicted")
        expect_numbers(tile(page, "LIVE.4"), "97", "No pulse", "120", "ECG only")
        expect(tile(page, "LIVE.4")).to_contain_text("Check the patient")
        counts = ["1 No pulse", "1 Poor signal", "1 Feed warning"]
        expect(page.locator(".counts li")).to_have_text(counts)
        expect(ref(page, "summary")).to_have_text("5 beds · 2 with good signal")
        assert_accessible(page, dark_too=True)

        page.get_by_label("Order").select_option("trouble")
        page.reload()
        expect(page.locator(".tile h2").nth(0)).to_have_text("LIVE.4")
        expect(page.locator(".tile h2").nth(1)).to_have_text("LIVE.5")
        expect(page.locator(".tile h2").nth(2)).to_have_text("LIVE.2")
        page.get_by_role("searchbox").fill("live.1")
        expect(page.locator(".tile")).to_have_count(1)
        expect(page.locator(".counts li")).to_have_text(counts)

        # The last patient's SpO2 is seconds old, and this one's monitor sends none.
        del bedside.readings["LIVE.1"]
        bedside.patients["LIVE.1"] = "second"
        expect(ref(tile(page, "LIVE.1"), "rateName")).to_have_text("Pulse")
        assert ref(tile(page, "LIVE.1"), "spo2").inner_text() == NONE

        page.route("**/ward/strips?*", lambda route: route.abort())
        expect(ref(tile(page, "LIVE.1"), "chip")).to_have_text("Unknown")
        expect_numbers(tile(page, "LIVE.1"), NONE, "", NONE, "")


@pytest.fixture
def names(service):
    """Of 48 beds, which go again so that later tests need not draw them."""
    names = [f"{unit}.{n}" for unit, size in UNITS.items() for n in range(1, size + 1)]
    signals = pleth(20, loose=[(8, 21)]), pleth(20, motion=[(8, 21)]), pleth(20)
    batch = [p for n, name in enumerate(names) for p in packets(name, signals[n % 3], 0, 20)]
    assert service.http.post("/v1/packets", json=batch).status_code == 202
    yield names
    for name in names:
        service.http.delete(path(name))


def test_48_beds_in_units_fit_one_screen_with_their_badges(browser, service, names):
    with visit(browser, service) as page:
        page.set_viewport_size({"width": 1920, "height": 1080})
        page.get_by_role("searchbox").fill("MANY")
        expect(page.locator(".tile h2")).to_have_text(names)
        expect(page.locator(".unit")).to_have_text(list(UNITS))
        badges = page.locator(".tile .chip:visible")
        expect(badges).to_have_text(["No pulse", "Poor signal", "Clean"] * 16)
        wait_until(lambda: inked(tile(page, names[-1]).locator("canvas"), 0.9) > 0.01, "a trace")
        assert page.evaluate("document.documentElement.scrollHeight") == 1080
        assert page.evaluate(OVERFLOWING) == []

        # On a phone most are out of sight, and are counted all the same.
        page.set_viewport_size({"width": 360, "height": 640})
        page.goto(f"{service.url}/#unit=many-A")
        expect(page.locator(".counts b")).to_have_text(["7", "7", re.compile(r"\d+")])
        assert page.evaluate("document.documentElement.scrollWidth") == 360

        # The search and the place outlast a reload, and a visit to a bed by either way back.
        page.get_by_role("searchbox").fill("A.1")
        expect(ref(page, "summary")).to_contain_text("9 hidden by the search")
        last = tile(page, "many-A.19")
        last.scroll_into_view_if_needed()
        top = page.evaluate("scrollY")
        assert top > 500
        ward = page.get_by_role("link", name="Ward", exact=True)
        for way_back in (None, page.go_back, ward.click):
            if way_back:
                last.click()
                expect(page.locator(".bed")).to_be_visible()
            (way_back or page.reload)()
            expect(page.get_by_role("searchbox")).to_have_value("A.1")
            wait_until(lambda: abs(page.evaluate("scrollY") - top) < 40, "the same place")


def test_present_trouble_comes_before_worse_trouble_that_has_passed(browser, service):
    """Each bed's verdict is edited on its way, so that all change at a known moment."""
    for n in (1, 2, 3):
        admit(service, f"ORDER.{n}", pleth(20), 20)
    verdicts = {"ORDER.1": "clean", "ORDER.2": "no_pulse", "ORDER.3": "clean"}

    def edit_strips(route):
        strips = route.fetch().json()
        for bed, strip in zip(re.findall(r"bed=([^&]+)", route.request.url), strips, strict=True):
            strip["pulses"] = [each | {"verdict": verdicts[bed]} for each in strip["pulses"]]
        route.fulfill(json=strips)

    def edit_beds(route):
        beds = [service.http.get(path(bed)).json() for bed in verdicts]
        # A new arrival makes a tile ask again, and one near its signal gives no feed warning.
        arrival = {"last_packet": at(21 if verdicts["ORDER.2"] == "no_pulse" else 22)}
        route.fulfill(json={"items": [bed | arrival for bed in beds], "next": None})

    with visit(browser, service, "#unit=ORDER&sort=trouble") as page:
        page.route("**/ward/strips?*", edit_strips)
        page.route("**/v1/beds?*", edit_beds)
        page.reload()
        expect(page.locator(".tile h2")).to_have_text(["ORDER.2", "ORDER.1", "ORDER.3"])
        verdicts |= {"ORDER.2": "clean", "ORDER.3": "artifact"}
        expect(page.locator(".tile .chip")).to_have_text(["Poor signal", "Clean", "Clean"])
        assert page.locator(".tile h2").all_inner_texts() == ["ORDER.3", "ORDER.2", "ORDER.1"]


def test_a_bed_stays_in_the_chosen_unit_while_others_come_and_go(browser, service):
    admit(service, "lone-1", pleth(20, loose=[(8, 21)]), 20)
    with visit(browser, service, "#unit=Other%20beds&find=lone") as page:
        expect(page.locator(".tile h2")).to_have_text(["lone-1"])
        admit(service, "lone-2", pleth(20), 20)
        expect(page.locator(".tile h2")).to_have_text(["lone-1", "lone-2"])

        page.goto(f"{service.url}/#unit=lone")
        service.http.delete(path("lone-2")).raise_for_status()
        expect(page.locator(".tile h2")).to_have_text(["lone-1"])
        page.reload()
        expect(ref(page, "no_pulse")).to_have_text("1 No pulse")
