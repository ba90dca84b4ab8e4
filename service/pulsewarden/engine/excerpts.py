"""Judges an event, such as an alarm, from the signal that led up to it.

The service reads that signal back from the store, and `score` takes it from the recording. Both
call `judge_event`, which uses no sample from after the event. So both find the same.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.event_detector import EventDetector, Excerpt
from pulsewarden.engine.bed import BedState
from pulsewarden.engine.bed_update import score_afresh
from pulsewarden.engine.cutting import cut_packets
from pulsewarden.engine.outcome import Fate, Outcome, PendingEvent
from pulsewarden.engine.stays import bounds_us
from pulsewarden.signals import BedEvent, Block, Packet, reading
from pulsewarden.verdicts import Item


def detector_of(event: BedEvent, detectors: Iterable[Detector[Any]]) -> EventDetector | None:
    """The detector that judges this event, if there is one."""
    of_events = (each for each in detectors if isinstance(each, EventDetector))
    return next((each for each in of_events if each.event_name == event.name), None)


def judge_event(
    event: BedEvent, packets: Iterable[Packet], detectors: Sequence[Detector[Any]]
) -> Item | None:
    """The event's item, or None if no detector takes the event.

    `packets` are the stay's samples and readings, in any order. They may reach beyond the excerpt.
    """
    if (detector := detector_of(event, detectors)) is None:
        return None
    excerpt = make_excerpt(packets, event.start_us, detector.looks_back_s, detectors)
    return detector.judge(event, excerpt)


def judge_pending(
    name: str,
    bed: BedState,
    pending: PendingEvent,
    stored: Sequence[Packet],
    detectors: Sequence[Detector[Any]],
) -> Outcome:
    """Judge an event of a live bed. The store lacks held packets and the newest readings."""
    outcome, event = Outcome(name), pending.event
    stay = next((each for each in bed.stays if each.id == pending.stay), None)
    if stay is None or stay.is_erased:
        outcome.drop(event, Fate.LATE)
        return outcome
    packets = list(stored)
    known = {(p.channel, round(p.start_us / 1000)) for p in stored if p.is_reading}
    for channel, state in bed.channels.items() if stay.is_open else ():
        packets += (held.packet for held in state.timeline.held)
        for time_us, value in state.readings.newest if state.readings else ():
            if (channel, round(time_us / 1000)) not in known:
                packets.append(reading(name, time_us, channel, value))
    if (item := judge_event(event, packets, detectors)) is not None:
        outcome.add_items(stay, item.kind, [item])
        from_us, to_us = bounds_us(bed.stays, bed.stays.index(stay))
        if from_us <= event.start_us < to_us:  # reads of a stay keep to its span
            stay.start_us = min(stay.start_us, event.start_us)
            if not stay.is_open:
                stay.end_us = max(stay.end_us, event.start_us)
            outcome.stays[stay.id] = stay
    outcome.count(event, Fate.UNJUDGED if item is None else Fate.SCORED)
    return outcome


def make_excerpt(
    packets: Iterable[Packet], end_us: int, length_s: float, detectors: Sequence[Detector[Any]]
) -> Excerpt:
    """Cut out the `length_s` of signal before `end_us`, and run the detectors on that alone."""
    start_us = end_us - round(length_s * 1e6)
    parts = [part for packet in packets for part in _within(packet, start_us, end_us)]
    found = score_afresh(sorted(parts, key=lambda p: (p.start_us, p.channel)), detectors)
    blocks: dict[str, list[Block]] = {}
    for block in found.blocks:
        blocks.setdefault(block.channel, []).append(block)
    return Excerpt(blocks, found.items)


def _within(packet: Packet, start_us: int, end_us: int) -> Iterator[Packet]:
    """The samples in [start_us, end_us), in short packets. A reading at `end_us` counts too."""
    if packet.is_reading:
        if start_us <= packet.start_us <= end_us:
            yield packet
        return
    first, stop = (
        max(math.ceil((time_us - packet.start_us - 1) * packet.fs / 1e6), 0)
        for time_us in (start_us, end_us)
    )
    first_us, samples = packet.start_us + round(first * 1e6 / packet.fs), packet.samples[first:stop]
    yield from cut_packets(packet.bed, samples, packet.fs, first_us, channel=packet.channel)
