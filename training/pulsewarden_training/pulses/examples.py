"""Draws training examples: excerpts of the corpus, varied and spoilt, as tokens with targets."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pulsewarden.detectors.pulses.model import OUTPUTS
from pulsewarden.dsp.finder import Finder
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats
from pulsewarden_training.output import progress
from pulsewarden_training.pulses.artifacts import pulseless
from pulsewarden_training.pulses.corpus import Labelled
from pulsewarden_training.pulses.excerpts import Excerpts
from pulsewarden_training.pulses.table import PulseTable, find_pulses
from pulsewarden_training.pulses.targets import targets_of

_NOISE_SHARE, _SPOILT_SHARE = 0.08, 0.5


@dataclass(frozen=True)
class Examples:
    """The pulses of many excerpts, end to end."""

    tokens: NDArray[np.float16]
    ends_s: NDArray[np.float32]
    targets: NDArray[np.float32]
    """From 0, clean, to 1, artifact. NaN is no label. Shape (n,) for `p_artifact` alone, or
    (n, outputs) in the order of the model's outputs."""
    excerpt: NDArray[np.int32]
    source: NDArray[np.int32]
    """Which record each pulse comes from."""
    weights: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))
    """How much each target counts in the loss. All count alike, unless this is given."""

    def __post_init__(self) -> None:
        if not self.weights.size:
            object.__setattr__(self, "weights", np.ones_like(self.targets))

    @classmethod
    def of(cls, pulses: PulseTable, targets: Floats, excerpt: int = 0, source: int = 0) -> Self:
        return cls(
            pulses.tokens.astype(np.float16),
            pulses.end_s.astype(np.float32),
            targets.astype(np.float32),
            np.full(len(pulses), excerpt, np.int32),
            np.full(len(pulses), source, np.int32),
        )

    @property
    def by_output(self) -> NDArray[np.float32]:
        """`targets`, always of shape (n, outputs)."""
        return self.targets if self.targets.ndim == 2 else self.targets[:, None]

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


def draw_examples(
    corpus: Sequence[Labelled], excerpts: int, seed: int, finder: Finder | None = None
) -> Examples:
    """With a target for each of the model's outputs."""
    rng = np.random.default_rng(seed)
    drawn, parts = Excerpts(corpus, rng), []
    for place in progress(range(excerpts), "Drawing excerpts"):
        if rng.random() < _NOISE_SHARE:
            noise = find_pulses(pulseless(rng, int(rng.integers(15, 50)) * FS), FS, finder=finder)
            targets = np.ones((len(noise), len(OUTPUTS)))
            parts.append(Examples.of(noise, targets, place, int(rng.integers(len(corpus)))))
            continue
        excerpt = drawn.draw(_SPOILT_SHARE)
        pulses = find_pulses(excerpt.shown, FS, finder=finder)
        targets, weights = targets_of(pulses, excerpt, corpus[excerpt.source])
        examples = Examples.of(pulses, targets, place, excerpt.source)
        parts.append(replace(examples, weights=weights.astype(np.float32)))
    return Examples.join(parts)
