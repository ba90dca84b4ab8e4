"""The feeds page, and labelling a file on a phone."""

import numpy as np
from hl7.client import MLLPClient
from playwright.sync_api import expect

from pulsewarden.simulator import simulate
from tests.api.test_mllp import mllp_port
from tests.api.traffic import at, packet, path, wait_for_verdicts
from tests.gateways.messages import numeric, oru, wave
from tests.support.service import wait_until
from tests.ward.browsing import visit
from tests.ward.looking import assert_accessible, await_pulses, ref

PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
OUT_OF_REACH = """() => [...document.querySelectorAll("button, input, select, nav a")]
  .filter((node) => node.checkVisibility() && node.getBoundingClientRect().right > 360)
  .map((node) => node.outerHTML)"""


def test_the_feeds_page_lists_each_senders_beds_skips_and_conflicts(browser, service):
    samples = simulate(40, fs=60).samples.astype(int).reshape(-1, 60)
    # The page is opened first, since a conflict's warning lasts a minute.
    with (
        visit(browser, service, "#feeds") as page,
        MLLPClient("127.0.0.1", mllp_port(service)) as client,
    ):
        page.get_by_role("searchbox").fill("hl7")
        for second, part in enumerate(samples):
            odd = wave(code="22^<i>odd</i>^ACME", path="1.2.1.1")
            odd += wave(code="23^PPG^ACME", path="1.3.1.1")
            for name, rows in [("<b>one", wave(part) + odd), ("two", wave(part[::-1]))]:
                client.send_message(oru(rows, second, "FEED^1^1").replace("Ward", name))
        unused = numeric(5, code="24^Other^ACME")
        client.send_message(oru([unused], 0, "LOST^1^1").replace("Ward", "three"))
        one, two = (page.locator(".sender", has_text=f"Gateway {n}") for n in ("<b>one", "two"))
        skipped = one.get_by_role("row", name="unknown wave")
        expect(skipped.filter(has_text="4022^<i>odd</i>^ACME")).not_to_contain_text("--channel")
        expect(skipped.filter(has_text="23^PPG")).to_contain_text("--channel-codes 23=pleth")
        expect(two).to_contain_text("In conflict")
        expect(two.get_by_role("list", name="Its beds")).to_have_text("FEED.1.1 Conflict")
        expect(ref(page, "warnings").locator("li", has_text="FEED.1.1")).to_contain_text("Conflict")
        lost = ref(page, "unstoredBeds").locator("li", has_text="LOST.1.1")
        expect(lost).to_contain_text("Nothing of it is stored")
        expect(lost.get_by_role("link")).to_have_text("hl7 Gateway three")
        assert_accessible(page)

        page.route("**/v1/senders?*", lambda route: route.abort())
        expect(ref(page, "note")).to_contain_text("not current")


def test_the_feeds_page_agrees_with_the_grid_on_a_bed_that_sends_only_nulls(browser, service):
    batch = [packet(n, bed="NULL.1", samples=[None] * 640) for n in range(6)]
    service.http.post("/v1/packets", json=batch).raise_for_status()
    wait_for_verdicts(service, "NULL.1", 15)
    # The list of beds is edited on its way, or the year of its signal would be a warning too.
    bed = service.http.get(path("NULL.1")).json() | {"last_packet": at(30)}
    with visit(browser, service, "#unit=NULL") as page:
        page.route("**/v1/beds?*", lambda route: route.fulfill(json={"items": [bed], "next": None}))
        page.reload()
        expect(ref(page, "feed")).to_have_text("1 Feed warning")
        page.get_by_role("link", name="Feeds").click()
        expect(ref(page, "warnings")).to_contain_text("NULL.1Packets arrive, but the pleth's")
        expect(ref(page, "summary")).to_contain_text("1 bed with a feed warning")
        expect(page.locator(".sender li", has_text="NULL.1")).to_have_text("NULL.1 No data")


def test_a_loaded_file_opens_at_its_start_in_colour_and_can_be_labelled_on_a_phone(
    browser, service, tmp_path
):
    np.savetxt(file := tmp_path / "loaded.csv", simulate(90).samples)
    service.run("labels", "load", file, "--fs", "128", "--url", service.url)
    wait_until(lambda: service.http.get("/v1/beds/loaded").json()["pulses_end"], "its verdicts")
    with visit(browser, service, "#bed=loaded", timezone_id="America/New_York", **PHONE) as page:
        await_pulses(page)
        expect(page.locator("tbody tr").first).to_contain_text("00:00:00.00")
        expect(page.get_by_label("Go to time")).to_have_value("00:00:07")
        expect(page.locator("main")).not_to_contain_text("1999")
        expect(ref(page, "past")).to_have_text("Recording")
        expect(ref(page, "warning")).to_be_hidden()
        expect(ref(page, "now")).to_be_hidden()
        trace = page.get_by_role("img", name="Pleth")
        expect(trace).to_have_css("filter", "none")

        page.get_by_role("button", name="Label", exact=True).tap()
        expect(page.get_by_role("button", name="Erase")).to_be_in_viewport(ratio=1)
        expect(trace).to_be_in_viewport(ratio=0.9)
        assert page.evaluate(OUT_OF_REACH) == []
        trace.tap()
        expect(page.get_by_text("Saved: 00:00:0")).to_be_visible()
        assert_accessible(page)

        page.get_by_role("link", name="Label queue").tap()
        expect(page.locator(".tile").first).to_be_visible()
        assert page.evaluate(OUT_OF_REACH) == []
        assert_accessible(page)


def test_a_warning_of_the_service_is_shown_on_the_ward(browser, service):
    with visit(browser, service, "#unit=none") as page:
        answer = {"status": "ready", "warnings": ["the disk is nearly full"]}
        page.route("**/readyz?*", lambda route: route.fulfill(json=answer))
        page.reload()
        expect(ref(page, "health")).to_have_text("the disk is nearly full")
