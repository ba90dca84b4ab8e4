"""The shift report: when signal was poor, its period and links, alarms, and time under a limit."""

import re
import time
from urllib.parse import parse_qs

import numpy as np
import pytest
from playwright.sync_api import expect

from pulsewarden.api.payloads.times import parse_time
from pulsewarden.simulator import simulate
from tests.api.traffic import at, path, read_all, wait_for_verdicts
from tests.support.service import wait_until
from tests.ward.browsing import visit
from tests.ward.feeding import admit, packets, pleth
from tests.ward.looking import assert_accessible, ref

NONE = "\N{EN DASH}"
REPORT = f"#report&unit=SHIFT&from={at(0)}&to={at(720)}"
# The share of the bar's height that is shaded, in the middle of each of its 12 minutes.
SHADED = """(node) => {
  node.scrollIntoView({ block: "center" });
  const { left, top, width, height } = node.getBoundingClientRect();
  const isShaded = (minute, row) => node === document.elementFromPoint(
    left + (width * (minute + 0.5)) / 12, top + (height * (row + 0.5)) / 20);
  const upTo = (n) => [...Array(n).keys()];
  return upTo(12).map((minute) => upTo(20).filter((row) => isShaded(minute, row)).length / 20);
}"""


@pytest.fixture(scope="module")
def stays(service):
    """The two stays of SHIFT.2. The first has a desaturation, and a fall of SpO2 during motion.

    SHIFT.1 moves for 14 s of every other minute. SHIFT.3 sends a low SpO2 and no pleth.
    BELL.1 sends only two alarms, hours apart. Their findings wait some seconds for signal.
    """
    admit(service, "SHIFT.1", pleth(720, motion=[(s, s + 14) for s in range(20, 720, 120)]), 720)
    patient = simulate(300, rate_bpm=118, motion=[(120, 150)])
    spo2 = np.full(60, 97.0)
    spo2[6:12], spo2[26:30] = 86, 70
    channels = {"pleth": (patient.samples, 128), "ecg_ii": (patient.ecg(), 250)}
    channels["spo2"] = (spo2, 0.2)

    def post(address, body):
        service.http.post(address, json=body).raise_for_status()

    post(path("BELL.1", "/alarms"), {"type": "asystole", "time": at(10)})
    pressure = {"type": "low", "channel": "abp_mean", "limit": 45}
    post(path("BELL.1", "/alarms"), pressure | {"time": at(7300)})
    low = {"type": "low", "channel": "spo2", "limit": 90}
    from_s = 0
    for to_s, alarm in [(55, low), (80, {"type": "asystole"}), (145, low), (180, None)]:
        post("/v1/packets", packets("SHIFT.2", channels, from_s, to_s, patient="a"))
        if alarm:
            post(path("SHIFT.2", "/alarms"), alarm | {"time": at(to_s), "patient": "a"})
        from_s = to_s
    post("/v1/packets", packets("SHIFT.2", channels, 180, 300, patient="b"))
    post("/v1/packets", packets("SHIFT.3", {"spo2": (np.full(12, 80.0), 0.2)}, 0, 60))
    wait_for_verdicts(service, "SHIFT.2", 290)
    wait_for_verdicts(service, "SHIFT.3", 30)
    wait_until(lambda: len(read_all(service, "SHIFT.2", "alarms")) == 3, "the findings")
    found = service.http.get("/v1/stays", params={"bed": "SHIFT.2"}).json()["items"]
    return [each["stay"] for each in found]


def rows(page, table):
    return ref(page, table).locator("tr")


def target(link):
    return {name: value for name, [value] in parse_qs(link.get_attribute("href")[1:]).items()}


def test_each_minute_is_shaded_by_its_share_and_every_period_can_be_opened(browser, service, stays):
    # The hours before the unit's first stay take up none of the bar.
    with visit(browser, service, REPORT.replace(at(0), at(-11 * 3600))) as page:
        row = rows(page, "signal").filter(has_text="SHIFT.1")
        shares = row.locator(".shading[data-verdict=artifact]").evaluate(SHADED)
        assert shares[::2] == pytest.approx([14 / 60] * 6, abs=0.1)
        assert shares[1::2] == [0] * 6

        periods = row.locator("li", has_text="Artifact")
        expect(periods.get_by_role("link")).to_have_count(2)
        periods.get_by_role("button", name="and 4 more").click()
        expect(periods.get_by_role("link")).to_have_text(
            [f"08:{minute:02}{NONE}08:{minute + 1:02}" for minute in range(0, 12, 2)]
        )

        for stay, words in zip(stays, ("until 08:03", "from 08:03"), strict=True):
            links = rows(page, "signal").filter(has_text=words).get_by_role("link").all()
            assert [target(link)["stay"] for link in links] == [stay] * 2


