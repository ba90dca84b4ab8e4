"""Tracks what kind of wave a bed sends as its pleth, and flags the pulses of a wrong kind.

A *look* identifies the wave in one hop's signal. The check overrules the pulse model, so it works
with any model. It never changes `no_pulse` or `no_data`, because after an arrest a real pleth may
show nothing but the ventilator's breaths.
"""

import math
from bisect import bisect_left

import msgspec

from pulsewarden.detectors.pulses import rules
from pulsewarden.detectors.pulses.measurements import unmeasure
from pulsewarden.detectors.pulses.track import PendingHop
from pulsewarden.dsp.beats import pick_beats
from pulsewarden.dsp.conditioning import ConditionedPleth
from pulsewarden.dsp.finder import Finder
from pulsewarden.dsp.measures import WINDOW_S
from pulsewarden.dsp.wave_kinds import NOT_PLETH, WaveKind, identify
from pulsewarden.verdicts import Pulse, Verdict

NOT_PLETH_REASON = "not_pleth"
UPSIDE_DOWN_REASON = "upside_down"
"""A window that holds a pulse with either reason gives no rate."""

_KEPT_REASONS = {rules.INCOMPLETE.reason, rules.REPEATING.reason, rules.TONE.reason}
_BETWEEN_LOOKS_S = 4.5
"""The least time between looks. This gives one look every 5 s, whatever the hop."""
_TO_CHANGE, _TO_FORGET = 2, 6
"""The kind changes after 2 looks in a row find another kind, or after 6 find none."""
_TO_DOUBT_A_PLETH = 4
"""It takes more looks to doubt a pleth. Rhythmic movement can briefly pass for another wave."""
_TO_WARN, _TO_ADVISE_TURNING = 3, 5
"""How many looks must find a kind before a warning is given. Looks overlap: five cover 32 s."""


class WaveCheck(msgspec.Struct, omit_defaults=True):
    """Pass each hop's pulses through `check`."""

    kind: WaveKind | None = None
    sightings: int = 0
    """The looks that found `kind`, up to as many as a warning needs."""
    latest: WaveKind | None = None
    """What the last look found."""
    in_a_row: int = 0
    """The looks that found `latest`, up to as many as matter."""
    looked_s: float = -math.inf

    @property
    def warning(self) -> WaveKind | None:
        """What the wave is, once it is sure not to be an upright pleth."""
        needed = _TO_ADVISE_TURNING if self.kind is WaveKind.UPSIDE_DOWN else _TO_WARN
        return self.kind if self.kind is not WaveKind.PLETH and self.sightings >= needed else None

    def check(self, pulses: list[Pulse], due: PendingHop, finder: Finder) -> list[Pulse]:
        """Flag the pulses that the hop `due` settled, if its wave is wrong, and return them."""
        (end_s,) = due.times.times_s([due.stretch.end])
        if end_s - self.looked_s >= _BETWEEN_LOOKS_S:
            self._note(identify(due.stretch.waves), end_s)
        if self.kind in NOT_PLETH:
            for pulse in pulses:
                if _may_flag(pulse):
                    rules.flag(pulse, NOT_PLETH_REASON)
        elif self.kind is WaveKind.UPSIDE_DOWN:
            _check_upside_down(pulses, _upstrokes_s(due, finder))
        return pulses

    def _note(self, found: WaveKind | None, at_s: float) -> None:
        is_first = at_s - self.looked_s > WINDOW_S
        if is_first:
            self.kind, self.sightings, self.in_a_row = found, 0, 0
        self.in_a_row = min(self.in_a_row + 1, _TO_FORGET) if found is self.latest else 1
        self.latest, self.looked_s = found, at_s
        if found is self.kind:
            self.sightings = min(self.sightings + 1, _TO_ADVISE_TURNING)
        elif self.in_a_row >= self._looks_to_change(found):
            self.kind, self.sightings = found, min(self.in_a_row, _TO_CHANGE)

    def _looks_to_change(self, found: WaveKind | None) -> float:
        if self.sightings < _TO_CHANGE:  # A stream's first look is short: one other outweighs it.
            return 1
        if self.kind is WaveKind.PLETH and found is not WaveKind.ECG:
            return _TO_DOUBT_A_PLETH if found else math.inf
        return _TO_CHANGE if found else _TO_FORGET


def _upstrokes_s(due: PendingHop, finder: Finder) -> list[float]:
    """The times of the beats that are found with the stretch turned the right way up."""
    raw, level, band, wide, interference = due.stretch.waves
    turned = ConditionedPleth(-raw, -level, -band, -wide, interference)
    anchors, _ = pick_beats(finder.expect([turned])[0], turned.raw, turned.band, turned.wide)
    return due.times.times_s((anchors + due.stretch.end - len(raw)).tolist())


def _check_upside_down(pulses: list[Pulse], upstrokes_s: list[float]) -> None:
    """A clean pulse stays clean if it holds one beat.

    None is typical or measured, as its peak is a trough.
    """
    for pulse in pulses:
        pulse.typical = False
        unmeasure(pulse)
        beats = bisect_left(upstrokes_s, pulse.end_s) - bisect_left(upstrokes_s, pulse.start_s)
        if _may_flag(pulse) and (beats != 1 or pulse.verdict is not Verdict.CLEAN):
            rules.flag(pulse, UPSIDE_DOWN_REASON)


def _may_flag(pulse: Pulse) -> bool:
    return pulse.p_artifact is not None and pulse.reason not in _KEPT_REASONS
