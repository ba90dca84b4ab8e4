"""A stay's past: its events, its export, its end, and the shift report."""

import csv
import json
import re

import pytest
from playwright.sync_api import expect

from pulsewarden.simulator import simulate
from tests.api.traffic import at, read_all, wait_for_verdicts
from tests.support.service import wait_until
from tests.ward.browsing import visit
from tests.ward.feeding import packets, pleth
from tests.ward.looking import assert_accessible, await_pulses, inked, ref, tile

BED = "NIGHT.<b>1"
ORIGIN_S = 3420
"""08:57, so that the pause lies across the hour."""
RESUMED_S = 30 * 3600


def send(service, batch):
    assert service.http.post("/v1/packets", json=batch).status_code == 202


def stays(service, bed):
    return service.http.get("/v1/stays", params={"bed": bed}).json()["items"]


@pytest.fixture(scope="module")
def night(service):
    """Motion, a flat pleth over a beating ECG, an outage that is half filled, and a day's silence.

    The unit's other bed changes its patient at 08:59, and its feed stops at 09:01.
    """
    patient = simulate(480, rate_bpm=100, motion=[(60, 110)], loose=[(160, 200)])
    channels = {"pleth": (patient.samples, 128), "ecg_ii": (patient.ecg(), 250)}

    def part(from_s, to_s, origin_s=ORIGIN_S):
        return packets(BED, channels, from_s, to_s, origin_s, patient="one")

    send(service, part(0, 240) + part(360, 480) + part(0, 40, RESUMED_S))
    wait_for_verdicts(service, BED, RESUMED_S + 30)
    send(service, part(240, 300))
    for from_s, who in [(0, "mrn-1"), (120, "mrn-2")]:
        send(service, packets("NIGHT.2", pleth(240), from_s, from_s + 120, ORIGIN_S, patient=who))
    wait_for_verdicts(service, "NIGHT.2", ORIGIN_S + 230)
    wait_until(lambda: any(each["backfilled"] for each in read_all(service, BED)), "the backfill")
    return stays(service, BED)[0]


def test_a_beds_page_reaches_over_the_whole_stay_and_lists_its_events(browser, service, night):
    with visit(browser, service, "#unit=NIGHT") as page:
        tile(page, BED).click()
        events = page.get_by_role("region", name="Events")
        expect(events).to_contain_text("1 event since 1 Jan")
        events.get_by_role("button", name="Search further back").click()
        expect(events.locator("strong")).to_have_text(
            [
                re.compile(r"Outage, 28 h 55 min"),
                re.compile(r"Outage, [56]\d s"),
                re.compile(r"Backfilled, [56]\d s"),
                re.compile(r"No pulse, (3[789]|4[012]) s"),
                re.compile(r"Long artifact, [45]\d s"),
            ]
        )
        pause = events.get_by_role("button", name="No pulse")
        expect(pause).to_contain_text("The ECG had beats: probe off, or beats that gave no pulse")
        shares = page.get_by_role("img", name="Pulses, by share of time")
        wait_until(lambda: inked(shares, 0.2, 0.9) > 0.5, "the outage on the timeline")
        assert_accessible(page, dark_too=True)

        pause.click()
        expect(page.get_by_label("Go to time")).to_have_value(re.compile("01T08:59:4"))
        expect(page.get_by_role("table")).to_contain_text("No pulse")


def test_a_pleth_that_stops_while_the_ecg_goes_on_is_an_outage(browser, service):
    send(service, packets("DEAF.1", pleth(40) | {"ecg_ii": (simulate(200).ecg(), 250)}, 0, 200))
    stay = wait_for_verdicts(service, "DEAF.1", 190)["stay"]
    with visit(browser, service, "#bed=DEAF.1") as page:
        expect(ref(page, "warning")).to_have_text(
            re.compile(r"No current pleth\. It ends at 1 Jan 2020, 08:00:[34]")
        )
        events = page.get_by_role("region", name="Events")
        expect(events.locator("strong")).to_have_text(["Outage, 3 min"])

    def outages(from_s, to_s):
        query = {"stay": stay, "from": at(from_s), "to": at(to_s)}
        items = service.http.get("/ward/beds/DEAF.1/events", params=query).json()["items"]
        return [(each["kind"], each["start"], each["end"]) for each in items]

    assert outages(150, 160) == [("no_data", at(150), at(160))]
    service.http.post(f"/v1/stays/{stay}/end").raise_for_status()
    wait_until(lambda: outages(150, 900) == [("no_data", at(150), at(200))], "the stay's end")
    assert outages(900, 1000) == []


def test_a_report_keeps_its_hours_on_the_night_that_the_clocks_go_back(browser, service):
    address = "#report&unit=none&from=2020-10-24T19:00:00Z&to=2020-10-25T01:30:00Z"
    with visit(browser, service, address, timezone_id="Europe/London") as page:
        expect(ref(page, "period")).to_have_text("24 Oct 2020, 20:00 BST to 25 Oct 2020, 01:30 GMT")


