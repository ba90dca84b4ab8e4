"""Copies the signal around a label, so that the label outlasts the waveform's retention.

A copy consists of whole stored segments, each named by its digest. Neighbouring labels name the
same segments, so labelling pulse by pulse stores each segment only once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b

import msgspec
import numpy as np

from pulsewarden.channels import is_ecg
from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import MAX_WAVEFORM_PACKET_S, PLETH, WaveSegment
from pulsewarden.store.facade import Store
from pulsewarden.store.redis import codec

CONTEXT_S = 30.0
"""Kept on either side of a label, since a model judges a pulse within the engine's 30 s window."""
_TOLERANCE_S = 0.05
"""A label may overshoot the signal by this: a sample at the lowest rate, and rounding."""
LONGEST_MISSING_S = 0.25
"""A clean label may cover a dropout up to this long, which is too short to hide most pulses."""


class OutsideSignal(PulsewardenError):
    """No pleth is stored at the label's `edge`: its start or its end."""

    def __init__(self, edge: str, time_s: float) -> None:
        super().__init__(f"no pleth is stored at the label's {edge}")
        self.edge, self.time_s = edge, time_s


class MissingSamples(PulsewardenError):
    """A clean label covers samples that are missing from `time_s` on."""

    def __init__(self, time_s: float) -> None:
        super().__init__("a clean label covers missing samples")
        self.time_s = time_s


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


async def copy_signal(
    store: Store, bed: str, start_s: float, end_s: float, *, whole: bool, lead: str | None = None
) -> SignalCopy:
    """Copy the pleth and one ECG lead around [start_s, end_s), from that time's stay only.

    With `whole`, the span must have no missing samples. The lead is `lead` if that has samples in
    the span, and else the one that the ward view would show there.
    """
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

    if whole and (missing_s := _first_missing_s(under, start_s, end_s)) is not None:
        raise MissingSamples(missing_s)

    def own(segments: list[WaveSegment]) -> list[WaveSegment]:
        return [
            segment for segment in segments if (segment.patient, segment.stay) == (patient, stay)
        ]

    status = await store.bed(bed)
    leads = {
        name: own(await _whole_segments(store, bed, name, start_s, end_s))
        for name in filter(is_ecg, status.channels if status else ())
    }
    present = _with_samples(leads, start_s, end_s) or _with_samples(leads, -np.inf, np.inf)
    channels = {PLETH: own(pleth)}
    if kept := lead if lead in present else shown_lead(present):
        channels[kept] = leads[kept]
    return SignalCopy(patient, {name: dict(map(_pack, part)) for name, part in channels.items()})


def _with_samples(leads: dict[str, list[WaveSegment]], from_s: float, to_s: float) -> list[str]:
    return [
        name
        for name, segments in leads.items()
        if any(
            each.end_s > from_s and each.start_s < to_s and np.isfinite(each.samples).any()
            for each in segments
        )
    ]


def _first_missing_s(segments: Sequence[WaveSegment], start_s: float, end_s: float) -> float | None:
    """Where the span first has no sample for longer than `LONGEST_MISSING_S`."""
    times_s = np.concatenate(
        [
            np.linspace(s.start_s, s.end_s, len(s.samples), endpoint=False)[np.isfinite(s.samples)]
            for s in segments
        ]
    )
    times_s = np.r_[start_s, times_s[(times_s > start_s) & (times_s < end_s)], end_s]
    before_gaps_s = times_s[:-1][np.diff(times_s) > LONGEST_MISSING_S]
    return float(before_gaps_s[0]) if len(before_gaps_s) else None


async def _whole_segments(
    store: Store, bed: str, channel: str, start_s: float, end_s: float
) -> list[WaveSegment]:
    from_s, to_s = start_s - CONTEXT_S, end_s + CONTEXT_S
    # A read cuts the segments at its ends. Read more than a packet further, to get whole ones.
    margin_s = MAX_WAVEFORM_PACKET_S + 5
    segments = await store.waveform(bed, channel, from_s - margin_s, to_s + margin_s)
    return [segment for segment in segments if segment.end_s > from_s and segment.start_s < to_s]


def shown_lead(channels: list[str]) -> str | None:
    """The lead that the ward view shows, until the labeller chooses another."""
    leads = sorted(channel for channel in channels if is_ecg(channel))
    return "ecg_ii" if "ecg_ii" in leads else next(iter(leads), None)


def _pack(segment: WaveSegment) -> tuple[str, bytes]:
    _, data = codec.pack_segment(msgspec.structs.replace(segment, patient=None))
    return blake2b(data, digest_size=10).hexdigest(), data
