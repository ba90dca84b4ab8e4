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
_SLACK_S = 1e-4  # far above float noise, far below a sample


class Slot(msgspec.Struct, array_like=True):
    artifact_s: float = 0.0
    no_pulse_s: float = 0.0
    no_data_s: float = 0.0
    worst: float = 0.0
    """The highest probability of artifact."""
    reason: str | None = None
    """That of the worst pulse."""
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
            at_s, end_s, p = pulse.start_s, pulse.end_s, pulse.p_artifact or 0.0
            clean = pulse.verdict is Verdict.CLEAN
            peak_s = pulse.peak_s if clean else None
            before_s, self.clean_peak_s = self.clean_peak_s, peak_s
            while True:
                if p > slot.worst:
                    slot.worst, slot.reason = p, pulse.reason
                if not clean:
                    _add_time(slot, pulse.verdict, min(end_s, edge_s) - at_s)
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
        artifact_s = no_pulse_s = no_data_s = intervals_s = 0.0
        intervals, worst = 0, self.slots[0]
        for slot in self.slots:
            artifact_s += slot.artifact_s
            no_pulse_s += slot.no_pulse_s
            no_data_s += slot.no_data_s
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
        verdict = Verdict.ARTIFACT if artifact_s else Verdict.CLEAN
        end_s = start_s + WINDOW_S
        return Window(start_s, end_s, verdict, worst.worst, worst.reason, model, share, rate_bpm)


def _add_time(slot: Slot, verdict: Verdict, seconds: float) -> None:
    if verdict is Verdict.ARTIFACT:
        slot.artifact_s += seconds
    elif verdict is Verdict.NO_PULSE:
        slot.no_pulse_s += seconds
    else:
        slot.no_data_s += seconds
