"""Copies the signal around a label, so that the label outlasts the waveform's retention.

A copy consists of whole stored segments, each named by its digest. Neighbouring labels name the
same segments, so labelling pulse by pulse stores each segment only once.
"""

from dataclasses import dataclass
from hashlib import blake2b

import msgspec

from pulsewarden.channels import is_ecg
from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import MAX_WAVEFORM_PACKET_S, PLETH, WaveSegment
from pulsewarden.store.facade import Store
from pulsewarden.store.redis import codec

CONTEXT_S = 30.0
"""Kept on either side of a label, since a model judges a pulse within the engine's 30 s window."""
_TOLERANCE_S = 0.05
"""A label may overshoot the signal by this: a sample at the lowest rate, and rounding."""


class OutsideSignal(PulsewardenError):
    """No pleth is stored at the label's `edge`: its start or its end."""

    def __init__(self, edge: str, time_s: float) -> None:
        super().__init__(f"no pleth is stored at the label's {edge}")
        self.edge, self.time_s = edge, time_s


class TwoPatients(PulsewardenError):
    """The bed's patient changes within the label, at `change_s`."""

    def __init__(self, change_s: float) -> None:
        super().__init__("the bed's patient changes within the label")
        self.change_s = change_s


@dataclass(frozen=True)
class SignalCopy:
    patient: str | None
    """A digest of the id."""
    segments: dict[str, dict[str, bytes]]
    """Packed, by channel and then by digest."""


async def copy_signal(store: Store, bed: str, start_s: float, end_s: float) -> SignalCopy:
    """Copy the pleth and one ECG lead around [start_s, end_s), from that time's stay only."""
    pleth = await _whole_segments(store, bed, PLETH, start_s, end_s)
    under = [segment for segment in pleth if segment.end_s > start_s and segment.start_s < end_s]
    if not under or under[0].start_s > start_s + _TOLERANCE_S:
        raise OutsideSignal("start", start_s)
    if under[-1].end_s < end_s - _TOLERANCE_S:
        raise OutsideSignal("end", end_s)
    # Rounding to the millisecond must not put a label's edge into the next patient's signal.
    inside = [s for s in under if min(s.end_s, end_s) - max(s.start_s, start_s) > 0.001] or under
    patient, stay = inside[0].patient, inside[0].stay
    for segment in inside:
        if (segment.patient, segment.stay) != (patient, stay):
            raise TwoPatients(segment.start_s)

    channels = {PLETH: pleth}
    status = await store.bed(bed)
    if lead := shown_lead(list(status.channels) if status else []):
        channels[lead] = await _whole_segments(store, bed, lead, start_s, end_s)
    packed = {
        channel: dict(_pack(s) for s in segments if (s.patient, s.stay) == (patient, stay))
        for channel, segments in channels.items()
    }
    return SignalCopy(patient, {channel: kept for channel, kept in packed.items() if kept})


async def _whole_segments(
    store: Store, bed: str, channel: str, start_s: float, end_s: float
) -> list[WaveSegment]:
    from_s, to_s = start_s - CONTEXT_S, end_s + CONTEXT_S
    # A read cuts the segments at its ends. Read more than a packet further, to get whole ones.
    margin_s = MAX_WAVEFORM_PACKET_S + 5
    segments = await store.waveform(bed, channel, from_s - margin_s, to_s + margin_s)
    return [segment for segment in segments if segment.end_s > from_s and segment.start_s < to_s]


def shown_lead(channels: list[str]) -> str | None:
    """The lead that the ward view shows the labeller."""
    leads = sorted(channel for channel in channels if is_ecg(channel))
    return "ecg_ii" if "ecg_ii" in leads else next(iter(leads), None)


def _pack(segment: WaveSegment) -> tuple[str, bytes]:
    _, data = codec.pack_segment(msgspec.structs.replace(segment, patient=None))
    return blake2b(data, digest_size=10).hexdigest(), data
