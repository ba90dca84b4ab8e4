import pytest

from pulsewarden.labelling.queue import SuggestedWindow, rank, useful_windows
from pulsewarden.signals import WaveSegment
from pulsewarden.store.labels.label_store import LabelStore
from pulsewarden.verdicts import Pulse, Verdict
from tests.labelling.signals import draft, ramp
from tests.store.making import T0, Holder, packet

pytestmark = pytest.mark.anyio


def test_one_doubtful_bed_does_not_fill_the_queue():
    doubtful = [SuggestedWindow("a", 10 * n, 10 * n + 10, 0.9 - n / 100) for n in range(9)]
    others = [
        [SuggestedWindow("b", 0, 10, 0.6)],
        [SuggestedWindow("c", 0, 10, 0.35)],
        [SuggestedWindow("sure", 0, 10, 0.01)],
    ]
    assert [offer.bed for offer in rank([doubtful, *others])[:5]] == ["a", "b", "a", "c", "a"]


async def test_uncertain_windows_come_first_until_their_author_has_begun_them(store):
    scores = {1: 0.5, 2: 1.0, 3: 0.8, 4: None, 6: 0.5}
    pulses = [
        Pulse(T0 + n, T0 + n + 1, Verdict.CLEAN, scores.get(n // 10, 0.01), None, "m", None)
        for n in range(70)
    ]
    await store.ingest([packet("a")])
    holder = await Holder(store).beat()
    await holder.publish("a", pulses, [WaveSegment(T0, T0 + 60, 128, ramp(60))])

    async def offered(author):
        offers = await useful_windows(store, author, limit=10)
        return [(offer.start_s - T0, offer.uncertainty) for offer in offers]

    # The window from 40 s has no scored pulse, and that from 60 s no waveform.
    assert await offered("ada") == [(10, 1), (30, 0.722), (0, 0.081), (50, 0.081), (20, 0)]
    await LabelStore(store).edit("a", "ada", [draft(12, 13)])
    assert (await offered("ada"))[0] == (30, 0.722)
    assert (await offered("bo"))[0] == (10, 1)


async def test_an_empty_store_offers_nothing(store):
    assert await useful_windows(store, "ada", limit=10) == []
