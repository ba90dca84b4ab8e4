"""A second tiling kind is tiled, clipped and backfilled like pulses, and apart from them."""

from typing import Annotated, ClassVar

import pytest

from pulsewarden.engine import Deadlines, PendingBackfill
from pulsewarden.engine.tiling import tile
from pulsewarden.store import Limits, open_store
from pulsewarden.store.redis import layout
from pulsewarden.verdicts import KINDS, About, Item, Verdict
from tests.engine.toy import Toy, assert_tiled
from tests.store.making import T0
from tests.worker.clocked import Clocked
from tests.worker.driving import SteadyToy, packets


class Swing(Item, gc=False):
    kind: ClassVar[str] = "swings"
    tiles: ClassVar[bool] = True

    top_s: Annotated[float | None, About("Its top.", is_time=True)]
    usual: Annotated[bool | None, About("Like the others.", is_clean_only=True)] = None


def swing(start_s, end_s):
    return Swing(start_s, end_s, Verdict.CLEAN, 0.0, None, "toy", start_s + 1, usual=True)


class SwingDetector(Toy):
    """One item a block. It leaves the gaps to the engine."""

    kind = Swing.kind

    def starts_on(self, channel, fs):
        return channel == "line"

    wants = starts_on

    def _publish(self, state, final):
        pulses = super()._publish(state, final)
        return [swing(p.start_s, p.end_s) for p in pulses if p.verdict is Verdict.CLEAN]


def test_a_clipped_item_keeps_its_times_inside_it_and_is_no_longer_clean():
    (part,) = tile([swing(0, 5)], 2)
    assert part == Swing(2, 5, Verdict.ARTIFACT, 1.0, "incomplete", "toy", 2, usual=False)


def test_backfill_waits_for_each_live_kind_to_publish_its_gap():
    pending = PendingBackfill("stay", 0, due_us=(0, 60_000_000))
    assert Deadlines(pending=[pending], others_tiled_until_s=59).next_slice(0, None) is None
    assert Deadlines(pending=[pending], others_tiled_until_s=60).next_slice(0, None) == pending


@pytest.mark.anyio
async def test_it_tiles_across_a_lost_state_and_is_backfilled(url, monkeypatch):
    monkeypatch.setitem(KINDS, Swing.kind, Swing)

    def line(from_s, to_s):
        return packets("a", range(from_s, to_s, 5), channel="line")

    async def gaps(kind):
        items = [item for item, _ in await ward.items(kind=kind)]
        assert_tiled(items)
        assert (items[0].start_s, items[-1].end_s) == (T0, T0 + 120)
        return [(i.start_s - T0, i.end_s - T0) for i in items if i.verdict is Verdict.NO_DATA]

    async with open_store(url, Limits(shards=1, lease_s=600)) as store:
        ward = Clocked(store, monkeypatch, [SteadyToy(), SwingDetector()])
        await ward.play(packets("a", range(0, 30, 5)) + line(0, 25))
        await ward.fall_silent()
        await store.connection.call("DEL", layout.bed_key(0, "a", "state"))
        ward.restart()
        await ward.send(packets("a", range(60, 120, 5)) + line(60, 120))
        await ward.fall_silent()
        assert (await gaps("pulses"), await gaps("swings")) == ([(30, 60)], [(25, 60)])
        await ward.send(line(25, 50))
        await ward.fall_silent()
        assert (await gaps("pulses"), await gaps("swings")) == ([(30, 60)], [(50, 60)])
