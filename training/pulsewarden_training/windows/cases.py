"""Makes labelled windows: by rule from the ECG, by injecting artifact, or from people's marks.

A window is artifact if it holds at least a second of artifact, and clean if all of it is clean. Any
other window has no label, like the paper's "not sure".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal.windows import tukey

from pulsewarden.detectors.windows.model import WINDOW_SAMPLES
from pulsewarden.detectors.windows.tally import STEP_S
from pulsewarden.dsp.filters import bridge_gaps
from pulsewarden.dsp.resample import FS, resample
from pulsewarden.signals import Floats
from pulsewarden_training.datasets import DataSet, Record
from pulsewarden_training.evaluation.judgement import Bools
from pulsewarden_training.evaluation.truth import ARTIFACT, CLEAN, Truth
from pulsewarden_training.pulses import sensors
from pulsewarden_training.pulses.alignment import runs
from pulsewarden_training.pulses.artifacts import Injector, distortion
from pulsewarden_training.pulses.corpus import Labelled

LEAST_ARTIFACT_S = 1.0
_SPOILT, _UNTOUCHED = 0.8, 0.2
"""Limits on injected distortion, relative to the pulse.

A sample is artifact from `_SPOILT` up, and still clean below `_UNTOUCHED`.
"""


@dataclass(frozen=True)
class WindowCase:
    """A signal, and those of its windows that have a label. Arrays have shape (windows,)."""

    subject: str
    af: bool
    samples: Floats
    fs: float
    starts_s: Floats
    artifact_s: Floats
    unlabelled: int
    """How many of the signal's windows have no label."""

    @property
    def artifact(self) -> Bools:
        return self.artifact_s > 0

    def windows(self) -> NDArray[np.float32]:
        """Shape (windows, WINDOW_SAMPLES), with the signal's offset taken off."""
        pleth = bridge_gaps(_at_engine_rate(self.samples, self.fs))
        at = np.round(self.starts_s * FS).astype(int)[:, None] + np.arange(WINDOW_SAMPLES)
        return np.asarray(pleth[at], np.float32)


def recorded_case(item: Labelled, step_s: float) -> WindowCase:
    """A record as it is, labelled from its pulses' rule labels."""
    artifact, clean = (_paint(item, item.labels.label == each) for each in (ARTIFACT, CLEAN))
    return _case(item.record.subject, item.af, item.samples, step_s, artifact, clean)


def injected_cases(
    item: Labelled, injector: Injector, rng: Generator, step_s: float
) -> list[WindowCase]:
    """A record's clean stretches, varied in speed, shape and monitor, with bursts of artifact."""
    whole = recorded_case(item, STEP_S)
    clean = np.zeros(len(item.samples), bool)
    for start in np.round(whole.starts_s[~whole.artifact] * FS).astype(int):
        clean[start : start + WINDOW_SAMPLES] = True
    cases = []
    for start, stop in runs(clean, 2 * WINDOW_SAMPLES):
        period = FS * float(np.median(item.pulses.end_s - item.pulses.start_s))
        speed = sensors.log_uniform(rng, 0.8, 1.8)
        pleth, period = sensors.play(item.samples[start:stop], speed), period / speed
        pleth = sensors.vary_patient((pleth - pleth.mean()) / pleth.std(), period, rng)
        spoilt = _add_bursts(pleth, injector, rng)
        added = distortion(pleth, spoilt, period)
        shown = sensors.vary_monitor(spoilt, period, rng)
        is_artifact, is_clean = added >= _SPOILT, added < _UNTOUCHED
        cases.append(_case(item.record.subject, item.af, shown, step_s, is_artifact, is_clean))
    return cases


def marked_case(data: DataSet, record: Record) -> WindowCase:
    """Every window that the service would give, labelled from the data set's own labels."""
    signal = data.pleth(record)
    pleth = _at_engine_rate(signal.samples, signal.fs)
    marks = Truth.given(data, record).at((np.arange(len(pleth)) + 0.5) / FS)
    case = _case(record.subject, record.in_af, pleth, STEP_S, marks == ARTIFACT, marks == CLEAN)
    return replace(case, samples=signal.samples, fs=signal.fs)


def join_windows(cases: Sequence[WindowCase]) -> tuple[NDArray[np.float32], Bools]:
    """All the cases' windows, and which are artifact."""
    windows = np.concatenate([case.windows() for case in cases])
    return windows, np.concatenate([case.artifact for case in cases])


def _case(
    subject: str, af: bool, pleth: Floats, step_s: float, artifact: Bools, clean: Bools
) -> WindowCase:
    starts = np.arange(0, len(pleth) - WINDOW_SAMPLES + 1, round(step_s * FS))

    def seconds(flags: Bools) -> Floats:
        sums = np.concatenate(([0], np.cumsum(flags)))
        return np.asarray((sums[starts + WINDOW_SAMPLES] - sums[starts]) / FS)

    artifact_s = seconds(artifact)
    # The whole window must be clean, because pulses that the ECG cannot confirm are often artifact.
    all_clean = seconds(~clean) == 0
    # A window with missing samples is judged by rule, so it does not test a model.
    kept = (all_clean | (artifact_s >= LEAST_ARTIFACT_S)) & (seconds(np.isnan(pleth)) == 0)
    return WindowCase(
        subject, af, pleth, FS, starts[kept] / FS, artifact_s[kept], int((~kept).sum())
    )


def _paint(item: Labelled, chosen: Bools) -> Bools:
    """The samples of the chosen pulses."""
    painted = np.zeros(len(item.samples), bool)
    for start_s, end_s in zip(item.pulses.start_s[chosen], item.pulses.end_s[chosen], strict=True):
        painted[round(start_s * FS) : round(end_s * FS)] = True
    return painted


def _add_bursts(pleth: Floats, injector: Injector, rng: Generator) -> Floats:
    """Bursts of 1 to 30 s, far enough apart that about half of all windows stay clean."""
    kinds = (
        injector.real_motion,
        injector.band_motion,
        injector.rocking,
        injector.jolts,
        injector.hiss,
    )
    spoilt, start = pleth.copy(), round(rng.uniform(0, 50) * FS)
    while len(part := spoilt[start : start + round(sensors.log_uniform(rng, 1, 30) * FS)]) >= FS:
        burst = kinds[rng.choice(len(kinds), p=(0.35, 0.35, 0.1, 0.1, 0.1))]
        weight = tukey(len(part), 0.4 * FS / len(part))
        part += weight * (burst(part, sensors.log_uniform(rng, 0.8, 4)) - part)
        start += len(part) + round(rng.uniform(30, 110) * FS)
    return spoilt


def _at_engine_rate(samples: Floats, fs: float) -> Floats:
    return resample(samples, float(fs), 0, 0, int(len(samples) * FS / fs))
