"""The default method: a window's verdict from those of its pulses.

Pulses are summed into slots of 5 s as they come, so a window costs six additions, not sixty.
"""

import math
from collections.abc import Sequence

import msgspec

from pulsewarden.verdicts import Pulse, Verdict, Window

WINDOW_S = 30.0
STEP_S = 5.0
MIN_RATE_S = 10.0
"""A heart rate needs this much time between neighbouring clean pulses."""

_SLOTS = round(WINDOW_S / STEP_S)
_LONG_GAP_S = 300.0
"""A longer gap is one item, not one every 5 s: it may last for years."""
_CUT_SHORT = "incomplete"
"""The reason given for the part of a pulse at a signal's edge, which says nothing of the rest."""
_MOST_CUT_SHORT_S = 3.0
"""More than a signal's two edges account for."""
_SURE = 0.9995  # keeps the evidence of a pulse scored 1 finite
_SLACK_S = 1e-4  # far above float noise, far below a sample


class Slot(msgspec.Struct, array_like=True):
    artifact_s: float = 0.0
    no_pulse_s: float = 0.0
    no_data_s: float = 0.0
    evidence: float = 0.0
    """Minus the log of the probability that it holds no artifact."""
    worst: float = 0.0
    """The highest score of a flagged pulse."""
    reason: str | None = None
    """That pulse's."""
    intervals: int = 0
    """Those between two clean pulses' peaks that end in this slot."""
    intervals_s: float = 0.0
    entering_s: float = 0.0
    """The one of them, if any, that began before this slot."""


class Tally(msgspec.Struct, array_like=True):
    start_s: float
    """Of the next window."""
    slots: list[Slot] = msgspec.field(default_factory=lambda: [Slot()])
    """From `start_s` on. The last one is being filled."""
    clean_peak_s: float | None = None
    """The last pulse's peak, if it was clean."""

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
            while True:
                seconds = (end_s if end_s < edge_s else edge_s) - at_s
                slot.evidence += evidence_per_s * seconds
                if not clean:
                    _add_time(slot, pulse.verdict, seconds)
                    if p > slot.worst:
                        slot.worst, slot.reason = p, pulse.reason
                elif before_s is not None and peak_s is not None and peak_s < edge_s:
                    slot.intervals += 1
                    slot.intervals_s += peak_s - before_s
                    if before_s < edge_s - STEP_S:
                        slot.entering_s = peak_s - before_s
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

    def _close(self, model: str) -> Window:
        artifact_s = no_pulse_s = no_data_s = intervals_s = evidence = 0.0
        intervals, worst = 0, self.slots[0]
        for slot in self.slots:
            artifact_s += slot.artifact_s
            no_pulse_s += slot.no_pulse_s
            no_data_s += slot.no_data_s
            evidence += slot.evidence
            intervals += slot.intervals
            intervals_s += slot.intervals_s
            if slot.worst > worst.worst:
                worst = slot
        if entering_s := self.slots.pop(0).entering_s:
            intervals, intervals_s = intervals - 1, intervals_s - entering_s
        start_s = self.start_s
        self.start_s += STEP_S
        share = round(min((artifact_s + no_pulse_s + no_data_s) / WINDOW_S, 1.0), 3)
        if no_pulse_s or no_data_s:
            verdict = Verdict.NO_PULSE if no_pulse_s >= no_data_s else Verdict.NO_DATA
            return Window(start_s, start_s + WINDOW_S, verdict, None, None, model, share, None)
        rate_bpm = round(60 * intervals / intervals_s, 1) if intervals_s >= MIN_RATE_S else None
        p = round(1 - math.exp(-evidence), 3)
        if not worst.worst and artifact_s > _MOST_CUT_SHORT_S:
            p, worst = 1.0, Slot(reason=_CUT_SHORT)
        elif not worst.worst:
            # An uneven rhythm raises every score a little. It takes a flagged pulse to condemn it.
            p = round(0.499 * p, 3)
        verdict, reason = (Verdict.ARTIFACT, worst.reason) if p >= 0.5 else (Verdict.CLEAN, None)
        return Window(start_s, start_s + WINDOW_S, verdict, p, reason, model, share, rate_bpm)


def _add_time(slot: Slot, verdict: Verdict, seconds: float) -> None:
    if verdict is Verdict.ARTIFACT:
        slot.artifact_s += seconds
    elif verdict is Verdict.NO_PULSE:
        slot.no_pulse_s += seconds
    else:
        slot.no_data_s += seconds
