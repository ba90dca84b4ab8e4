"""Measures a pulse model on held-out subjects' rule labels, and sets its thresholds there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import f1_score, roc_auc_score

from pulsewarden.detectors.pulses.model import OUTPUTS
from pulsewarden.dsp.finder import Finder
from pulsewarden.dsp.resample import FS
from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import Floats
from pulsewarden_training.pulses.artifacts import pulseless
from pulsewarden_training.pulses.corpus import Labelled
from pulsewarden_training.pulses.examples import Examples
from pulsewarden_training.pulses.labels import ARTIFACT, CLEAN, UNKNOWN
from pulsewarden_training.pulses.table import PulseTable, find_pulses

Predict = Callable[[Examples], NDArray[np.float32]]
"""Gives one probability a pulse, or one for each of `OUTPUTS`."""

_MOST_FLAGGED = 0.04
"""Of pulses that the ECG confirms. The aim is 5% on new patients, so this leaves a margin."""
_MOST_FLAGGED_IN_AF = 0.025
_MOST_NOISE_CLEAN = 0.02
_MOST_FLAGGED_IF_STEADY, _MOST_ATYPICAL = 0.015, 0.02
"""The most that each threshold may flag of the rule-labelled clean pulses under a steady ECG."""
_THRESHOLDS = np.arange(30, 76) / 100
_FAST_BPM, _SLOW_BPM = 140, 50


def require_held_out(held_out: Sequence[object]) -> None:
    if not held_out:
        raise PulsewardenError("too few subjects to hold any out: training needs at least 3")


def _as_examples(tables: Sequence[PulseTable]) -> Examples:
    return Examples.join([Examples.of(t, np.zeros(len(t)), k) for k, t in enumerate(tables)])


@dataclass(frozen=True)
class Validation:
    """The held-out records as they were recorded, and pure noise."""

    examples: Examples
    label: NDArray[np.int8]
    durations_s: Floats
    physiology: dict[str, NDArray[np.bool_]]
    """Pulses that the ECG confirms, by rhythm. Those rule-labelled artifact are left out."""
    af_records: list[int]
    noise: Examples
    steady: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, bool))
    """Pulses under a steady ECG."""

    @classmethod
    def of(
        cls, held_out: Sequence[Labelled], seed: int, finder: Finder | None = None
    ) -> "Validation":
        require_held_out(held_out)
        durations_s = np.concatenate([item.pulses.end_s - item.pulses.start_s for item in held_out])
        label = np.concatenate([item.labels.label for item in held_out])
        confirmed = np.concatenate([item.labels.confirmed for item in held_out]) & (
            label != ARTIFACT
        )
        irregular = np.concatenate([item.labels.irregular for item in held_out])
        rate_bpm = np.concatenate([item.labels.rate_bpm for item in held_out])
        af = np.concatenate([np.full(len(item.pulses), item.af) for item in held_out])
        physiology = {
            "fibrillation": confirmed & af,
            "uneven": confirmed & irregular & ~af,
            "fast": confirmed & (rate_bpm > _FAST_BPM),
            "slow": confirmed & (rate_bpm < _SLOW_BPM),
        }
        rng = np.random.default_rng(seed)
        return cls(
            _as_examples([item.pulses for item in held_out]),
            label,
            durations_s,
            {rhythm: chosen for rhythm, chosen in physiology.items() if chosen.any()},
            [k for k, item in enumerate(held_out) if item.af and len(item.pulses)],
            _as_examples(
                [find_pulses(pulseless(rng, 30 * FS), FS, finder=finder) for _ in range(100)]
            ),
            np.concatenate([item.labels.steady for item in held_out]),
        )

    def _flagged_in_af(self, flagged: NDArray[np.bool_]) -> float:
        """The median over records of the share of their pulses' time."""
        records = [self.examples.excerpt == k for k in self.af_records]
        shares = [np.average(flagged[own], weights=self.durations_s[own]) for own in records]
        return float(np.median(shares)) if shares else 0.0

    def _threshold(self, p: NDArray[np.float32], p_noise: NDArray[np.float32]) -> float:
        """The lowest that leaves physiology alone, so that as little artifact as possible passes.

        It is never raised so far that pure noise passes, even if physiology is then flagged more.
        """
        for threshold in _THRESHOLDS:
            if np.mean(p_noise < threshold + 0.01) > _MOST_NOISE_CLEAN:
                break
            flagged = p >= threshold
            shares = [flagged[chosen].mean() for chosen in self.physiology.values()]
            if (
                max(shares, default=0) <= _MOST_FLAGGED
                and self._flagged_in_af(flagged) <= _MOST_FLAGGED_IN_AF
            ):
                break
        return float(threshold)

    def _measure_others(
        self, flagged: NDArray[np.bool_], p: NDArray[np.float32]
    ) -> dict[str, float]:
        """The thresholds of the further outputs, each of which adds to the flags before it."""
        clean, artifact = (self.steady & (self.label == label) for label in (CLEAN, ARTIFACT))
        figures = {}
        for column, most in enumerate((_MOST_FLAGGED_IF_STEADY, _MOST_ATYPICAL), 1):
            for threshold in _THRESHOLDS:
                with_it = flagged | (p[:, column] >= threshold)
                if with_it[clean].sum() <= most * clean.sum():
                    break
            flagged, name = with_it, OUTPUTS[column]
            figures[f"threshold_{name}"] = threshold
            figures[f"recall_{name}"] = flagged[artifact].sum() / max(artifact.sum(), 1)
        return figures

    def measure(self, predict: Predict) -> dict[str, float]:
        """The thresholds that these records give a model, and its figures there."""
        outputs, of_noise = (np.c_[predict(examples)] for examples in (self.examples, self.noise))
        p, p_noise = outputs[:, 0], of_noise[:, 0]
        threshold = self._threshold(p, p_noise)
        flagged, labelled = p >= threshold, self.label != UNKNOWN
        truth = self.label[labelled] == ARTIFACT
        figures = {
            "threshold": threshold,
            "auroc": roc_auc_score(truth, p[labelled]),
            "f1": f1_score(truth, flagged[labelled]),
            "af_flagged": self._flagged_in_af(flagged),
            **{f"{name}_flagged": flagged[own].mean() for name, own in self.physiology.items()},
            "noise_clean": np.mean(p_noise < threshold),
        }
        if outputs.shape[1] == len(OUTPUTS):
            figures |= self._measure_others(flagged, outputs)
        return {name: round(float(value), 4) for name, value in figures.items()}
