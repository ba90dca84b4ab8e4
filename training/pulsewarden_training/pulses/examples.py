"""Draws training examples: excerpts of the corpus, varied and spoilt, as tokens with targets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from pulsewarden.dsp.filters import bridge_gaps
from pulsewarden.dsp.resample import FS
from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import Floats
from pulsewarden_training.output import progress
from pulsewarden_training.pulses import sensors
from pulsewarden_training.pulses.artifacts import Injector, pulseless
from pulsewarden_training.pulses.corpus import Labelled
from pulsewarden_training.pulses.labels import CLEAN
from pulsewarden_training.pulses.rhythms import RHYTHMS, respace
from pulsewarden_training.pulses.table import PulseTable, find_pulses
from pulsewarden_training.pulses.targets import clipped, damage, smooth, span_means

_EXCERPT_BEATS = 72
_CLEAN_TARGET = 0.03


@dataclass(frozen=True)
class Examples:
    """The pulses of many excerpts, end to end."""

    tokens: NDArray[np.float16]
    ends_s: NDArray[np.float32]
    targets: NDArray[np.float32]
    """From 0, clean, to 1, artifact. NaN is no label."""
    excerpt: NDArray[np.int32]
    source: NDArray[np.int32]
    """Which record each pulse comes from."""

    @classmethod
    def of(cls, pulses: PulseTable, targets: Floats, excerpt: int = 0, source: int = 0) -> Self:
        return cls(
            pulses.tokens.astype(np.float16),
            pulses.end_s.astype(np.float32),
            targets.astype(np.float32),
            np.full(len(pulses), excerpt, np.int32),
            np.full(len(pulses), source, np.int32),
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Parts must differ in `excerpt`."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path) as arrays:
            return cls(**arrays)

    def save(self, path: Path) -> None:
        unfinished = path.with_suffix(".part.npz")
        np.savez(unfinished, **vars(self))
        unfinished.replace(path)


def runs(flags: NDArray[np.bool_], shortest: int) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of true flags that is long enough."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return ((start, stop) for start, stop in edges.tolist() if stop - start >= shortest)


def _cut(item: Labelled, first: int, stop: int) -> Floats:
    """The samples of pulses `first` to `stop`, with the foot that ends the last."""
    start_s, end_s = item.pulses.start_s[first], item.pulses.end_s[stop - 1]
    return item.samples[round(start_s * FS) : round(end_s * FS) + 1]


def _unit(samples: Floats) -> Floats:
    samples = bridge_gaps(samples)
    return np.asarray((samples - samples.mean()) / (samples.std() + 1e-12))


def recorded_artifacts(corpus: Sequence[Labelled]) -> list[Floats]:
    """The stretches where the rules found several spoilt pulses in a row."""
    found = (_cut(item, *run) for item in corpus for run in runs(item.labels.severity > 0.7, 3))
    return [_unit(samples) for samples in found if len(samples) > FS]


def steady_pulses(item: Labelled) -> list[list[Floats]]:
    """The record's runs of clean pulses in a steady rhythm."""
    steady = (item.labels.severity < 0.05) & ~item.labels.irregular
    return [[_cut(item, k, k + 1) for k in range(*run)] for run in runs(steady, 12)]


