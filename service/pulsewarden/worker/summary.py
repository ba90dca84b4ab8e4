"""Keeps up a bed's summary: when it counts as silent, and the figures shown beside it."""

from collections.abc import Sequence

from pulsewarden.engine import Outcome
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH
from pulsewarden.store.beds import Summary
from pulsewarden.store.codec import patient_digest
from pulsewarden.store.state import Arrival
from pulsewarden.verdicts import Item, Pulse, Verdict

_USUAL_PACKET_S = 5.0
_BIN_S = 5
_SHARE_BINS = 12
_RATE_BINS = 3  # short, so that a rate does not outlive the pulses by much
_FEWEST_PULSES = 3

# A summary's lists and dicts are replaced, never changed, so a shallow copy is a safe one.


def patience_ms(period_s: float, stale_after_s: float) -> int:
    """The silence after which a sender with this period has stopped."""
    return round(1000 * (stale_after_s + max(period_s - _USUAL_PACKET_S, 0)))


def note_arrival(summary: Summary, arrival: Arrival, stale_after_s: float) -> None:
    packet = arrival.packet
    summary.scored_ms = arrival.time_ms
    is_waveform = packet.fs >= MIN_WAVEFORM_FS
    if is_waveform or not summary.awaits_waveform:
        summary.heard_ms, summary.awaits_waveform = arrival.time_ms, is_waveform
    if packet.channel == PLETH:
        span_s = len(packet.samples) / packet.fs
        summary.pleth_silent_at_ms = arrival.time_ms + patience_ms(span_s, stale_after_s)
    if summary.channels.get(packet.channel) != packet.fs:
        summary.channels = summary.channels | {packet.channel: packet.fs}


def note_flush(summary: Summary) -> None:
    summary.heard_ms, summary.awaits_waveform = summary.scored_ms, False


def note_period(summary: Summary, period_s: float | None, stale_after_s: float) -> None:
    """`period_s` is that of the bed's fastest channel with something to flush."""
    summary.awaits_flush = period_s is not None
    if period_s is None:
        summary.awaits_waveform = False
    else:
        summary.flush_after_ms = patience_ms(period_s, stale_after_s)


def note_outcome(summary: Summary, outcome: Outcome) -> None:
    summary.late_packets += outcome.late + outcome.strays
    summary.clock_offset_s = outcome.clock_offset_s
    pulses = outcome.items.get(Pulse.kind, [])
    if pulses:
        summary.pulses_end_s = pulses[-1].end_s
    if outcome.patient_since_s is not None:
        summary.patient = patient_digest(outcome.patient)
        summary.recent, summary.heart_rate, summary.clean_share = {}, None, None
        pulses = [pulse for pulse in pulses if pulse.end_s > outcome.patient_since_s + 0.001]
    if pulses:
        _note_pulses(summary, pulses)
    for kind, items in outcome.items.items():
        summary.signal_end_s = max([summary.signal_end_s or 0.0, *(i.end_s for i in items[-1:])])
        if kind not in summary.kinds:
            summary.kinds = [*summary.kinds, kind]


def is_due(summary: Summary, listening_ms: tuple[int, int]) -> bool:
    """Whether the bed was silent for long enough within a time when it would have been heard."""
    since_ms, until_ms = listening_ms
    return (
        summary.awaits_flush
        and until_ms - max(since_ms, summary.heard_ms) >= summary.flush_after_ms
    )


def _note_pulses(summary: Summary, pulses: Sequence[Item]) -> None:
    newest = int(pulses[-1].end_s // _BIN_S)
    oldest = newest - _SHARE_BINS + 1
    recent = {number: sums for number, sums in summary.recent.items() if number >= oldest}
    for pulse in pulses:
        if (number := int(pulse.end_s // _BIN_S)) >= oldest:
            duration_ms = round(1000 * min(pulse.end_s - pulse.start_s, _SHARE_BINS * _BIN_S))
            judged_ms, clean_ms, count = recent.get(number, (0, 0, 0))
            if pulse.verdict is Verdict.CLEAN:
                clean_ms, count = clean_ms + duration_ms, count + 1
            recent[number] = judged_ms + duration_ms, clean_ms, count
    summary.recent = recent

    judged_ms, clean_ms, _ = map(sum, zip(*recent.values(), strict=True))
    summary.clean_share = round(clean_ms / judged_ms, 3) if judged_ms else None
    latest = [sums for number, sums in recent.items() if number > newest - _RATE_BINS]
    _, clean_ms, count = map(sum, zip(*latest, strict=True))
    # The mean rate, not the median interval's, so that an irregular rhythm is counted in full.
    summary.heart_rate = round(60_000 * count / clean_ms, 1) if count >= _FEWEST_PULSES else None
