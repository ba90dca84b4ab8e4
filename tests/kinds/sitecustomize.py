"""All that a new kind takes: its entry in the table, and its detector.

Python runs a module of this name as it starts, so every process of a service gets these kinds.
"""

import sys
from types import SimpleNamespace
from typing import ClassVar

import msgspec
from strokes import Stroke, StrokeDetector

from pulsewarden.detectors.base import Detector
from pulsewarden.signals import Block
from pulsewarden.verdicts import KINDS, Item, Verdict


class Breath(Item, gc=False):
    """One block of a capnogram."""

    kind: ClassVar[str] = "breaths"
    title: ClassVar[str] = "Quality of a capnogram"

    highest: float


class BreathState(msgspec.Struct):
    blocks: list[Block] = []


class BreathDetector(Detector[BreathState]):
    kind, state_type, model_name = Breath.kind, BreathState, "toy"

    def wants(self, channel, fs):
        return channel == "co2"

    def new_state(self):
        return BreathState()

    def feed(self, state, block, evidence):
        state.blocks.append(block)

    def advance(self, states, *, final=False):
        found = [[self._judge(block) for block in state.blocks] for state in states]
        for state in states:
            state.blocks = []
        return found

    def _judge(self, block):
        highest = float(block.samples.max())
        return Breath(block.start_s, block.end_s, Verdict.CLEAN, 0.25, None, "toy", highest)


KINDS[Breath.kind] = Breath
sys.modules["pulsewarden.detectors.breaths"] = SimpleNamespace(load=lambda _: BreathDetector())
KINDS[Stroke.kind] = Stroke
sys.modules["pulsewarden.detectors.strokes"] = SimpleNamespace(load=lambda _: StrokeDetector())
