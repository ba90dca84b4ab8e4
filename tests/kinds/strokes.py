"""A kind that tiles, has time fields and is checked against two waves: a toy arterial line."""

from itertools import pairwise
from typing import Annotated, ClassVar

import msgspec
import numpy as np

from pulsewarden.detectors.base import Detector
from pulsewarden.verdicts import About, Item, Verdict

REACH_S = 0.4
"""A stroke's heartbeat is at most this long before it, and its pulse at most this long after."""


class Stroke(Item, gc=False):
    """One beat of a pressure wave."""

    kind: ClassVar[str] = "strokes"
    title: ClassVar[str] = "Quality of one pressure beat"
    tiles: ClassVar[bool] = True

    beat_s: Annotated[float | None, About("The ECG's beat before it.", is_time=True)] = None
    pulse_s: Annotated[float | None, About("The pleth's pulse after it.", is_time=True)] = None


class StrokeState(msgspec.Struct):
    rises_s: list[float] = []
    is_high: bool = True
    held: list[Stroke] = []


class StrokeDetector(Detector[StrokeState]):
    kind, state_type, model_name = Stroke.kind, StrokeState, "toy"
    wave, checks_against = "line", ("ecg", "pleth")

    def new_state(self):
        return StrokeState()

    def feed(self, state, block, evidence):
        if block.channel == self.wave:
            if not block.follows:
                state.is_high = True
            is_high = np.concatenate([[state.is_high], block.samples > 0.5])
            rises = np.flatnonzero(is_high[1:] & ~is_high[:-1])
            state.rises_s += (block.start_s + rises / block.fs).round(3).tolist()
            state.is_high = bool(is_high[-1])

    def advance(self, states, *, final=False):
        return [self._measure(state) for state in states]

    def _measure(self, state):
        spans_s, state.rises_s = pairwise(state.rises_s), state.rises_s[-1:]
        return [Stroke(a, b, Verdict.CLEAN, 0.0, None, "toy") for a, b in spans_s if b - a < 2]

    def cross_check(self, state, items, evidence, *, final):
        ecg, pleth = (evidence.beats(wave, seen_from=self.wave) for wave in self.checks_against)
        settled_s = min((log.settled_s for log in (ecg, pleth) if log), default=np.inf)
        queue = state.held + items
        done = [each for each in queue if final or each.start_s + REACH_S <= settled_s]
        state.held = queue[len(done) :]
        for stroke in done:
            stroke.beat_s = first_beat_s(ecg, stroke.start_s - REACH_S)
            stroke.pulse_s = first_beat_s(pleth, stroke.start_s)
        return done


def first_beat_s(log, since_s):
    return next(iter(log.beats(since_s, since_s + REACH_S)), None) if log else None
