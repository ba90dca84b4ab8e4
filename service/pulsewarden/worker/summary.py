"""Keeps the figures and warnings in a bed's summary up to date with what the engine reports."""

from collections.abc import Mapping, Sequence

from pulsewarden.dsp.wave_kinds import WaveKind
from pulsewarden.engine import Outcome, StayRecord
from pulsewarden.rates import rate_bpm
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH, Packet
from pulsewarden.store.beds.summary import BedSummary
from pulsewarden.store.queue.state import Arrival
from pulsewarden.verdicts import Item, Pulse, Verdict

_BIN_S = 5
_SHARE_BINS = 12
_RATE_BINS = 3  # few, so that a rate is not shown for long after the pulses have stopped


def note_arrival(summary: BedSummary, arrival: Arrival) -> None:
    packet = arrival.content
    summary.scored_ms = arrival.time_ms
    if isinstance(packet, Packet) and summary.channels.get(packet.channel) != packet.fs:
        summary.channels = summary.channels | {packet.channel: packet.fs}


def note_stay(summary: BedSummary, stay: StayRecord | None) -> None:
    """Follow the bed's open stay. A new stay starts without the previous patient's figures."""
    if summary.stay != (stay and stay.id):
        summary.stay, summary.patient = (stay.id, stay.patient) if stay else (None, None)
        summary.recent, summary.heart_rate, summary.clean_share = {}, None, None
        summary.unjudged, summary.waveform_end_s, summary.pleth_end_s = [], 0.0, 0.0
        if stay:
            summary.signal_end_s = None
    if stay:
        summary.stay_end_us = stay.end_us


def note_wave(summary: BedSummary, wave: WaveKind | None, *, inverted: bool) -> None:
    """`wave` is what the pleth has been found to be, if not an upright pleth."""
    if wave != summary.wrong_wave:
        summary.wrong_wave, summary.found_inverted = wave, inverted


def note_outcome(summary: BedSummary, outcome: Outcome) -> None:
    """Update the figures from live signal. Only the open stay's pulses count towards them."""
    summary.clock_offset_s = outcome.clock_offset_s
    pulses = outcome.items.get(Pulse.kind, [])
    for stay in outcome.stays.values():
        if stay.is_open:
            note_stay(summary, stay)
    if outcome.patient_since_s is not None:
        summary.recent, summary.heart_rate, summary.clean_share = {}, None, None
        pulses = [pulse for pulse in pulses if pulse.end_s > outcome.patient_since_s + 0.001]
    output = outcome.by_stay.get(summary.stay or "")
    if outcome.by_stay and not (output and Pulse.kind in output.items):
        pulses = []
    for block in output.blocks if output else ():
        if block.fs >= MIN_WAVEFORM_FS:
            summary.waveform_end_s = max(summary.waveform_end_s, block.end_s)
        if block.channel == PLETH:
            summary.pleth_end_s = block.end_s
    if pulses:
        _note_pulses(summary, pulses)
    if outcome.pleth:
        summary.pleth_delay_s = outcome.pleth.delay_s
    # `signal_end_s` follows the open stay. If none is open, the items are those of the last stay.
    newest = output.items if output else {}
    for items in (newest if output or summary.stay else outcome.items).values():
        summary.signal_end_s = max([summary.signal_end_s or 0.0, *(i.end_s for i in items[-1:])])
    _note_kinds(summary, outcome.items)
    _note_trouble(summary, outcome, summary.scored_ms)


def note_past(summary: BedSummary, outcome: Outcome, now_ms: int) -> None:
    """Note a judged slice of backfill, or a judged event. The current figures stay."""
    for output in outcome.by_stay.values():
        _note_kinds(summary, output.items)
    _note_trouble(summary, outcome, now_ms)


def _note_kinds(summary: BedSummary, items: Mapping[str, Sequence[Item]]) -> None:
    if new := [kind for kind in items if items[kind] and kind not in summary.kinds]:
        summary.kinds = [*summary.kinds, *new]


def _note_trouble(summary: BedSummary, outcome: Outcome, now_ms: int) -> None:
    summary.late_packets += outcome.late + outcome.strays
    if outcome.in_conflict:
        summary.conflict_ms = now_ms
    if outcome.in_doubt:
        summary.doubt_ms = now_ms
    if outcome.is_lossy:
        summary.loss_ms = now_ms
    for _, fate in outcome.fates:
        if (channel := fate.partition(":")[2]) and channel not in summary.unjudged:
            summary.unjudged = sorted([*summary.unjudged, channel])


def _note_pulses(summary: BedSummary, pulses: Sequence[Item]) -> None:
    """Add the pulses to `summary.recent`, and derive the clean share and the rate from it."""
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
    """Complete layout 1's three sums, as if its pulses had a score of 0 and equal lengths."""
    return sums if len(sums) > 3 else (*sums, 0, sums[1] ** 2 // max(sums[2], 1))
