"""Turns a bed's pulses into `Window` items."""

from collections.abc import Sequence
from typing import cast

import msgspec

from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.windows.tally import Tally
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH, Block
from pulsewarden.verdicts import Item, Pulse, Window


class WindowState(msgspec.Struct, array_like=True):
    tally: Tally | None = None
    windows: list[Window] = []
    """Complete, and waiting for `advance`."""


class WindowDetector(Detector[WindowState]):
    kind = Window.kind
    builds_on = Pulse.kind
    state_type = WindowState
    model_name = Pulse.kind

    def wants(self, channel: str, fs: float) -> bool:
        return channel == PLETH and fs >= MIN_WAVEFORM_FS

    def new_state(self) -> WindowState:
        return WindowState()

    def feed(self, state: WindowState, block: Block) -> None:
        pass

    def observe(self, state: WindowState, items: Sequence[Item]) -> None:
        state.tally = state.tally or Tally(items[0].start_s)
        state.windows += state.tally.add(cast("Sequence[Pulse]", items))

    def advance(self, states: Sequence[WindowState], *, final: bool = False) -> list[list[Item]]:
        results: list[list[Item]] = [[*state.windows] for state in states]
        for state in states:
            state.windows.clear()
        return results
