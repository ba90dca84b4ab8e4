"""Backfill for time that is already archived, through a real worker."""

import threading

import pytest

from pulsewarden.archive.format import search
from pulsewarden.verdicts import Verdict
from tests.archive.ward import open_ward
from tests.support.redis_fixtures import eventually
from tests.worker.clocked import Clocked
from tests.worker.driving import SteadyToy, packets

pytestmark = pytest.mark.anyio


async def test_it_waits_for_a_hanging_archive_while_live_scoring_goes_on(
    ward, servers, monkeypatch
):
    answers, find = threading.Event(), search.find
    monkeypatch.setattr(search, "find", lambda *given: answers.wait(60) and find(*given))

    async def live_through(ward, meanwhile):
        await ward.holder.leases.leave()
        clocked = Clocked(ward.store, monkeypatch, [SteadyToy("toy")])
        await clocked.play(packets("a", [*range(0, 60, 5), *range(300, 360, 5)]))
        await meanwhile()
        await clocked.send(packets("a", range(60, 300, 5), first=0.25))
        await clocked.play(packets("a", range(360, 420, 5)))
        await clocked.fall_silent()
        return clocked

    async with open_ward(servers("redis"), "", archive_url=None) as plain:
        expected = await (await live_through(plain, plain.cursor)).items()
    assert any(origin.backfilled for _, origin in expected)
    assert not any(item.verdict is Verdict.NO_DATA for item, _ in expected)

    clocked = await live_through(ward, ward.archive)
    assert (await ward.store.bed("a")).pulses_end_s == expected[-1][0].end_s
    assert await ward.call("KEYS", "*staged*")
    answers.set()

    async def is_judged():
        await clocked.fall_silent()
        return not await ward.call("KEYS", "*staged*")

    await eventually(is_judged)
    assert await clocked.items() == expected
    await ward.compact()
    assert await clocked.items() == expected
