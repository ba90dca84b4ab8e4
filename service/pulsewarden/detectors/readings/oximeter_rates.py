"""The pulse rates that a bed's oximeter has shown lately, kept to go with its SpO2 readings."""

import math

import msgspec

_SAME_MOMENT_S = 0.5
"""An SpO2 and a pulse rate that are dated this close were shown together."""
_HOLDS_S = 10.0
"""An older pulse rate says nothing of an SpO2, which has since been measured afresh."""
_MOST_KEPT = 200


class OximeterRates(msgspec.Struct, omit_defaults=True):
    """Finds the pulse rate that was on show at the time of an SpO2."""

    recent: list[tuple[float, float]] = []
    """Times and rates, in their order of arrival. A rate of 0 is no value."""
    reached_s: float = -math.inf
    """An SpO2 from before this time need not wait: its pulse rate has arrived."""
    regular: list[str] = []
    """The live pulse rate channels that come in packets. They may lag the SpO2 by a packet."""

    def add(self, start_s: float, end_s: float, rate_bpm: float, since_s: float) -> None:
        """Take a reading or sample, and forget those that no SpO2 from `since_s` on can need."""
        self.recent.append((start_s, rate_bpm if rate_bpm > 0 else 0.0))
        self.reached_s = max(start_s + _SAME_MOMENT_S, end_s - _SAME_MOMENT_S)
        while len(self.recent) > _MOST_KEPT or self.recent[0][0] < since_s - _HOLDS_S:
            del self.recent[0]

    def set_regular(self, channel: str, is_regular: bool) -> None:
        """Add a channel to `regular`, or take it out."""
        self.regular = [each for each in self.regular if each != channel] + [channel] * is_regular

    def shown_at(self, at_s: float) -> float | None:
        """The rate of the same moment, or else the last before it. None if there was no value."""
        shown_bpm = 0.0
        for time_s, rate_bpm in self.recent:
            if at_s - _HOLDS_S <= time_s < at_s + _SAME_MOMENT_S:
                shown_bpm = rate_bpm
                if time_s > at_s - _SAME_MOMENT_S:
                    break
        return shown_bpm or None
