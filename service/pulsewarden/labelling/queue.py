"""Suggests the windows that are most worth labelling: uncertain ones, spread across beds."""

import asyncio
import math
import random
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pulsewarden.signals import PLETH
from pulsewarden.store import Page, Store
from pulsewarden.store.labels.label_store import LabelStore
from pulsewarden.verdicts import Item, Pulse

WINDOW_S = 10
_STRETCH_S = 12 * WINDOW_S
# One call reads at most 16 hours of pulses. If the store holds more, each call draws a new random
# sample.
_MOST_STRETCHES = 480
_MOST_BEDS = 60
_MOST_PULSES_A_STRETCH = 1000


class SuggestedWindow(NamedTuple):
    bed: str
    start_s: float
    end_s: float
    uncertainty: float
    """The entropy of p_artifact in bits, averaged over the window's time. No pulse counts as 0."""
    stay: str | None = None


async def useful_windows(store: Store, author: str | None, limit: int) -> list[SuggestedWindow]:
    """The best windows that still have a stored pleth and no label by `author`.

    If `author` is None, anyone's label excludes a window. A window in which the patient changes is
    never offered.
    """
    beds = [status.bed for status in await store.beds()]
    beds = random.sample(beds, min(len(beds), _MOST_BEDS))
    reads = (_candidates(store, bed, author, _MOST_STRETCHES // len(beds)) for bed in beds)
    return rank(await asyncio.gather(*reads))[:limit]


def rank(windows_by_bed: Iterable[Sequence[SuggestedWindow]]) -> list[SuggestedWindow]:
    """Most uncertain first, with a bed's nth best window counting for 1/n of its uncertainty."""
    priority = {
        window: window.uncertainty / place
        for windows in windows_by_bed
        for place, window in enumerate(sorted(windows, key=lambda o: -o.uncertainty), start=1)
    }
    return sorted(priority, key=lambda window: (-priority[window], window))


async def _candidates(
    store: Store, bed: str, author: str | None, most_stretches: int
) -> list[SuggestedWindow]:
    if (stored := await store.waveform_span(bed, PLETH)) is None:
        return []
    first_s, last_s = stored
    stretches = range(int(first_s // _STRETCH_S) * _STRETCH_S, math.ceil(last_s), _STRETCH_S)
    labelled = {
        index
        for label in await LabelStore(store).read(bed, first_s, last_s, author=author)
        for index in range(int(label.start_s // WINDOW_S), math.ceil(label.end_s / WINDOW_S))
    }
    windows = []
    for from_s in random.sample(stretches, min(len(stretches), most_stretches)):
        to_s = from_s + _STRETCH_S
        page = await store.items(bed, Pulse.kind, from_s, to_s, _MOST_PULSES_A_STRETCH)
        stays = _stays(page)
        for index, uncertainty in _uncertainties(page.items).items():
            start_s, end_s = index * WINDOW_S, (index + 1) * WINDOW_S
            if (
                index not in labelled
                and len(stays[index]) == 1
                and max(from_s, first_s) <= start_s <= min(to_s, last_s) - WINDOW_S
            ):
                (stay,) = stays[index]
                windows.append(SuggestedWindow(bed, start_s, end_s, round(uncertainty, 3), stay))
    return windows


def _stays(page: Page) -> dict[int, set[str | None]]:
    """The stays of the pulses that start in each window, by the window's number."""
    stays = defaultdict(set)
    for pulse, origin in zip(page.items, page.origins, strict=True):
        stays[int(pulse.start_s // WINDOW_S)].add(origin.stay)
    return stays


def _uncertainties(pulses: Sequence[Item]) -> dict[int, float]:
    """The uncertainty of each window in which a scored pulse starts, by the window's number."""
    windows: dict[int, float] = defaultdict(float)
    for pulse in pulses:
        if (p := pulse.p_artifact) is not None:
            bits = -sum(q * math.log2(q) for q in (p, 1 - p) if q > 0)
            windows[int(pulse.start_s // WINDOW_S)] += bits * (pulse.end_s - pulse.start_s)
    return {index: min(total / WINDOW_S, 1.0) for index, total in windows.items()}
