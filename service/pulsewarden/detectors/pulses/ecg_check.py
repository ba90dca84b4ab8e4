"""Checks a bed's pulses against the beats of its ECG.

Patting and chest compressions make waves that pass for pulses. Only the ECG shows that they keep a
rhythm of their own. A pulse that follows a beat by the bed's usual delay is confirmed at once. Any
other pulse waits for the next few. They show whether it was a lone stray, whether the delay has
changed, or whether the pulses have a rhythm of their own.

The model leaves a misshapen pulse clean if an abnormal rhythm might have made it. If the ECG shows
a steady rhythm instead, that pulse is flagged here.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import msgspec

from pulsewarden.detectors.evidence.beat_log import BeatLog
from pulsewarden.detectors.pulses import rules
from pulsewarden.detectors.pulses.coupling import BEAT_REACH_S, Coupling, Mark
from pulsewarden.detectors.pulses.steady_rhythm import is_steady
from pulsewarden.dsp.alignment import EARLIEST_S
from pulsewarden.verdicts import Pulse, Verdict

ECG_MISMATCH = "ecg_mismatch"

AHEAD_S = 5.0
"""How much later signal a doubtful pulse waits for."""
_WITNESSES = 3
"""This many pulses on time show that the pulse before them was only a stray."""
_LENIENCY = 2.0
"""A lone pulse may miss its place by this many tolerances, since a weak pulse travels slowly."""


class Suspect(NamedTuple):
    """A clean pulse, named by its peak, and what it becomes if the rhythm proves steady."""

    peak_s: float
    p_artifact: float
    reason: str


class _TooSoonError(Exception):
    """The check needs later pulses, or ECG that is not yet settled. The pulse is held."""


class _Outlook(NamedTuple):
    """The signal around `pulses[place]`. Asking for more than has come raises `_TooSoonError`."""

    pulses: Sequence[Pulse]
    place: int
    heart: BeatLog
    final: bool

    def await_ecg(self, until_s: float) -> None:
        if until_s + BEAT_REACH_S >= self.heart.settled_s and not self.final:
            raise _TooSoonError

    def next_marks(self, most: float = math.inf) -> list[Mark]:
        """The clean pulses of the next few seconds. A stretch without pulses ends them early."""
        marks: list[Mark] = []
        until_s = self.pulses[self.place].start_s + AHEAD_S
        for place in range(self.place + 1, len(self.pulses)):
            pulse = self.pulses[place]
            if pulse.peak_s is not None and pulse.verdict is Verdict.CLEAN:
                marks.append(Mark(pulse.start_s, pulse.peak_s, pulse.end_s))
            if pulse.peak_s is None or pulse.end_s > until_s or len(marks) == most:
                return marks
        if not self.final:
            raise _TooSoonError
        return marks


class EcgCheck(msgspec.Struct, omit_defaults=True):
    """One bed's check. Pass all its pulses through `check`, in order."""

    coupling: Coupling = msgspec.field(default_factory=Coupling)
    held: list[Pulse] = []
    suspects: list[Suspect] = []
    """The suspects among the held pulses, and among the pulses of the next `check`."""

    def check(self, pulses: list[Pulse], heart: BeatLog | None, *, final: bool) -> list[Pulse]:
        """Take the next pulses, and give back those that need wait no longer, in order.

        `heart` is the ECG's log, or None if the bed has sent no ECG.
        """
        if heart is None:
            self.suspects = []
            return pulses
        queue, done = self.held + pulses, 0
        with suppress(_TooSoonError):
            while done < len(queue):
                self._judge(queue[done], _Outlook(queue, done, heart, final))
                done += 1
        self.held = queue[done:]
        waiting = {pulse.peak_s for pulse in self.held}
        self.suspects = [suspect for suspect in self.suspects if suspect.peak_s in waiting]
        return queue[:done]

    def _judge(self, pulse: Pulse, outlook: _Outlook) -> None:
        """Check one pulse. After `_TooSoonError`, calling it again later is safe."""
        coupling = self.coupling
        if pulse.peak_s is None:
            if pulse.verdict is Verdict.NO_PULSE:
                coupling.pause()
        elif pulse.verdict is not Verdict.CLEAN:
            pulse.ecg_confirmed = self._is_confirmed(pulse.start_s, outlook)
        else:
            mark = Mark(pulse.start_s, pulse.peak_s, pulse.end_s)
            suspect = self._suspect_in_steady_rhythm(mark, outlook)
            coupling.move_to(mark.foot_s)
            pulse.ecg_confirmed = self._examine(mark, outlook)
            if coupling.is_astray and pulse.ecg_confirmed is not None:
                rules.flag(pulse, ECG_MISMATCH)
            elif suspect:
                rules.flag(pulse, suspect.reason, suspect.p_artifact)
            coupling.remember(mark)

    def _suspect_in_steady_rhythm(self, mark: Mark, outlook: _Outlook) -> Suspect | None:
        suspect = next((each for each in self.suspects if each.peak_s == mark.peak_s), None)
        if suspect is None:
            return None
        outlook.await_ecg(mark.end_s - EARLIEST_S)
        return suspect if is_steady(outlook.heart, mark.foot_s, mark.end_s) else None

    def _examine(self, mark: Mark, outlook: _Outlook) -> bool | None:
        """Whether a clean pulse follows a beat. None if the ECG cannot say."""
        coupling = self.coupling
        miss = self._miss(mark.foot_s, outlook)
        if miss is None and not (
            coupling.delay_s is None and outlook.heart.is_trusted(mark.foot_s, mark.foot_s)
        ):
            return None
        if miss is not None and not coupling.is_astray:
            late_s, within_s = miss
            if abs(late_s) <= within_s:
                coupling.follow(mark, late_s)
                return True
            is_near = abs(late_s) <= _LENIENCY * within_s
            if (is_near and coupling.left_s is None) or self._is_stray(outlook):
                coupling.left_s = mark.foot_s
                return is_near
        ahead = [mark, *outlook.next_marks()]
        outlook.await_ecg(ahead[-1].end_s - EARLIEST_S)
        if not coupling.reconsider(ahead, outlook.heart):
            return None
        return bool(self._is_confirmed(mark.foot_s, outlook))

    def _miss(self, foot_s: float, outlook: _Outlook) -> tuple[float, float] | None:
        outlook.await_ecg(foot_s - (self.coupling.delay_s or 0.0))
        return self.coupling.miss(foot_s, outlook.heart)

    def _is_confirmed(self, foot_s: float, outlook: _Outlook) -> bool | None:
        if (miss := self._miss(foot_s, outlook)) is None:
            return None
        return abs(miss[0]) <= _LENIENCY * miss[1] and not self.coupling.is_astray

    def _is_stray(self, outlook: _Outlook) -> bool:
        """Whether the next few pulses are in their places again."""
        misses = [self._miss(mark.foot_s, outlook) for mark in outlook.next_marks(_WITNESSES)]
        in_place = [miss is not None and abs(miss[0]) <= miss[1] for miss in misses]
        return sum(in_place) == _WITNESSES
