"""Judges a slice of backfill on a scratch bed, together with the stored signal around it.

No state is kept between slices. Each slice has enough context on both sides for the detectors to
find what they would in the whole signal. Each also counts its hops and windows from the same origin
as the live signal, so that the items join up.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from pulsewarden.detectors.base import Detector
from pulsewarden.engine import spans, tiling
from pulsewarden.engine.backfill import merge
from pulsewarden.engine.bed import BedState
from pulsewarden.engine.bed_update import score_afresh
from pulsewarden.engine.outcome import Fate, Outcome
from pulsewarden.engine.stays import StayRecord, bounds_us
from pulsewarden.engine.tiling import Span
from pulsewarden.engine.timeline.pace import JITTER_US, REORDER_US
from pulsewarden.item_fields import no_data_item
from pulsewarden.signals import MIN_WAVEFORM_FS, Block, Packet, reading
from pulsewarden.verdicts import KINDS, Item, TrendSample, Verdict

CONTEXT_S = 60.0
"""Seconds of waveform on either side of a slice: twice what any detector looks at."""
TREND_CONTEXT_S = 900.0

_STEP_US = 10_000_000  # a multiple of every detector's step
_NEIGHBOURS = 32  # readings on either side of a slice


@dataclass(frozen=True)
class BackfillSlice:
    """Some minutes of one stay's backfill, and all that the store has around them."""

    packets: Sequence[Packet]
    """The packets to judge, in order. They are already inverted if the bed's pleth was."""
    ahead: Sequence[Packet]
    """Backfill that follows them. It is only context, and is judged in a later slice."""
    stored: Sequence[Packet]
    """The stay's samples around the slice."""
    items: Mapping[str, Sequence[Item]]
    """The bed's items around the slice, by kind, as the API serves them."""
    backfilled: Mapping[str, Sequence[Item]]
    """Those of them that came from backfill."""


def judge(
    name: str, bed: BedState, stay_id: str, part: BackfillSlice, detectors: Sequence[Detector[Any]]
) -> Outcome:
    """Judge a slice, and extend its stay to cover it.

    The new items and samples are in `Outcome.by_stay`. `Outcome.items` has only the `no_data` items
    that `_extend_tiling` adds to the live series.
    """
    outcome = Outcome(name)
    index = next((i for i, stay in enumerate(bed.stays) if stay.id == stay_id), None)
    if index is None or (stay := bed.stays[index]).is_erased:
        for packet in part.packets:
            outcome.drop(packet, Fate.LATE)
        return outcome
    from_us, to_us = bounds_us(bed.stays, index)
    # Time after a channel's frontier is left for its live signal.
    clocks = {name: each.timeline.clock for name, each in bed.channels.items() if stay.is_open}
    ends_us = {name: clock.frontier_us for name, clock in clocks.items() if clock}

    def closed_us(channel: str) -> list[Span]:
        return [(-math.inf, from_us), (ends_us.get(channel, to_us), math.inf)]

    new, ahead = _new_samples(part, closed_us, detectors, outcome)
    if not new:
        return outcome

    stay.start_us = int(max(min(stay.start_us, *(p.start_us for p in new)), from_us, 0))
    reach_us = (p.end_us if p.fs >= MIN_WAVEFORM_FS else p.start_us + 1000 for p in new)
    stay.end_us, outcome.stays[stay.id] = int(min(max(stay.end_us, *reach_us), to_us)), stay
    stored = [piece for packet in part.stored for piece in merge.known_parts(packet)]
    packets = [*stored, *_neighbours(name, part, stay), *new, *ahead]
    found = score_afresh(_align_with_live(packets, stay), detectors)

    blocks, coming = _blocks_of(new, found), _blocks_of(ahead, found)
    for block in blocks:
        outcome.add_block(stay, block)
    new_items = outcome.output_of(stay).items
    for detector in detectors:
        kind, items = detector.kind, found.items.get(detector.kind, [])
        if kind == TrendSample.kind:
            new_items[kind] = _trends_of(blocks, items)
        else:
            own, later = (_spans(of, detector) for of in (blocks, coming))
            items = [
                item
                for item in items
                if item.verdict is not Verdict.NO_DATA
                and spans.overlaps(own, item.start_s, item.end_s)
            ]
            new_items[kind] = _fit_into_no_data(
                kind, items, part.items.get(kind, []), spans.union(own + later)
            )
        if new_items[kind] and KINDS[kind].tiles:
            _extend_tiling(bed, kind, new_items[kind], outcome)
    return outcome