class Sampler:
    """Draws excerpts from `corpus`, and nothing from any other record."""

    def __init__(self, corpus: Sequence[Labelled], rng: Generator) -> None:
        self._corpus, self._rng = corpus, rng
        self._injector = Injector(rng, recorded_artifacts(corpus))
        self._steady = [steady_pulses(item) for item in corpus]
        # Uneven rhythms count more: they are what a model is apt to take for artifact.
        weights = np.array(
            [
                np.isfinite(item.labels.severity).sum()
                + np.sum(item.labels.irregular & (item.labels.label == CLEAN))
                for item in corpus
            ],
            float,
        )
        if not weights.any():
            raise PulsewardenError(
                "no pulse could be labelled: the records need an ECG and a pleth"
            )
        self._shares = weights / weights.sum()

    def draw(self, excerpt: int) -> Examples:
        rng = self._rng
        source = int(rng.choice(len(self._corpus), p=self._shares))
        kind = rng.random()
        if kind < 0.06:
            noise = find_pulses(pulseless(rng, int(rng.integers(8, 35)) * FS), FS)
            return Examples.of(noise, smooth(np.ones(len(noise)), noise), excerpt, source)
        if kind < 0.26 and self._steady[source]:
            pleth, severity, period = self._respaced(source)
        else:
            pleth, severity, period = self._recorded(self._corpus[source])

        rate_bpm = 60 * FS / period
        wanted_bpm = rate_bpm * sensors.log_uniform(rng, 0.8, 1.8)
        if rng.random() < 0.25:
            wanted_bpm = sensors.log_uniform(rng, 27, 320)
        speed = min(wanted_bpm, 320) / rate_bpm
        pleth, period = sensors.play(pleth, speed), period / speed
        severity = severity[(np.arange(len(pleth)) * speed).astype(int)]

        pleth = sensors.vary_patient(pleth, period, rng)
        monitor = int(rng.integers(2**62))
        shown = sensors.vary_monitor(pleth, period, np.random.default_rng(monitor))
        pulses = find_pulses(shown, FS)
        injected = np.zeros(len(pulses))
        if rng.random() < 0.5:
            spoilt = self._injector.inject(pleth)
            spoilt = sensors.vary_monitor(spoilt, period, np.random.default_rng(monitor))
            upstrokes_s, pulses = pulses.upstroke_s, find_pulses(spoilt, FS)
            injected = damage(pulses, spoilt, shown, upstrokes_s, period)

        known = span_means(np.isfinite(severity), pulses)
        recorded = span_means(np.nan_to_num(severity), pulses) / np.maximum(known, 1e-9)
        targets = 1 - (1 - recorded) * (1 - injected) * (1 - clipped(pulses))
        targets[(known < 0.7) & (injected < 0.8)] = np.nan
        return Examples.of(pulses, smooth(targets, pulses), excerpt, source)

    def _recorded(self, item: Labelled) -> tuple[Floats, Floats, float]:
        """An excerpt, each sample's severity, and the usual period in samples."""
        pulses, labels = item.pulses, item.labels
        middle = int(self._rng.choice(np.flatnonzero(np.isfinite(labels.severity))))
        first = max(middle - _EXCERPT_BEATS // 2, 0)
        stop = min(first + _EXCERPT_BEATS, len(pulses))
        pleth = bridge_gaps(_cut(item, first, stop))
        starts, ends = (
            np.round((times_s[first:stop] - pulses.start_s[first]) * FS).astype(int)
            for times_s in (pulses.start_s, pulses.end_s)
        )
        severity = np.full(len(pleth), np.nan)
        for start, end, value in zip(starts, ends, labels.severity[first:stop], strict=True):
            severity[start:end] = value
        spread = np.exp(np.median(pulses.log_height[first:stop])) / 3.2
        return (pleth - np.median(pleth)) / spread, severity, float(np.median(ends - starts))

    def _respaced(self, source: int) -> tuple[Floats, Floats, float]:
        rng, choices = self._rng, self._steady[source]
        pulses = choices[rng.integers(len(choices))]
        rhythm = list(RHYTHMS.values())[rng.integers(len(RHYTHMS))]
        pleth = _unit(respace(pulses, rhythm(rng, _EXCERPT_BEATS), rng))
        return pleth, np.full(len(pleth), _CLEAN_TARGET), len(pleth) / _EXCERPT_BEATS


def draw_examples(corpus: Sequence[Labelled], excerpts: int, seed: int) -> Examples:
    sampler = Sampler(corpus, np.random.default_rng(seed))
    return Examples.join(
        [sampler.draw(excerpt) for excerpt in progress(range(excerpts), "Drawing excerpts")]
    )
