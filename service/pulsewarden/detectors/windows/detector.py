"""Turns a bed's pulses into `Window` items."""

from collections.abc import Sequence
from typing import cast

import msgspec
import numpy as np

from pulsewarden.channels import ECG
from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.evidence.bed_evidence import Evidence
from pulsewarden.detectors.windows.ecg_rate import EcgRate
from pulsewarden.detectors.windows.model import WINDOW_SAMPLES, WindowModel
from pulsewarden.detectors.windows.tally import STEP_S, WINDOW_S, WindowTally
from pulsewarden.detectors.windows.variability import Variability
from pulsewarden.dsp.resample import resample
from pulsewarden.item_fields import clear_unless_clean
from pulsewarden.signals import PLETH, Block, Floats
from pulsewarden.verdicts import Item, Pulse, Verdict, Window


class WindowState(msgspec.Struct, array_like=True):
    """What the detector keeps of one bed."""

    tally: WindowTally | None = None
    windows: list[Window] = []
    """The windows that are complete, and wait for `advance`."""
    blocks: list[Block] = []
    """The window's pleth. It is kept only while a model is in use."""
    ecg: EcgRate = msgspec.field(default_factory=EcgRate)
    variability: Variability = msgspec.field(default_factory=Variability)


class WindowDetector(Detector[WindowState]):
    """Sums pulses into windows. With a `model`, that model then judges each window's samples."""

    kind = Window.kind
    builds_on = (Pulse.kind,)
    wave, checks_against = PLETH, (ECG,)
    state_type = WindowState

    def __init__(self, model: WindowModel | None = None) -> None:
        self._model = model
        self.model_name = model.name if model else Pulse.kind

    def new_state(self) -> WindowState:
        return WindowState()

    def load_state(self, data: bytes, version: int) -> WindowState:
        state = super().load_state(data, version)
        if state.tally and not 0 < len(state.tally.slots) <= WINDOW_S / STEP_S:
            raise ValueError(f"its window has {len(state.tally.slots)} slots")
        if state.tally and version == 1:
            state.tally.upgrade()
        return state

    def feed(self, state: WindowState, block: Block, evidence: Evidence) -> None:
        if self._model and block.channel == PLETH:
            state.blocks.append(block)

    def observe(self, state: WindowState, items: Sequence[Item]) -> None:
        state.tally = state.tally or WindowTally(items[0].start_s)
        pulses = cast("Sequence[Pulse]", items)
        windows = state.tally.add(pulses)
        state.variability.add(pulses, windows)
        state.windows += windows

    def advance(self, states: Sequence[WindowState], *, final: bool = False) -> list[list[Item]]:
        if self._model:
            _rejudge(self._model, states)
        results: list[list[Item]] = [[*state.windows] for state in states]
        for state in states:
            for window in state.windows:
                clear_unless_clean(window)
            state.windows.clear()
            if state.blocks and state.tally:
                since_s = state.tally.start_s if self._model else np.inf
                state.blocks = [block for block in state.blocks if block.end_s > since_s]
        return results

    def cross_check(
        self, state: WindowState, items: list[Item], evidence: Evidence, *, final: bool
    ) -> list[Item]:
        heart = evidence.beats(ECG, seen_from=PLETH)
        return [*state.ecg.rate(cast("list[Window]", items), heart, final=final)]


def _rejudge(model: WindowModel, states: Sequence[WindowState]) -> None:
    """Put the model's verdict on each window that has pulses throughout.

    A window that began before the model came into use keeps its verdict and its model's name.
    """
    cuts = [
        (window, samples)
        for state in states
        for window in state.windows
        if window.p_artifact is not None and (samples := _cut(state.blocks, window)) is not None
    ]
    if not cuts:
        return
    scores = model.score(np.array([samples for _, samples in cuts])).tolist()
    for (window, _), p in zip(cuts, scores, strict=True):
        window.p_artifact, window.model = p, model.name
        if p >= model.threshold:
            window.verdict, window.reason = Verdict.ARTIFACT, window.reason or "unspecified"
        else:
            window.verdict, window.reason = Verdict.CLEAN, None


def _cut(blocks: list[Block], window: Window) -> Floats | None:
    """The window's samples at 128 Hz, or None unless the blocks hold them all at one rate."""
    parts = [each for each in blocks if each.end_s > window.start_s and each.start_s < window.end_s]
    if not parts or any(part.fs != parts[0].fs for part in parts):
        return None
    samples = np.concatenate(
        [part.samples[_index(part, window.start_s) : _index(part, window.end_s)] for part in parts]
    )
    if len(samples) < 0.9 * WINDOW_S * parts[0].fs or np.isnan(samples).any():
        return None
    return resample(samples, len(samples) / WINDOW_S, 0, 0, WINDOW_SAMPLES)


def _index(block: Block, time_s: float) -> int:
    """The index of the sample nearest to a time. A tie rounds up, whatever the float noise."""
    share = (time_s - block.start_s) / (block.end_s - block.start_s)
    return max(int(share * len(block.samples) + 0.501), 0)
