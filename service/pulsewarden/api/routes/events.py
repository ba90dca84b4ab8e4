"""Lists the pauses, long artifacts, gaps and backfill in a stay's pleth.

The ward view shows them on a bed's page. This is not a public route.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from msgspec import Struct

from pulsewarden.api.dependencies import BedName, Reader, StoreDep
from pulsewarden.api.payloads.bodies import json_response
from pulsewarden.api.payloads.times import format_time
from pulsewarden.api.queries.scanning import each_page
from pulsewarden.api.queries.short_span import parse_span
from pulsewarden.item_fields import no_data_item
from pulsewarden.store import Store, Whose
from pulsewarden.verdicts import EcgEpoch, Item, Pulse, Verdict

LONGEST_SPAN_S = 3600
"""Every pulse is decoded, so the view asks an hour at a time."""

_ABUTTING_S = 0.002
"""Times are stored to the millisecond."""
_MARGIN_S = 60
"""This much more is read on each side, so that an event which the span cuts short is found."""
_ECG_EPOCH_S = 10
"""A pause of the heart that is shorter than an epoch can lie within a clean epoch."""
_ECG_LAG_S = 15
"""How far the ECG's verdicts lag behind the pleth's during a pause that is still going on."""

router = APIRouter(include_in_schema=False)

Kind = Literal["no_pulse", "artifact", "no_data", "backfilled"]


@dataclass(frozen=True)
class _Rule:
    """An event lasts at least `least_s`, and continues across breaks of up to `bridged_s`."""

    least_s: float
    bridged_s: float = _ABUTTING_S


_RULES: dict[Kind, _Rule] = {
    "no_pulse": _Rule(least_s=0),
    # A few clean pulses do not end a bout of movement.
    "artifact": _Rule(least_s=30, bridged_s=3),
    "no_data": _Rule(least_s=2),
    "backfilled": _Rule(least_s=0),
}


class PlethEvent(Struct):
    kind: Kind
    start: str
    end: str
    ecg: Verdict | None
    """For `no_pulse`: `clean` if the ECG had beats throughout, `no_pulse` if it paused too."""


@router.get("/ward/beds/{bed}/events")
async def read_events(
    _: Reader,
    bed: BedName,
    store: StoreDep,
    stay: Annotated[str, Query(min_length=1, max_length=256)],
    start: Annotated[str, Query(alias="from")],
    to: str,
) -> Response:
    """Events are cut off at `from` and `to`, so those of neighbouring spans abut."""
    from_s, to_s = parse_span(start, to, LONGEST_SPAN_S)
    around = bed, from_s - _MARGIN_S, to_s + _MARGIN_S, Whose(stay=stay)
    pulses, backfilled = await _read(store, Pulse.kind, *around)
    pulses += await _after_the_pleth(store, bed, stay, pulses, *around[1:3])
    spans = [
        each for each in find_events(pulses, backfilled) if each[1] < to_s and each[2] > from_s
    ]
    is_paused = any(kind == "no_pulse" for kind, *_ in spans)
    epochs = (await _read(store, EcgEpoch.kind, *around))[0] if is_paused else []
    events = []
    for kind, start_s, end_s in spans:
        known = max(start_s, from_s - _MARGIN_S), min(end_s, to_s + _MARGIN_S)
        ecg = ecg_during(epochs, *known) if kind == "no_pulse" else None
        start_s, end_s = max(start_s, from_s), min(end_s, to_s)
        events.append(PlethEvent(kind, format_time(start_s), format_time(end_s), ecg))
    return json_response({"items": events})


def find_events(pulses: list[Item], backfilled: list[Item]) -> Iterator[tuple[Kind, float, float]]:
    """Yield each event's kind, start and end."""
    for kind, rule in _RULES.items():
        own = backfilled if kind == "backfilled" else (p for p in pulses if p.verdict == kind)
        for start_s, end_s in _runs(own, rule.bridged_s):
            if end_s - start_s >= rule.least_s:
                yield kind, start_s, end_s


def ecg_during(epochs: list[Item], start_s: float, end_s: float) -> Verdict | None:
    """What the ECG showed during a pause of the pleth, as `PlethEvent.ecg` gives it."""
    own = [epoch for epoch in epochs if epoch.start_s < end_s and epoch.end_s > start_s]
    if any(epoch.verdict is Verdict.NO_PULSE for epoch in own):
        return Verdict.NO_PULSE
    if end_s - start_s < _ECG_EPOCH_S or any(epoch.verdict is not Verdict.CLEAN for epoch in own):
        return None
    runs = _runs(own, _ABUTTING_S)
    is_covered = any(a <= start_s and b >= end_s - _ECG_LAG_S for a, b in runs)
    return Verdict.CLEAN if is_covered else None


def _runs(items: Iterable[Item], bridged_s: float) -> list[tuple[float, float]]:
    runs: list[tuple[float, float]] = []
    for item in items:
        if runs and item.start_s - runs[-1][1] <= bridged_s:
            runs[-1] = runs[-1][0], item.end_s
        else:
            runs.append((item.start_s, item.end_s))
    return runs


async def _after_the_pleth(
    store: Store, bed: str, stay: str, pulses: list[Item], from_s: float, to_s: float
) -> list[Item]:
    """A `no_data` item for the time in which the stay went on after its pleth had ended.

    The engine fills a gap only when more pleth arrives, so no stored item covers that time.
    """
    start_s = pulses[-1].end_s if pulses else from_s
    if start_s >= to_s or (end_s := await _outlasts_until_s(store, bed, stay)) <= start_s:
        return []
    if not pulses:
        # Time before the oldest stored pulse is no gap: its verdicts may have expired.
        earlier = await store.items(bed, Pulse.kind, None, from_s, 1, whose=Whose(stay=stay))
        if not earlier.items:
            return []
    return [no_data_item(Pulse, start_s, min(end_s, to_s), model="")]


async def _outlasts_until_s(store: Store, bed: str, stay: str) -> float:
    """Until when the stay went on without a pleth.

    It is 0 while the pleth is still arriving, because its newest seconds are only waiting to be
    judged.
    """
    info = await store.stay(stay)
    if info and info.end_s is not None:
        return info.end_s
    status = await store.bed(bed)
    return (status.signal_end_s or 0) if status and not status.pleth_is_current else 0


async def _read(
    store: Store, kind: str, bed: str, from_s: float, to_s: float, whose: Whose
) -> tuple[list[Item], list[Item]]:
    """All the items, and those of them that were backfilled."""
    items: list[Item] = []
    backfilled: list[Item] = []
    async for page in each_page(store, bed, kind, from_s, to_s, whose):
        items += page.items
        backfilled += (i for i, o in zip(page.items, page.origins, strict=True) if o.backfilled)
    return items, backfilled
