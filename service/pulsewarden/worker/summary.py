"""Keeps up a bed's summary: when it counts as silent, and the figures shown beside it."""

from collections.abc import Mapping, Sequence

from pulsewarden.dsp.wave_kinds import WaveKind
from pulsewarden.engine import Outcome, Stay
from pulsewarden.engine.timeline.pace import DOUBT_S
from pulsewarden.rates import rate_bpm
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH
from pulsewarden.store.beds.bed_status import Summary
from pulsewarden.store.queue.state import Arrival
from pulsewarden.verdicts import Item, Pulse, Verdict

_USUAL_PACKET_S = 5.0
_LONGEST_QUIET_S = 20.0  # a longer setting is for live signal: backfill need not wait for it
_BIN_S = 5
_SHARE_BINS = 12
_RATE_BINS = 3  # short, so that a rate does not outlive the pulses by much

# A summary's lists and dicts are replaced, never changed, so a shallow copy is a safe one.


def patience_ms(period_s: float, stale_after_s: float) -> int:
    """The silence after which a sender with this period has stopped."""
    return round(1000 * (stale_after_s + max(period_s - _USUAL_PACKET_S, 0)))


def note_arrival(summary: Summary, arrival: Arrival) -> None:
    packet = arrival.packet
    summary.scored_ms = arrival.time_ms
    if summary.channels.get(packet.channel) != packet.fs:
        summary.channels = summary.channels | {packet.channel: packet.fs}


def note_heard(summary: Summary, outcome: Outcome, stale_after_s: float) -> None:
    """Only live signal breaks a silence: backfill must not keep an old heart rate on show."""
    for channel, packet in outcome.heard.items():
        time_ms, is_waveform = (packet.arrived_us or 0) // 1000, packet.fs >= MIN_WAVEFORM_FS
        if is_waveform or not summary.awaits_waveform:
            summary.heard_ms, summary.awaits_waveform = max(summary.heard_ms, time_ms), is_waveform
        if channel == PLETH:
            summary.pleth_silent_at_ms = time_ms + patience_ms(packet.span_s, stale_after_s)
    if outcome.aside is not None:
        summary.aside_ms = (outcome.aside.arrived_us or 0) // 1000
        period_s = min(outcome.aside.span_s, DOUBT_S)
        summary.quiet_after_ms = patience_ms(period_s, min(stale_after_s, _LONGEST_QUIET_S))


def note_stay(summary: Summary, stay: Stay | None) -> None:
    """`stay` is the open one."""
    if summary.stay != (stay and stay.id):
        summary.stay, summary.patient = (stay.id, stay.patient) if stay else (None, None)
        summary.recent, summary.heart_rate, summary.clean_share = {}, None, None
        summary.unjudged, summary.waveform_end_s = [], 0.0
    if stay:
        summary.stay_end_us = stay.end_us


def note_wave(summary: Summary, wave: WaveKind | None, *, inverted: bool) -> None:
    """`wave` is what the pleth has been found to be, if not an upright pleth."""
    if wave != summary.wrong_wave:
        summary.wrong_wave, summary.found_inverted = wave, inverted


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
    summary.clock_offset_s = outcome.clock_offset_s
    pulses = outcome.items.get(Pulse.kind, [])
    for stay in outcome.stays.values():
        if stay.is_open:
            note_stay(summary, stay)
    if outcome.patient_since_s is not None:
        summary.recent, summary.heart_rate, summary.clean_share = {}, None, None
        pulses = [pulse for pulse in pulses if pulse.end_s > outcome.patient_since_s + 0.001]
    if outcome.by_stay:
        output = outcome.by_stay.get(summary.stay or "")
        pulses = pulses if output and Pulse.kind in output.items else []
        for block in output.blocks if output else ():
            if block.fs >= MIN_WAVEFORM_FS:
                summary.waveform_end_s = max(summary.waveform_end_s, block.end_s)
    if pulses:
        _note_pulses(summary, pulses)
    for items in outcome.items.values():
        summary.signal_end_s = max([summary.signal_end_s or 0.0, *(i.end_s for i in items[-1:])])
    _note_kinds(summary, outcome.items)
    _note_trouble(summary, outcome, summary.scored_ms)


def note_slice(summary: Summary, outcome: Outcome, now_ms: int) -> None:
    """Backfill says nothing of the bed as it is now."""
    for output in outcome.by_stay.values():
        _note_kinds(summary, output.items)
    _note_trouble(summary, outcome, now_ms)


def is_due(summary: Summary, listening_ms: tuple[int, int]) -> bool:
    """Whether the bed was silent for long enough within a time when it would have been heard."""
    since_ms, until_ms = listening_ms
    return (
        summary.awaits_flush
        and until_ms - max(since_ms, summary.heard_ms) >= summary.flush_after_ms
    )


def _note_kinds(summary: Summary, items: Mapping[str, Sequence[Item]]) -> None:
    if new := [kind for kind in items if items[kind] and kind not in summary.kinds]:
        summary.kinds = [*summary.kinds, *new]


def _note_trouble(summary: Summary, outcome: Outcome, now_ms: int) -> None:
    summary.late_packets += outcome.late + outcome.strays
    if outcome.in_conflict:
        summary.conflict_ms = now_ms
    if outcome.in_doubt:
        summary.doubt_ms = now_ms
    for _, fate in outcome.fates:
        if (channel := fate.partition(":")[2]) and channel not in summary.unjudged:
            summary.unjudged = sorted([*summary.unjudged, channel])


def _note_pulses(summary: Summary, pulses: Sequence[Item]) -> None:
    newest = int(pulses[-1].end_s // _BIN_S)
    oldest = newest - _SHARE_BINS + 1
    recent = {n: _whole(sums) for n, sums in summary.recent.items() if n >= oldest}
    for pulse in pulses:
        if (number := int(pulse.end_s // _BIN_S)) >= oldest:
            duration_ms = round(1000 * min(pulse.end_s - pulse.start_s, _SHARE_BINS * _BIN_S))
            judged_ms, clean_ms, count, score_ms, squares = recent.get(number, (0, 0, 0, 0, 0))
            if pulse.verdict is Verdict.CLEAN:
                clean_ms, count = clean_ms + duration_ms, count + 1
                score_ms += round(duration_ms * (pulse.p_artifact or 0.0))
                squares += duration_ms**2
            recent[number] = judged_ms + duration_ms, clean_ms, count, score_ms, squares
    summary.recent = recent

    judged_ms, clean_ms, *_ = map(sum, zip(*recent.values(), strict=True))
    summary.clean_share = round(clean_ms / judged_ms, 3) if judged_ms else None
    latest = [sums for number, sums in recent.items() if number > newest - _RATE_BINS]
    summary.heart_rate = rate_bpm(*map(sum, zip(*latest, strict=True)))


def _whole(sums: tuple[int, ...]) -> tuple[int, ...]:
    """Layout 1 kept neither scores nor squares: its pulses count as sure and even."""
    return sums if len(sums) > 3 else (*sums, 0, sums[1] ** 2 // max(sums[2], 1))
