import asyncio

import msgspec
import numpy as np
import pytest

from pulsewarden.store import BadCursor, LayoutError
from pulsewarden.store.labels.label_signal import MissingSamples, OutsideSignal, TwoPatients
from pulsewarden.store.labels.label_store import LabelOverlap, LabelStore, UnknownLabel
from tests.labelling.signals import admit, draft, ramp, spans
from tests.store.making import T0

pytestmark = pytest.mark.anyio


@pytest.fixture
async def labels(store):
    await admit(store, "a", ramp(200))
    return LabelStore(store)


async def test_a_label_keeps_its_signal_after_the_bed_is_gone(any_store):
    ecg = (-ramp(200, 250), 250)
    await admit(any_store, "a", ramp(200), ecg_v1=(ramp(200, 250), 250), ecg_ii=ecg)
    labels = LabelStore(any_store)
    await labels.edit("a", "ada", [draft(101, 103)])
    await any_store.discharge("a")

    (label,) = await labels.read("a")
    assert (label.author, label.draft) == ("ada", draft(101, 103))
    assert list(label.signal) == ["pleth", "ecg_ii"]
    for channel, (samples, fs) in {"pleth": (ramp(200), 128), "ecg_ii": ecg}.items():
        kept = [segment.samples for segment in await labels.segments("a", label.signal[channel])]
        np.testing.assert_array_equal(np.concatenate(kept), samples[70 * fs : 135 * fs])


async def test_a_label_keeps_a_lead_of_its_own_moment(store):
    lead, labels = (ramp(60, 250), 250), LabelStore(store)
    await admit(store, "a", ramp(60), patient="one", ecg_ii=lead)
    await admit(store, "a", ramp(60), at_s=60, patient="two", ecg_i=lead, ecg_v=lead)
    for at_s, seen, kept in [
        (50, None, "ecg_ii"),
        (70, None, "ecg_i"),
        (72, "ecg_v", "ecg_v"),
        (74, "ecg_ii", "ecg_i"),
    ]:
        (label,) = await labels.edit("a", "ada", [draft(at_s, at_s + 1)], lead=seen)
        assert list(label.signal) == ["pleth", kept]


async def test_missing_samples_cannot_be_clean(store):
    samples, labels = ramp(30), LabelStore(store)
    samples[3 * 128] = samples[10 * 128 : 12 * 128] = np.nan
    await admit(store, "a", samples)
    for span in [(9, 13), (10.5, 11.5), (11, 14)]:
        with pytest.raises(MissingSamples):
            await labels.edit("a", "ada", [draft(*span, "clean")])
    around = [draft(0, 10, "clean"), draft(10, 12), draft(12, 20, "clean")]
    assert len(await labels.edit("a", "ada", around)) == 3


async def test_retention_does_not_reach_labels(labels, store):
    await labels.edit("a", "ada", [draft(10, 20)])
    keys = await store.connection.call("KEYS", "pw:{labels}:*")
    assert [await store.connection.call("PTTL", key) for key in keys] == [-1] * 5


async def test_neighbouring_labels_share_their_signal(labels, store):
    await labels.edit("a", "ada", [draft(100 + n, 101 + n) for n in range(5)])
    assert await store.connection.call("HLEN", "pw:{labels}:signal:a") == 13


@pytest.mark.parametrize("span", [(9, 11), (19, 21), (12, 13), (5, 25), (10, 20)])
async def test_an_author_cannot_overlap_their_own_label(labels, span):
    await labels.edit("a", "ada", [draft(10, 20)])
    with pytest.raises(LabelOverlap) as refusal:
        await labels.edit("a", "ada", [draft(50, 51), draft(*span, "clean")])
    assert refusal.value.other == draft(10, 20)
    assert spans(await labels.read("a")) == [(10, 20, "artifact")]


async def test_labels_may_touch_and_authors_may_disagree(labels):
    await labels.edit("a", "ada", [draft(10, 20), draft(20, 21, "clean")])
    await labels.edit("a", "bo", [draft(15, 25, "clean")])
    assert len(await labels.read("a")) == 3
    assert spans(await labels.read("a", author="bo")) == [(15, 25, "clean")]


