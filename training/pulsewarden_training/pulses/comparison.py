"""Does pre-training help? Each method against training from scratch, as labels grow scarce."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pulsewarden_training.pulses.examples import Examples
from pulsewarden_training.pulses.fitting import fine_tune, predict
from pulsewarden_training.pulses.pretraining import Pretraining
from pulsewarden_training.pulses.workspace import Workspace

LABEL_SHARES = (0.025, 0.05, 0.1, 1.0)


class Result(NamedTuple):
    method: Pretraining
    gated: bool
    label_share: float
    figures: dict[str, float]


def keep_labels(examples: Examples, share: float, seed: int) -> Examples:
    """Only a share of the records keep their labels, for all that was drawn from them.

    Thinning out pulses instead would hide little: each record is drawn many times over.
    """
    sources = np.random.default_rng(seed).permutation(np.unique(examples.source))
    kept = np.isin(examples.source, sources[: max(round(share * len(sources)), 1)])
    targets = examples.targets.copy()
    targets[~kept] = np.nan
    return replace(examples, targets=targets)


def compare(work: Workspace) -> Iterator[Result]:
    """Every run gets the same steps. With all labels, each method is also run without the gate."""
    recipe = work.recipe
    for method in Pretraining:
        for gated, share in [*((True, share) for share in LABEL_SHARES), (False, 1.0)]:
            network = work.pretrained(method, gated=gated)
            fine_tune(
                network,
                keep_labels(work.examples, share, recipe.seed),
                steps=recipe.steps,
                seed=recipe.seed,
                checkpoint=work.checkpoint(f"share{share * 1000:.0f}", method, gated=gated),
            )
            yield Result(method, gated, share, work.validation.measure(partial(predict, network)))