def test_alarms_are_counted_by_finding_and_sensor_and_none_looks_silenced(browser, service, stays):
    with visit(browser, service, REPORT) as page:
        row = rows(page, "alarms")
        expect(row.locator("th")).to_have_text(["SHIFT.2Stay until 08:03"])
        expect(row.locator(".figure")).to_have_text(["1", "1", "1"])
        expect(ref(page, "sensors").locator("li")).to_have_text(
            ["Oximeter probe: 1 supported, 1 uncertain (poor signal)", "ECG leads: 1 contradicted"]
        )
        section = page.get_by_role("region", name="Monitor alarms")
        expect(section).to_contain_text("A contradicted alarm can still be true")
        expect(section).to_contain_text("No alarm is on record for 3 other stays")
        row.get_by_text("ECG leads, Asystole: 1 contradicted").click()
        expect(row.get_by_role("listitem")).to_contain_text(re.compile(r"beat at 1[12]\d a minute"))
        link = row.get_by_role("link", name="08:01:20")
        assert target(link) == {"bed": "SHIFT.2", "stay": stays[0], "alarm": at(80)}
        assert_accessible(page, dark_too=True)

        page.emulate_media(media="print")
        heads = page.locator("thead .running:visible")
        expect(heads).to_have_text([re.compile("SHIFT, 3 beds · 1 Jan 2020, 08:00 UTC to")] * 3)
        page.emulate_media(media="screen")
        page.set_viewport_size({"width": 360, "height": 640})
        assert page.evaluate("document.documentElement.scrollWidth") == 360

        page.route("**/SHIFT.1/alarms?*", lambda r: r.fulfill(status=503, json={"detail": "Down."}))
        page.get_by_role("button", name="Show").click()
        expect(row.first).to_have_text("SHIFT.1Not known. Down.")
        page.unroute_all()
        page.get_by_role("button", name="Try again").click()
        expect(row.locator("th")).to_have_text(["SHIFT.2Stay until 08:03"])


def test_time_under_the_limit_is_of_trusted_readings_of_one_stay(browser, service, stays):
    with visit(browser, service, REPORT) as page:
        first, unchecked, second = (
            rows(page, "oxygen").filter(has_text=words).locator("td")
            for words in ("until 08:03", "SHIFT.3", "from 08:03")
        )
        # The 20 s at 70 % lie in the 30 s of motion, whose doubt lasts while a monitor averages.
        doubted = re.compile(r"^[345]\d s$")
        expect(first).to_contain_text(["30 s", "86 %", "2 min", doubted])
        expect(second).to_contain_text([re.compile("^0 s$"), "97 %"])
        expect(unchecked).to_have_text(["Not known", NONE, NONE, NONE, re.compile(r"\d"), "10 min"])

        page.get_by_label("SpO₂ limit").fill("85")
        page.keyboard.press("Enter")
        page.reload()
        expect(ref(page, "limit")).to_have_text("Under 85 %")
        expect(first.first).to_have_text("0 s")


def test_the_period_follows_the_services_clock_until_one_is_chosen(browser, service, stays):
    def end_s():
        return parse_time(page.get_by_label("To", exact=True).input_value() + ":00Z", "to")

    with visit(browser, service, "#report&unit=none") as page:
        before_s = time.time()
        page.evaluate("() => { const fast = Date.now() + 300_000; Date.now = () => fast; }")
        # The second request shows that the answer to the first has been taken in.
        for _ in range(2):
            page.wait_for_event("request", lambda request: "/v1/beds?" in request.url)
        page.get_by_label("Unit").select_option("SHIFT")
        expect(ref(page, "scope")).to_have_text("SHIFT, 3 beds")
        assert before_s - 80 < end_s() < time.time()
        assert page.url.endswith("#report&unit=SHIFT")

        page.get_by_label("From").fill("2020-01-01T08:00")
        page.get_by_label("To", exact=True).fill("2020-01-01T08:12")
        page.get_by_role("button", name="Show").click()
        page.reload()
        expect(ref(page, "period")).to_contain_text("to 1 Jan 2020, 08:12")
        page.get_by_role("button", name="Last 12 h").click()
        assert page.url.endswith("#report&unit=SHIFT")
        assert end_s() > before_s - 80

        # The list of beds is edited on its way, to let an hour of the service's clock pass.
        shown_s, bed = end_s(), service.http.get(path("SHIFT.1")).json()
        later = {"items": [bed | {"silent_s": bed["silent_s"] + 3600}], "next": None}
        page.route("**/v1/beds?*", lambda route: route.fulfill(json=later))
        wait_until(lambda: end_s() > shown_s + 3000, "the report to move on")


def test_an_alarm_opens_even_without_signal_and_the_way_back_is_kept(browser, service, stays):
    wait_until(lambda: len(read_all(service, "BELL.1", "alarms")) == 2, "the findings")
    with visit(browser, service, f"#report&unit=BELL&from={at(0)}&to={at(9000)}&below=94") as page:
        page.get_by_text("Arterial line, Low ABP mean").click()
        page.get_by_role("link", name="10:01:40").click()
        opened = page.get_by_role("region", name="Opened alarm")
        expect(opened).to_contain_text("Low ABP mean, limit 45")
        expect(page.get_by_role("region", name="Events").locator(".alarm-tag")).to_have_count(2)

        page.get_by_role("link", name="Shift report").click()
        expect(page.get_by_role("link", name="10:01:40")).to_be_visible()
        page.get_by_role("link", name="BELL.1").first.click()
        expect(page.get_by_label("SpO₂ under")).to_have_value("94")
