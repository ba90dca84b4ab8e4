"""Decides what becomes of a channel's readings, such as SpO2 values.

Readings have no sample clock, so they are never held to be put in order. One that is at most a
minute behind the bed's signal goes to the detectors at once. An older one is backfill.
"""

import msgspec

from pulsewarden.engine.outcome import Fate
from pulsewarden.engine.timeline.pace import DOUBT_US, FAR_US
from pulsewarden.signals import Packet

_USUAL_SPACING_S, _LONGEST_SPACING_S = 60.0, 300.0
_REMEMBERED = 128
_REMEMBERED_VALUES = 32  # more than wait to be judged, at one a second


class ReadingLog(msgspec.Struct, array_like=True):
    """The times and senders of one channel's recent readings."""

    times_us: list[int] = []
    """The times of the newest accepted readings, in order."""
    sender: str | None = None
    previous_sender: str | None = None
    conflicting_sender: str | None = None
    """A sender that has alternated with `sender`. Its readings are dropped as conflicts."""
    newest: list[tuple[int, float]] = []
    """The times and values of the last few. An alarm needs them before they are published."""

    @property
    def spacing_s(self) -> float:
        if len(self.times_us) < 2:
            return _USUAL_SPACING_S
        return min((self.times_us[-1] - self.times_us[-2]) / 1e6, _LONGEST_SPACING_S)

    def is_past(self, reading: Packet, signal_us: int | None) -> bool:
        """Whether a reading is too old to judge live. `signal_us` is where the waveforms end."""
        known = [*self.times_us[-1:], *([] if signal_us is None else [signal_us])]
        if len(self.times_us) == _REMEMBERED and reading.start_us < self.times_us[0]:
            return True
        return bool(known) and reading.start_us < max(known) - DOUBT_US

    def take(self, reading: Packet, signal_us: int | None) -> Fate | None:
        """Accept a reading that is not past and return None, or return the reason to drop it."""
        time_us = reading.start_us
        if reading.refused:
            return Fate.LATE
        if reading.arrived_us is not None:
            # Accepting a reading from the future would make all the next ones look old.
            known = [*self.times_us[-1:], *([] if signal_us is None else [signal_us])]
            if known and time_us > max(reading.arrived_us, *known) + FAR_US + 3e6 * self.spacing_s:
                return Fate.LATE
        if self.times_us and reading.sender != self.sender:
            is_alone = time_us - self.times_us[-1] > max(3e6 * self.spacing_s, DOUBT_US)
            if reading.sender == self.conflicting_sender is not None and not is_alone:
                return Fate.CONFLICT
            if time_us in self.times_us:
                return Fate.CONFLICT
            has_returned = reading.sender == self.previous_sender and not is_alone
            self.previous_sender, self.conflicting_sender = (
                self.sender,
                self.sender if has_returned else None,
            )
        elif time_us in self.times_us:
            return Fate.LATE
        self.sender = reading.sender
        self.times_us = sorted([*self.times_us, time_us])[-_REMEMBERED:]
        self.newest = [*self.newest[1 - _REMEMBERED_VALUES :], (time_us, float(reading.samples[0]))]
        return None