async def test_of_overlapping_labels_sent_at_once_one_is_stored(labels):
    edits = [labels.edit("a", "ada", [draft(10, 11 + n)]) for n in range(8)]
    outcomes = await asyncio.gather(*edits, return_exceptions=True)
    assert sum(isinstance(outcome, LabelOverlap) for outcome in outcomes) == 7
    assert len(await labels.read("a")) == 1


async def test_an_edit_can_be_repeated_and_undone_and_nothing_is_lost(labels):
    (first,) = await labels.edit("a", "ada", [draft(10, 20)])
    change = {"add": [draft(10, 12, "clean")], "withdraw": [first.id]}
    (second,) = await labels.edit("a", "ada", **change)
    assert await labels.edit("a", "ada", **change) == [second]
    assert spans(await labels.read("a", withdrawn=True)) == [(10, 20, "artifact")]

    with pytest.raises(LabelOverlap):
        await labels.edit("a", "ada", restore=[first.id])
    assert await labels.edit("a", "ada", withdraw=[second.id], restore=[first.id]) == [first]
    assert await labels.read("a") == [first]
    assert spans(await labels.read("a", withdrawn=True)) == [(10, 12, "clean")]


async def test_only_its_author_can_withdraw_a_label(labels):
    (label,) = await labels.edit("a", "ada", [draft(10, 20)])
    with pytest.raises(UnknownLabel):
        await labels.edit("a", "bo", withdraw=[label.id])
    assert await labels.read("a") == [label]


@pytest.mark.parametrize(
    ("span", "edge"), [((-2, 2), "start"), ((199, 202), "end"), ((900, 901), "start")]
)
async def test_a_label_must_lie_inside_the_signal(labels, span, edge):
    with pytest.raises(OutsideSignal) as refusal:
        await labels.edit("a", "ada", [draft(*span)])
    assert refusal.value.edge == edge


async def test_subjects_follow_patients_and_copies_hold_one_patient(store):
    await admit(store, "a", ramp(60), patient="mrn-1")
    await admit(store, "a", ramp(60), at_s=60, patient="mrn-2")
    await admit(store, "b", ramp(60), at_s=60, patient="mrn-1")
    labels = LabelStore(store)
    with pytest.raises(TwoPatients):
        await labels.edit("a", "ada", [draft(59, 61)])
    before, after = await labels.edit("a", "ada", [draft(58, 60), draft(60, 62)])
    (moved,) = await labels.edit("b", "ada", [draft(70, 71)])

    assert before.subject == moved.subject != after.subject
    assert (await labels.segments("a", before.signal["pleth"]))[-1].end_s == T0 + 60
    assert (await labels.segments("a", after.signal["pleth"]))[0].start_s == T0 + 60


async def test_ranges_and_pages(labels):
    await labels.edit("a", "ada", [draft(0, 100), draft(100, 101), draft(150, 151)])
    assert spans(await labels.read("a", T0 + 99, T0 + 100)) == [(0, 100, "artifact")]
    first, second = await labels.read("a", limit=2)
    assert spans(await labels.read("a", after=second.id)) == [(150, 151, "artifact")]
    with pytest.raises(BadCursor):
        await labels.read("a", after=first.id[:-1])


async def test_erasing_leaves_no_signal_and_spares_other_beds(labels, store):
    await admit(store, "b", ramp(60))
    for bed in "ab":
        await labels.edit(bed, "ada", [draft(10, 20)])
    assert await labels.erase("a") == 1
    assert await store.connection.call("KEYS", "pw:{labels}:*:a") == []
    assert await labels.beds() == ["b"]


async def test_a_newer_label_is_refused(labels, store):
    (label,) = await labels.edit("a", "ada", [draft(10, 20)])
    newer = msgspec.json.encode({"version": label.version + 1})
    await store.connection.call("HSET", "pw:{labels}:labels:a", label.id, newer)
    with pytest.raises(LayoutError, match="newer Pulsewarden"):
        await labels.read("a")
