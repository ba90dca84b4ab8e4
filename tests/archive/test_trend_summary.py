"""The summary of readings says what their items say, wherever they are kept."""

import random
from itertools import pairwise
from unittest.mock import patch

import pytest

from pulsewarden.api.payloads.problems import Problem
from pulsewarden.api.routes.trend_summary import sum_up
from pulsewarden.store import Whose
from pulsewarden.store.beds.summary import BedSummary
from pulsewarden.store.history import readings
from pulsewarden.store.queue.consumer import BedChange
from pulsewarden.verdicts import TrendSample, Verdict
from tests.archive.ward import CHANGE_S, END_S, stay_of
from tests.store.making import T0

pytestmark = pytest.mark.anyio

BED = "a"
STATES = [
    (Verdict.CLEAN, True),
    (Verdict.CLEAN, True),
    (Verdict.CLEAN, None),
    (Verdict.ARTIFACT, False),
    (Verdict.NO_PULSE, None),  # as an earlier release stored it
]


def sample(at_s, value, verdict=Verdict.CLEAN, trusted=True, channel="spo2", length_s=0.001):
    span_s = T0 + at_s, T0 + at_s + length_s
    return TrendSample(*span_s, verdict, None, None, "m", channel, value, None, "pleth", trusted)


async def publish(ward, items, *, backfilled=False):
    change = BedChange(BedSummary(), b"state")
    for item in items:
        stay = stay_of(BED, int(item.start_s >= T0 + CHANGE_S))
        change.add_stay(BED, stay)
        change.add_items("trends", [item], stay, backfilled=backfilled, is_news=False)
    await ward.commit(BED, change)


async def summary(ward, edges_s, whose=None):
    store = ward.store
    stays = [s for s in (await store.stays(BED)).items if not whose or s.stay == whose.stay]
    edges_ms = [round(1000 * (T0 + each)) for each in edges_s]
    return await sum_up(store, await store.bed(BED), stays, whose, "spo2", edges_ms, 90, 95)


async def second_by_second(ward):
    """The reading and the stay of each second, by the plain rule and from the items' own pages."""
    (page,) = await ward.pages(BED, "trends", limit=10_000, where={"channel": "spo2"})
    seconds = {}
    for item, origin in zip(page.items, page.origins, strict=True):
        at_s = round(item.start_s - T0)
        until_s = min(at_s + 60, CHANGE_S) if at_s < CHANGE_S else at_s + 60
        seconds |= dict.fromkeys(range(at_s, until_s), (item, origin.stay))
    return seconds


def assert_it_matches(view, held):
    trusted = [item.value for item, _ in held if item.trusted]
    doubted = sum(item.verdict is not Verdict.CLEAN for item, _ in held)
    unchecked = len(held) - len(trusted) - doubted
    assert (view.trusted_s, view.doubted_s, view.unchecked_s) == (len(trusted), doubted, unchecked)
    values = view.min, view.mean, view.max
    if view.stay is None or not trusted:
        assert values == (None, None, None)
    else:
        assert values == (min(trusted), pytest.approx(sum(trusted) / len(trusted)), max(trusted))
    if view.stay is not None:
        assert {stay for _, stay in held} <= {view.stay}
        assert view.below_s == sum(value < 90 for value in trusted)
        assert view.above_s == sum(value > 95 for value in trusted)


@pytest.mark.parametrize("seed", range(3))
async def test_any_steps_give_what_the_items_say(ward, seed):
    chance, live, late, at_s = random.Random(seed), [], [], 0
    while at_s < END_S:
        item = sample(at_s, float(chance.randint(85, 100)), *chance.choice(STATES))
        gap_s = chance.choice([1, 1, 2, 5, 30, 59, 60, 61, 130])
        if gap_s == 30 and not CHANGE_S - 30 < at_s < CHANGE_S:  # a gap that backfill partly fills
            live.append(sample(at_s, None, Verdict.NO_DATA, False, length_s=30))
            late += (sample(at_s + s, 80.0, length_s=5) for s in chance.sample(range(0, 30, 5), 3))
        else:
            chance.choice([live, live, late]).append(item)
        live.append(sample(at_s, 20.0, channel="hr"))
        at_s += gap_s
    late.append(sample(live[-2].start_s - T0, 1.0))  # judged twice, or in place of a gap
    await publish(ward, live)
    await publish(ward, late, backfilled=True)
    seconds = await second_by_second(ward)

    for _ in ("in Redis", "archived"):
        for steps in (1, 1, 3, 40):
            edges_s = sorted(chance.sample(range(-100, END_S + 100), steps + 1))
            for whose in (None, Whose(stay=stay_of(BED, 0).id)):
                views = await summary(ward, edges_s, whose)
                for view, (from_s, to_s) in zip(views, pairwise(edges_s), strict=True):
                    held = [seconds[at] for at in range(from_s, to_s) if at in seconds]
                    assert_it_matches(view, [h for h in held if not whose or h[1] == whose.stay])
                    is_of_one = to_s > 0 and not from_s < CHANGE_S < to_s
                    assert whose or (view.stay is not None) == is_of_one
        await ward.archive()


async def test_a_reading_ends_with_its_stay_and_two_patients_are_never_combined(ward):
    await publish(ward, [sample(CHANGE_S - 10, 70.0), sample(CHANGE_S + 20, 99.0)])
    first, second = await summary(ward, [CHANGE_S - 60, CHANGE_S, CHANGE_S + 600])
    assert (first.trusted_s, first.below_s, first.max) == (10, 10, 70)
    assert (second.trusted_s, second.below_s, second.min) == (60, 0, 99)
    (both,) = await summary(ward, [0, END_S])
    assert (both.trusted_s, both.stay, both.mean, both.below_s) == (70, None, None, None)


async def test_only_time_with_readings_counts_towards_the_limit(ward):
    await publish(ward, [sample(at_s, 97.0) for at_s in (0, 10**7, 10**8)])
    with patch.object(readings, "_MOST_BUCKETS", 3):
        assert (await summary(ward, [-T0, 10**9]))[0].trusted_s >= 120
    with patch.object(readings, "_MOST_BUCKETS", 2), pytest.raises(Problem, match="in parts"):
        await summary(ward, [-T0, 10**9])
