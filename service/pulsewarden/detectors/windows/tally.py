"""The default method: a window's verdict from those of its pulses.

Pulses are summed into slots of 5 s as they come, so a window costs six additions, not sixty.
"""

import math
from collections.abc import Sequence
from typing import Literal

import msgspec

from pulsewarden import rates
from pulsewarden.detectors.pulses.wave_check import NOT_PLETH_REASON, UPSIDE_DOWN_REASON
from pulsewarden.verdicts import Pulse, Verdict, Window

WINDOW_S = 30.0
STEP_S = WINDOW_S - Window.overlap_s
MIN_RATE_S = 10.0
"""A heart rate needs this much time between neighbouring clean pulses."""

_SLOTS = round(WINDOW_S / STEP_S)
_LONG_GAP_S = 300.0
"""A longer gap is one item, not one every 5 s: it may last for years."""
_CUT_SHORT = "incomplete"
"""The reason given for the part of a pulse at a signal's edge, which says nothing of the rest."""
_MOST_CUT_SHORT_S = 3.0
"""A window that has lost more time than this is an artifact. A signal's two edges lose less."""
_SHORTEST_PAUSE_S = 1.85
"""Just under the shortest pause that the pulse detector reports. Anything shorter is ignored."""
_MOST_MISSING_S = 0.5
"""A window may miss this much and still be judged. That is no more than one beat at 120 bpm."""
_SURE = 0.9995  # keeps the evidence of a pulse scored 1 finite
_SLACK_S = 1e-4  # far above float noise, far below a sample


class Slot(msgspec.Struct, array_like=True):
    """The sums of the pulses in 5 s."""

    artifact_s: float = 0.0
    no_pulse_s: float = 0.0
    no_data_s: float = 0.0
    evidence: float = 0.0
    """Minus the log of the probability that it holds no artifact."""
    worst: float = 0.0
    """The highest score of a flagged pulse."""
    reason: str | None = None
    """The reason of that pulse."""
    intervals: int = 0
    """The number of intervals between two clean pulses' peaks that end in this slot."""
    intervals_s: float = 0.0
    entering_s: float = 0.0
    """The length of the interval, if any, that began before this slot."""
    squares_s2: float = 0.0
    """The sum of the intervals' squares."""
    doubt_s: float = 0.0
    """The sum of each interval times the score of the pulse that ends it."""
    paused: bool = False
    """Whether its time without a pulse belongs to a pause, rather than to slivers."""
    wrong_wave: bool = False
    """Whether a pulse was flagged in a wave that is upside down or is not a pleth. The clean ones
    beside such a pulse may be miscounted too."""


