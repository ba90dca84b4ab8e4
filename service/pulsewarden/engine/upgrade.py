"""Reads the state of a bed that an earlier release stored, as version 1 or 2."""

from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from pulsewarden.detectors.evidence.upgrade import upgrade_evidence
from pulsewarden.engine.bed import BedState, ChannelState
from pulsewarden.engine.stays import patient_digest
from pulsewarden.engine.timeline.clock import Clock
from pulsewarden.engine.timeline.pace import REORDER_US, Pace
from pulsewarden.engine.timeline.source import ClockRun, Source, WaitingPacket
from pulsewarden.engine.timeline.timeline import HeldPacket, Timeline
from pulsewarden.packing import unpack
from pulsewarden.signals import Packet
from pulsewarden.verdicts import Pulse


class _OldPace(msgspec.Struct, array_like=True):
    heard_us: int | None = None
    lag_us: int = 0
    since_us: int = 0


class _OldTimeline(msgspec.Struct, array_like=True):
    """It held its packets as they were stamped, and had one offset for all of them."""

    clock: Clock | None = None
    floor_us: int | None = None
    offset_us: int = 0
    held: list[HeldPacket] = []
    behind: list[Packet] = []
    gaps: list[tuple[int, int]] = []
    first_us: int = 0
    fingerprints: bytes = b""
    pace: _OldPace = msgspec.field(default_factory=_OldPace)
    past_run: Any = None
    conflict: Any = None
    senders: list[str | None] = []


class _OldChannel(ChannelState):
    timeline: _OldTimeline = msgspec.field(default_factory=_OldTimeline)  # type: ignore[assignment]


class _OldBed(BedState):
    """Only pulses tiled, so each of the tiling's fields held one number, or None."""

    channels: dict[str, _OldChannel] = msgspec.field(default_factory=dict)  # type: ignore[assignment]
    tiled_end_ms: Any = None
    tiled_start_ms: Any = None
    observed_s: Any = None
    events: list[Packet] = msgspec.field(default_factory=list)  # type: ignore[assignment]
    """This place held the readings that waited for their date."""
    evidence: Any = None
    """This place held the ECG leads' beat counters."""


def load_old(data: bytes, version: int) -> tuple[BedState, dict[str, msgspec.Raw]]:
    """The bed, and its detectors' states, which are still packed."""
    old, states = unpack(data, tuple[_OldBed, dict[str, msgspec.Raw]])
    if version == 1:
        # It kept the previous patient in the place of `conflicting_patient`, and no `observed_s`.
        old.conflicting_patient = None
        if old.origin_ms is not None and (old.tiled_end_ms or 0) > old.origin_ms:
            old.observed_s = (old.tiled_end_ms - old.origin_ms) / 1000
    fields = asdict(old)
    fields["events"], fields["newcomers"] = [], []
    for name in ("tiled_end_ms", "tiled_start_ms", "observed_s"):
        fields[name] = {} if fields[name] is None else {Pulse.kind: fields[name]}
    fields["evidence"] = upgrade_evidence(old.evidence, states)
    fields["channels"] = {name: _channel(each, old) for name, each in old.channels.items()}
    bed = BedState(**fields)
    offset_us = max((each.timeline.offset_us for each in old.channels.values()), default=0, key=abs)
    behind = [packet for each in old.channels.values() for packet in each.timeline.behind]
    if not offset_us:
        bed.newcomers = old.newcomers
    for packet in (*behind, *old.events, *(old.newcomers if offset_us else ())):
        bed.channel(packet.channel).source.waiting.append(WaitingPacket(packet))
    return bed, states


def _channel(channel: _OldChannel, bed: _OldBed) -> ChannelState:
    old, origin_us = channel.timeline, 1000 * (bed.origin_ms or 0)
    held = [replace(each, packet=each.packet.dated(old.offset_us)) for each in old.held]
    since_us = old.gaps[-1][1] if old.gaps else origin_us
    timeline = Timeline(old.clock, old.floor_us, held, old.gaps, since_us)

    source = Source(senders=old.senders, period_us=round(channel.span_s * 1e6), fs=channel.fs)
    if (heard_us := old.pace.heard_us) is not None:
        lag_us = old.pace.lag_us if heard_us - old.pace.since_us >= REORDER_US else None
        source.pace = Pace(lag_us, old.pace.lag_us, heard_us, heard_us)
        source.arrived_us = heard_us
    if (end_us := timeline.frontier_us) is not None:
        # When the offset was set is not known, so it dates only the signal since the last gap.
        start_us = since_us if old.offset_us else origin_us
        sender, patient = next(reversed(old.senders), None), patient_digest(bed.patient)
        source.runs = [ClockRun(old.offset_us, sender, patient, start_us, end_us)]
        if old.offset_us:
            source.runs.insert(0, ClockRun(0, sender, patient, origin_us, origin_us))
    fields = asdict(channel)
    fields["timeline"], fields["source"] = timeline, source
    return ChannelState(**fields)
