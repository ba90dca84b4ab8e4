"""Reads the ECG before an alarm with a network, one lead at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal, special

from pulsewarden.channels import is_ecg
from pulsewarden.detectors.alarms.beats import Beats, spans_of
from pulsewarden.detectors.ecg.detector import MIN_FS
from pulsewarden.dsp.ecg_input import (
    STEP,
    STEPS_PER_S,
    network_input,
    usual_height,
    without_baseline,
)
from pulsewarden.dsp.ecg_waves import remove_spikes
from pulsewarden.dsp.filters import bridge_gaps, fill_short_gaps
from pulsewarden.dsp.resample import FS, resample
from pulsewarden.model_files import OnnxModel
from pulsewarden.signals import Block, Floats

INPUT_VERSION = 1
LOOKS_BACK_S = 60
"""Long enough to show the rhythm before an event, and an arrest before chest compressions."""
STEP_TIMES_S = (np.arange(LOOKS_BACK_S * STEPS_PER_S) + 0.5) / STEPS_PER_S - LOOKS_BACK_S
"""The time of each of the network's steps, in seconds from the alarm."""

THE_ECG = "the ECG"

_STEP_EDGES_S = np.append(STEP_TIMES_S - 0.5 / STEPS_PER_S, 0.0)
_SURE, _POSSIBLE = 0.7, 0.3
"""Probabilities of a complex. One between the two puts the count in doubt."""
_VENTRICULAR = 0.5
_ONE_COMPLEX = 5
"""Peaks fewer steps apart are one beat. Beats at 300 a minute are over six steps apart."""
_LOUD = 0.5
"""Away from any beat, a swing of this share of a complex's height could hide one."""
_LONGEST_BRIDGE = 2
"""More missing samples in a row could hide a newborn's R wave."""
_FLAT_LEVELS = 5
"""A lead that stays within so many of its converter's steps for a second is flat. Its last bits,
seen at their own scale, could pass for complexes."""


@dataclass(frozen=True, eq=False)
class Lead:
    """What the network makes of one lead. Its answers have a value for each of `STEP_TIMES_S`."""

    p_beat: Floats
    """That a QRS complex of any kind is here."""
    p_ventricular: Floats
    """That such a complex is ventricular."""
    run_logit: Floats
    """That a ventricular tachycardia, flutter or fibrillation is going on."""
    is_sent: NDArray[np.bool_]
    is_live: NDArray[np.bool_]
    """Whether it is sent and is not flat."""
    level: Floats
    """The lead itself at 128 Hz, without its baseline."""

    @cached_property
    def beats(self) -> Beats:
        """Its complexes of every kind."""
        return Beats(THE_ECG, STEP_TIMES_S[self._sure], spans_of(self._in_doubt, _STEP_EDGES_S))

    @cached_property
    def usual_beats(self) -> Beats:
        """Its complexes that are not ventricular."""
        steps = self._sure[self.p_ventricular[self._sure] < _VENTRICULAR]
        return Beats(THE_ECG, STEP_TIMES_S[steps], np.array([[-np.inf, 0.0]]))

    @cached_property
    def _sure(self) -> NDArray[np.intp]:
        p_beat = np.where(self.is_live, self.p_beat, 0.0)
        return signal.find_peaks(p_beat, height=_SURE, distance=_ONE_COMPLEX)[0]

    @cached_property
    def _in_doubt(self) -> NDArray[np.bool_]:
        """Where there may be a beat that is not sure, or noise that could hide one."""
        is_sure = np.zeros(len(self.p_beat), bool)
        is_sure[self._sure] = True
        in_complex = ndimage.maximum_filter1d(is_sure, 2 * _ONE_COMPLEX - 1)
        in_cycle = ndimage.maximum_filter1d(is_sure, STEPS_PER_S + 1)
        size = np.abs(self.level).reshape(-1, STEP).max(axis=1)
        heights = ndimage.maximum_filter1d(size, 5)[self._sure]
        is_loud = size > _LOUD * (np.median(heights) if len(heights) else 0.0)
        may_beat = (self.p_beat > _POSSIBLE) & ~in_complex
        may_beat[-_ONE_COMPLEX:] = False  # The alarm cuts the last complex short.
        return np.asarray(may_beat | (is_loud & ~in_cycle) | ~self.is_sent)


def read_leads(
    blocks: Mapping[str, Sequence[Block]], alarm_s: float, model: OnnxModel
) -> list[Lead]:
    """Run the network on the `LOOKS_BACK_S` of each lead.

    A lead that is sampled too slowly to show a child's complexes is left out.
    """
    leads = []
    for channel in sorted(filter(is_ecg, blocks)):
        usable = [block for block in blocks[channel] if block.fs >= MIN_FS]
        if np.isfinite(samples := _on_grid(usable, alarm_s)).any():
            leads.append(_read(samples, _resolution(usable), model))
    return leads


def _read(samples: Floats, resolution: float, model: OnnxModel) -> Lead:
    whole = bridge_gaps(samples)
    level = without_baseline(whole)
    (logits,) = model.run(leads=network_input(level, usual_height(level))[None]).astype(np.float64)
    p_beat, p_ventricular = special.expit(logits[:2])
    is_sent = np.isfinite(samples.reshape(-1, STEP).sum(axis=1))
    swing = ndimage.maximum_filter1d(whole, FS) - ndimage.minimum_filter1d(whole, FS)
    is_live = is_sent & (swing[::STEP] > _FLAT_LEVELS * resolution)
    return Lead(p_beat, p_ventricular, logits[2], is_sent, is_live, level)


def _resolution(blocks: Sequence[Block]) -> float:
    """The least difference between two of the samples."""
    samples = np.concatenate([block.samples for block in blocks])
    return float(np.diff(np.unique(samples[np.isfinite(samples)])).min(initial=np.inf))


def _on_grid(blocks: Sequence[Block], alarm_s: float) -> Floats:
    """The lead at 128 Hz without pacing spikes, and with NaN where it is missing."""
    runs: list[list[Block]] = []
    for block in blocks:
        if not (runs and block.follows):
            runs.append([])
        runs[-1].append(block)
    grid = np.full(LOOKS_BACK_S * FS, np.nan)
    for run in runs:
        samples = np.concatenate([block.samples for block in run])
        span_s = run[-1].end_s - run[0].start_s
        first = round((run[0].start_s - alarm_s + LOOKS_BACK_S) * FS)
        start, stop = max(-first, 0), min(round(span_s * FS), len(grid) - first)
        if stop > start:
            samples = remove_spikes(np.where(np.isfinite(samples), samples, np.nan), run[0].fs)
            grid[first + start : first + stop] = resample(
                samples, len(samples) / span_s, 0, start, stop
            )
    return fill_short_gaps(grid, _LONGEST_BRIDGE)