def _new_samples(
    part: BackfillSlice,
    closed_us: Callable[[str], list[Span]],
    detectors: Sequence[Detector[Any]],
    outcome: Outcome,
) -> tuple[list[Packet], list[Packet]]:
    """The samples that the slice's packets add, and those that the packets ahead would add."""
    by_channel: dict[tuple[str, bool], list[Packet]] = defaultdict(list)
    for packet in (*part.packets, *part.ahead):
        by_channel[packet.channel, packet.is_reading].append(packet)
    due = set(map(id, part.packets))
    new: list[Packet] = []
    ahead: list[Packet] = []
    for (channel, is_reading), packets in by_channel.items():
        fs = packets[0].fs
        if is_reading:
            results = _merge_readings(packets, part, closed_us(channel))
        else:
            stored = [p for s in part.stored if s.channel == channel for p in merge.known_parts(s)]
            judged_us = _judged_us(channel, fs, part, stored, detectors)
            results = merge.merge_packets(packets, stored, closed_us(channel) + judged_us)
        is_judged = any(detector.wants(channel, fs) for detector in detectors)
        for merged in results:
            if id(merged.packet) not in due:
                ahead += merged.pieces
            elif merged.fate is Fate.BACKFILLED:
                new += merged.pieces
                outcome.count(merged.packet, Fate.BACKFILLED if is_judged else Fate.UNJUDGED)
            else:
                outcome.drop(merged.packet, merged.fate)
    return new, ahead


def _merge_readings(
    packets: list[Packet], part: BackfillSlice, closed_us: list[Span]
) -> list[merge.MergedPacket]:
    """A reading is new unless its channel already has one in the same millisecond."""
    taken = {round(item.start_s * 1000) for item in _trend(part, packets[0].channel)}
    results = []
    for packet in packets:
        time_ms = (packet.start_us + 500) // 1000
        is_free = time_ms not in taken
        is_free &= not spans.overlaps(closed_us, packet.start_us, packet.end_us)
        piece = replace(packet, start_us=1000 * time_ms)  # rounded as its item will be
        results.append(merge.MergedPacket(packet, [piece] if is_free else []))
        taken.add(time_ms)
    return results


def _judged_us(
    channel: str,
    fs: float,
    part: BackfillSlice,
    stored: Sequence[Packet],
    detectors: Sequence[Detector[Any]],
) -> list[Span]:
    """Time that has a live verdict but whose samples have expired. It must not be filled."""
    kind = next((d.kind for d in detectors if d.starts_on(channel, fs)), None)
    if kind is None:
        return []
    items = _trend(part, channel) if kind == TrendSample.kind else part.items.get(kind, [])
    filled = set(map(id, part.backfilled.get(kind, [])))
    judged = spans.union(
        (item.start_s * 1e6, item.end_s * 1e6)
        for item in items
        if item.verdict is not Verdict.NO_DATA and id(item) not in filled
    )
    # Where samples are still stored, matching them places a roughly stamped packet more exactly.
    kept = spans.union(
        (float(p.start_us - 2 * JITTER_US), float(p.end_us + 2 * JITTER_US)) for p in stored
    )
    return spans.without(judged, kept)


def _trend(part: BackfillSlice, channel: str) -> list[TrendSample]:
    items = part.items.get(TrendSample.kind, [])
    return [item for item in items if isinstance(item, TrendSample) and item.channel == channel]


def _neighbours(name: str, part: BackfillSlice, stay: StayRecord) -> Iterator[Packet]:
    """The stored readings around those of the slice."""
    readings = [packet for packet in part.packets if packet.is_reading]
    for channel in sorted({packet.channel for packet in readings}):
        items = [
            item
            for item in _trend(part, channel)
            if item.value is not None and stay.start_us - 1000 < item.start_s * 1e6 < stay.end_us
        ]
        first = sum(item.start_s * 1e6 < readings[0].start_us for item in items)
        last = sum(item.start_s * 1e6 < readings[-1].start_us for item in items)
        for item in items[max(first - _NEIGHBOURS, 0) : last + _NEIGHBOURS]:
            yield reading(name, round(item.start_s * 1000) * 1000, channel, item.value or 0.0)