class WindowTally(msgspec.Struct, array_like=True):
    """Sums one bed's pulses into slots, and the slots into windows."""

    start_s: float
    """The start of the next window."""
    slots: list[Slot] = msgspec.field(default_factory=lambda: [Slot()])
    """From `start_s` on. The last one is being filled."""
    clean_peak_s: float | None = None
    """The last pulse's peak, if it was clean."""
    pulseless_s: float = 0.0
    """For how long there has been no pulse."""

    def add(self, pulses: Sequence[Pulse]) -> list[Window]:
        """Take the next pulses, which tile time, and give the windows that they complete."""
        windows = []
        slot, edge_s = self.slots[-1], self.start_s + STEP_S * len(self.slots)
        for pulse in pulses:
            at_s, end_s = pulse.start_s, pulse.end_s
            p = 0.0 if pulse.reason == _CUT_SHORT else pulse.p_artifact or 0.0
            # Squared, so that forty slight doubts do not add up to one artifact.
            evidence_per_s = -math.log(1 - _SURE * p * p)
            clean = pulse.verdict is Verdict.CLEAN
            peak_s = pulse.peak_s if clean else None
            before_s, self.clean_peak_s = self.clean_peak_s, peak_s
            if pulse.verdict is Verdict.NO_PULSE:
                self._extend_pause(end_s - at_s)
            else:
                self.pulseless_s = 0.0
            while True:
                seconds = (end_s if end_s < edge_s else edge_s) - at_s
                slot.evidence += evidence_per_s * seconds
                if not clean:
                    _add_time(slot, pulse.verdict, seconds)
                    slot.paused |= self.pulseless_s >= _SHORTEST_PAUSE_S
                    slot.wrong_wave |= pulse.reason in (NOT_PLETH_REASON, UPSIDE_DOWN_REASON)
                    if p > slot.worst:
                        slot.worst, slot.reason = p, pulse.reason
                elif before_s is not None and peak_s is not None and peak_s < edge_s:
                    interval_s = peak_s - before_s
                    slot.intervals += 1
                    slot.intervals_s += interval_s
                    slot.squares_s2 += interval_s * interval_s
                    slot.doubt_s += interval_s * p
                    if before_s < edge_s - STEP_S:
                        slot.entering_s = interval_s
                    before_s = None
                if end_s < edge_s - _SLACK_S:
                    break
                if len(self.slots) == _SLOTS:
                    windows.append(window := self._close(pulse.model))
                    if window.start_s >= pulse.start_s and end_s - edge_s > _LONG_GAP_S:
                        skipped_s = STEP_S * math.floor((end_s - edge_s) / STEP_S)
                        window.end_s += skipped_s
                        self.start_s += skipped_s
                        edge_s += skipped_s
                self.slots.append(slot := Slot())
                at_s, edge_s = edge_s, self.start_s + STEP_S * len(self.slots)
                if end_s < at_s + _SLACK_S:
                    break
        return windows

    def _extend_pause(self, seconds: float) -> None:
        """A pause may come in parts, the first of which lies in the slot before."""
        earlier_s, self.pulseless_s = self.pulseless_s, self.pulseless_s + seconds
        if earlier_s > self.slots[-1].no_pulse_s and self.pulseless_s >= _SHORTEST_PAUSE_S:
            self.slots[max(len(self.slots) - 2, 0)].paused = True

    def _close(self, model: str) -> Window:
        artifact_s = no_pulse_s = no_data_s = evidence = 0.0
        paused, worst = False, self.slots[0]
        for slot in self.slots:
            artifact_s += slot.artifact_s
            no_pulse_s += slot.no_pulse_s
            no_data_s += slot.no_data_s
            evidence += slot.evidence
            paused |= slot.paused
            if slot.worst > worst.worst:
                worst = slot
        rate_bpm, rhythm = _rate(self.slots)
        start_s, end_s = self.start_s, self.start_s + WINDOW_S
        self.start_s += STEP_S
        del self.slots[0]
        lost_s = artifact_s + no_pulse_s + no_data_s
        share = round(min(lost_s / WINDOW_S, 1.0), 3)
        if paused or no_data_s > _MOST_MISSING_S:
            verdict = Verdict.NO_PULSE if paused and no_pulse_s >= no_data_s else Verdict.NO_DATA
            return Window(start_s, end_s, verdict, None, None, model, share, None)
        p = round(1 - math.exp(-evidence), 3)
        if not worst.worst and lost_s > _MOST_CUT_SHORT_S:
            p, worst = 1.0, Slot(reason=_CUT_SHORT)
        elif not worst.worst:
            # An uneven rhythm raises every score a little. A window is an artifact only if it has a
            # flagged pulse.
            p = round(0.499 * p, 3)
        verdict, reason = (Verdict.ARTIFACT, worst.reason) if p >= 0.5 else (Verdict.CLEAN, None)
        return Window(start_s, end_s, verdict, p, reason, model, share, rate_bpm, rhythm)

    def upgrade(self) -> None:
        """Go on from version 1. It kept too little about intervals to judge a rate, so drop
        them."""
        for slot in self.slots:
            slot.intervals, slot.intervals_s, slot.entering_s = 0, 0.0, 0.0
            slot.paused = slot.no_pulse_s > 0


def _rate(slots: list[Slot]) -> tuple[float | None, Literal["even", "uneven"] | None]:
    """A window's rate and rhythm, unless its clean pulses are too few or leave them in doubt."""
    count, total_s, squares_s2, doubt_s = 0, 0.0, 0.0, 0.0
    for slot in slots:
        count += slot.intervals
        total_s += slot.intervals_s
        squares_s2 += slot.squares_s2
        doubt_s += slot.doubt_s
    score = doubt_s / (total_s or 1.0)
    if entering_s := slots[0].entering_s:
        count, total_s, squares_s2 = count - 1, total_s - entering_s, squares_s2 - entering_s**2
    if total_s < MIN_RATE_S or any(slot.wrong_wave for slot in slots):
        return None, None
    unevenness = rates.unevenness(count, total_s, squares_s2)
    if rates.is_doubtful(score, unevenness):
        return None, None
    return round(60 * count / total_s, 1), "uneven" if unevenness >= rates.UNEVEN else "even"


def _add_time(slot: Slot, verdict: Verdict, seconds: float) -> None:
    if verdict is Verdict.ARTIFACT:
        slot.artifact_s += seconds
    elif verdict is Verdict.NO_PULSE:
        slot.no_pulse_s += seconds
    else:
        slot.no_data_s += seconds