def test_an_export_holds_one_stay_and_no_patient_id_and_is_audited(
    browser, service, night, tmp_path
):
    first = stays(service, "NIGHT.2")[0]
    with visit(browser, service, f"#bed=NIGHT.2&at={at(ORIGIN_S + 60)}") as page:
        page.get_by_role("button", name="Export").click()
        dialog = page.get_by_role("dialog")
        expect(dialog).to_contain_text(f"pulsewarden export --stay {first['stay']} --out")
        assert_accessible(page)
        with page.expect_download() as download:
            dialog.get_by_role("button", name="Download CSV").click()
        text = download.value.path().read_text()
        rows, items = list(csv.DictReader(text.splitlines())), read_all(service, "NIGHT.2")
        assert [(row["start"], row["verdict"]) for row in rows] == [
            (item["start"], item["verdict"]) for item in items if item["stay"] == first["stay"]
        ]
        assert list(rows[0]) == list(items[0])
        assert not re.search("NIGHT|mrn", text + download.value.suggested_filename)
        trail = map(json.loads, service.run("audit").splitlines())
        assert any("export" in each["event"] and first["stay"] in each.values() for each in trail)

        dialog.get_by_label("Time").select_option(index=0)
        _, *arguments = ref(dialog, "command").inner_text().split()
        arguments[arguments.index("--out") + 1] = tmp_path / "set"
        service.run(*arguments)
        assert 15 < len((tmp_path / "set/pulses.csv").read_text().splitlines()) < 25

        page.route("**/v1/exports?*", lambda route: route.abort())
        dialog.get_by_role("button", name="Download CSV").click()
        expect(dialog).to_contain_text("Nothing was saved")


def test_ending_a_stay_names_the_bed_and_never_ends_the_next_patients(browser, service):
    signals = pleth(120)
    send(service, packets("LEAVING.7", signals, 0, 40, patient="a"))
    with visit(browser, service, "#bed=LEAVING.7") as page:
        await_pulses(page)
        end = page.get_by_role("button", name="End stay")
        dialog = page.get_by_role("dialog", name="End the stay in LEAVING.7?")
        confirm = dialog.get_by_role("button", name="End the stay in LEAVING.7")
        end.click()
        expect(dialog).to_contain_text("still sending")
        assert_accessible(page)
        page.keyboard.press("Enter")
        expect(dialog).to_be_hidden()
        assert stays(service, "LEAVING.7")[0]["end"] is None

        end.click()
        send(service, packets("LEAVING.7", signals, 40, 80, patient="b"))
        expect(ref(page, "stay").locator("option")).to_have_count(2)
        confirm.click()
        expect(dialog).to_be_hidden()
        assert stays(service, "LEAVING.7")[1]["end"] is None

        end.click()
        confirm.click()
        expect(ref(page, "warning")).to_contain_text("The stay has ended")
        assert stays(service, "LEAVING.7")[1]["end"]
        page.goto(f"{service.url}/#unit=LEAVING")
        expect(ref(tile(page, "LEAVING.7"), "chip")).to_have_text("Ended")
        expect(page.locator(".counts b")).to_have_text(["0"] * 3)


def test_the_shift_report_counts_an_outage_as_no_data_and_keeps_stays_apart(
    browser, service, night
):
    address = f"#report&unit=NIGHT&from={at(ORIGIN_S)}&to={at(ORIGIN_S + 600)}"
    with visit(browser, service, address) as page:
        rows = page.locator("tbody tr")
        expect(rows.locator("th")).to_have_text(
            [BED, "NIGHT.2Stay from 08:59", "NIGHT.2Stay until 08:59"]
        )
        # Of its 8 minutes, 2 were sent.
        expect(rows.nth(1).locator("td").nth(0)).to_have_text(re.compile("2[345] %"))
        expect(rows.nth(1).locator("td").nth(3)).to_have_text("6 min")
        # Of 600 s, 50 are motion, 40 flat, and 60 and 120 never came.
        figures = ["5[3-5] %", r"[45]\d s", "(3[789]|4[012]) s", "3 min"]
        expect(rows.nth(0).locator(".figure")).to_have_text([re.compile(f) for f in figures])
        expect(rows.nth(0).locator("li")).to_have_text(
            [
                "No pulse 08:59\N{EN DASH}09:01",
                "No data 09:02\N{EN DASH}09:03, 09:05\N{EN DASH}09:07",
                "Artifact 08:58\N{EN DASH}08:59",
            ]
        )
        assert_accessible(page)

        page.emulate_media(media="print", color_scheme="dark")
        expect(page.locator("html")).to_have_attribute("data-theme", "dark")
        expect(page.locator("body")).to_have_css("background-color", "rgb(255, 255, 255)")
        expect(page.locator("body")).to_have_css("color", "rgb(20, 33, 43)")
        expect(page.get_by_role("button")).to_have_count(0)
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1
        page.emulate_media(media="screen")

        page.route("**/NIGHT.2/quality?*", lambda route: route.abort())
        page.get_by_role("button", name="Show").click()
        unknown = "NIGHT.2Stay until 08:59Not known. The service did not answer."
        expect(rows.first).to_have_text(unknown)
        page.get_by_label("To", exact=True).fill("2019-01-01T00:00")
        page.get_by_role("button", name="Show").click()
        expect(ref(page, "note")).to_contain_text("up to 24 hours")
        expect(page.get_by_role("table")).to_be_hidden()