def _align_with_live(packets: list[Packet], stay: StayRecord) -> list[Packet]:
    """Sort the packets, and pad each run of waveform at its start with missing samples.

    The run then starts a whole number of steps after the live signal did, so its windows and epochs
    fall on the same times as the live ones.
    """
    ends_us: dict[str, int] = {}
    padded = []
    for packet in sorted(packets, key=lambda packet: packet.start_us):
        start_us, end_us = packet.start_us, ends_us.get(packet.channel)
        if packet.fs >= MIN_WAVEFORM_FS and (end_us is None or start_us - end_us > REORDER_US):
            origin_us = stay.origins_us.get(packet.channel, start_us + 1)
            origin_us = origin_us if origin_us <= start_us else stay.start_us
            if count := round((start_us - origin_us) % _STEP_US * packet.fs / 1e6):
                start_us -= round(count * 1e6 / packet.fs)
                padded.append(replace(packet, start_us=start_us, samples=np.full(count, np.nan)))
        padded.append(packet)
        ends_us[packet.channel] = packet.end_us
    return sorted(padded, key=lambda packet: packet.start_us)


def _blocks_of(pieces: Sequence[Packet], found: Outcome) -> list[Block]:
    """The blocks that came from these pieces. The engine passes on the same arrays."""
    own = {id(piece.samples) for piece in pieces}
    return [block for block in found.blocks if id(block.samples) in own]


def _spans(blocks: Sequence[Block], detector: Detector[Any]) -> list[Span]:
    return spans.union((b.start_s, b.end_s) for b in blocks if detector.starts_on(b.channel, b.fs))


def _trends_of(blocks: Sequence[Block], items: Sequence[Item]) -> list[Item]:
    """The trend items whose reading or sample is in the blocks."""
    readings = {(b.channel, round(b.start_s * 1000)) for b in blocks if b.is_reading}
    sampled: dict[str, list[Span]] = defaultdict(list)
    for block in blocks:
        if 0 < block.fs < MIN_WAVEFORM_FS:
            sampled[block.channel].append((block.start_s, block.end_s))
    return [
        item
        for item in items
        if isinstance(item, TrendSample)
        and (
            (item.channel, round(item.start_s * 1000)) in readings
            or spans.overlaps(sampled[item.channel], item.start_s + 0.002, item.end_s - 0.002)
        )
    ]


def _fit_into_no_data(
    kind: str, items: list[Item], served: Sequence[Item], filled: list[Span]
) -> list[Item]:
    """Keep the items that overlap no published verdict. Clip those of a tiling kind to fit."""
    overlap_s = KINDS[kind].overlap_s
    slots = [(item.start_s, round(item.end_s - overlap_s, 3), item.verdict) for item in served]
    judged = spans.union((a, b) for a, b, verdict in slots if verdict is not Verdict.NO_DATA)
    if not KINDS[kind].tiles:
        return [
            item
            for item in items
            if not spans.overlaps(judged, item.start_s + 0.002, item.end_s - overlap_s - 0.002)
        ]
    unjudged = [(a, b) for a, b, verdict in slots if verdict is Verdict.NO_DATA]
    rounded = [(round(start_s, 3), round(end_s, 3)) for start_s, end_s in filled]
    return list(tiling.fill(items, spans.without(spans.union(unjudged + rounded), judged)))


def _extend_tiling(bed: BedState, kind: str, items: Sequence[Item], outcome: Outcome) -> None:
    """Extend the live series with `no_data`, so that it spans backfill before or after it.

    The store shows backfilled items in place of live `no_data`. Whatever they leave uncovered
    stays `no_data`, so the kind still tiles.
    """
    start_ms, end_ms = round(items[0].start_s * 1000), round(items[-1].end_s * 1000)
    first_ms, last_ms = bed.tiled_start_ms.get(kind, start_ms), bed.tiled_end_ms.get(kind, start_ms)
    outcome.items[kind] = [
        no_data_item(KINDS[kind], from_ms / 1000, to_ms / 1000, items[0].model)
        for from_ms, to_ms in ((start_ms, first_ms), (last_ms, end_ms))
        if from_ms < to_ms
    ]
    bed.tiled_start_ms[kind], bed.tiled_end_ms[kind] = min(start_ms, first_ms), max(end_ms, last_ms)
