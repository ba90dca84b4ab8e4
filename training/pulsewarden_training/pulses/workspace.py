"""A training run's data, and the folder in which it keeps what it has finished."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import torch

from pulsewarden.detectors.pulses.model import OUTPUTS
from pulsewarden.dsp.finder import KIND as FINDER
from pulsewarden.dsp.finder import Finder
from pulsewarden.dsp.tokens import INPUT_VERSION
from pulsewarden.errors import PulsewardenError
from pulsewarden.model_files import find_model
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.output import progress
from pulsewarden_training.pulses.corpus import (
    Labelled,
    add_pressure,
    label,
    open_data_sets,
    read_corpus,
    split,
)
from pulsewarden_training.pulses.examples import Examples, draw_examples
from pulsewarden_training.pulses.finder import export_finder, fit_finder
from pulsewarden_training.pulses.finder_examples import draw_finder_examples
from pulsewarden_training.pulses.network import Architecture, PulseTransformer
from pulsewarden_training.pulses.pretraining import Pretraining, pretrain
from pulsewarden_training.pulses.validation import Validation, require_held_out

FORMAT_VERSION = 2

_FINDER_EXAMPLES_A_STEP = 4
"""A step takes 32, so each is seen about eight times."""


@dataclass(frozen=True)
class Recipe:
    seed: int
    excerpts: int
    pretraining_steps: int
    steps: int
    negative_weight: float
    most_records: int | None = None
    finder_steps: int = 0
    """With none, the shipped finder cuts the pulses."""


class Workspace:
    """Opening a folder again with the same data and recipe goes on where the run stopped."""

    def __init__(
        self, data: Path, folder: Path, recipe: Recipe, arterial: Path | None = None
    ) -> None:
        """`arterial` is a data set that holds the arterial lines of some records in `data`."""
        self.folder, self.recipe = folder, recipe
        self._arterial = DataSet.open(arterial) if arterial else None
        self.data_sets = open_data_sets(data)
        versions = {"format_version": FORMAT_VERSION, "input_version": INPUT_VERSION}
        sources = {"data": str(data.resolve()), "arterial": arterial and str(arterial.resolve())}
        self._claim({**versions, **sources, **vars(recipe)})
        # The network is too small to gain from threads, and one thread always adds in one order.
        torch.set_num_threads(1)
        corpus = read_corpus(self.data_sets, folder / "heartbeats", recipe.most_records)
        if self._arterial:
            corpus = add_pressure(corpus, self._arterial)
        self._to_train_on, self._held_out = split(corpus, recipe.seed)
        require_held_out(self._held_out)

    @property
    def provenance(self) -> dict[str, object]:
        sources = "the ECG and the arterial line" if self._arterial else "the ECG"
        return {
            "data_sets": [data.name for data in self.data_sets],
            "labels": f"rule-labelled from {sources}, with injected artifacts",
            "recipe": vars(self.recipe),
            "trained_on": sorted({item.record.subject for item in self._to_train_on}),
        }

    @cached_property
    def finder_path(self) -> Path:
        recipe, path = self.recipe, self.folder / f"{FINDER}.onnx"
        if not recipe.finder_steps:
            return find_model(FINDER)
        if not path.is_file():
            count = _FINDER_EXAMPLES_A_STEP * recipe.finder_steps
            network = fit_finder(
                draw_finder_examples(self._to_train_on, count, recipe.seed),
                steps=recipe.finder_steps,
                seed=recipe.seed,
                checkpoint=path.with_suffix(".npz"),
            )
            export_finder(network, path, provenance=self.provenance)
        return path

    @cached_property
    def finder(self) -> Finder:
        return Finder(self.finder_path)

    @cached_property
    def training(self) -> list[Labelled]:
        return [
            label(item, self.finder) for item in progress(self._to_train_on, "Labelling by rule")
        ]

    @cached_property
    def validation(self) -> Validation:
        held_out = [label(item, self.finder) for item in self._held_out]
        return Validation.of(held_out, self.recipe.seed, self.finder)

    def _claim(self, settings: Mapping[str, object]) -> None:
        note = self.folder / "run.json"
        earlier = json.loads(note.read_text()) if note.is_file() else settings
        if changed := [key for key in settings if earlier.get(key) != settings[key]]:
            raise PulsewardenError(
                f"{self.folder} holds a run with another {' and '.join(changed)}: "
                "repeat its settings to resume it, or give another --work folder"
            )
        self.folder.mkdir(parents=True, exist_ok=True)
        note.write_text(json.dumps(settings, indent=2))

    @cached_property
    def examples(self) -> Examples:
        path = self.folder / "examples.npz"
        if not path.is_file():
            recipe = self.recipe
            draw_examples(self.training, recipe.excerpts, recipe.seed, self.finder).save(path)
        return Examples.load(path)

    def pretrained(self, method: Pretraining, *, gated: bool) -> PulseTransformer:
        torch.manual_seed(self.recipe.seed)
        network = PulseTransformer(Architecture(gated=gated, outputs=len(OUTPUTS)))
        pretrain(
            network,
            self.examples,
            method,
            steps=self.recipe.pretraining_steps,
            seed=self.recipe.seed,
            negative_weight=self.recipe.negative_weight,
            checkpoint=self.checkpoint("pretrained", method, gated=gated),
        )
        return network

    def checkpoint(self, stage: str, method: Pretraining, *, gated: bool) -> Path:
        return self.folder / f"{stage}-{method}{'-gated' * gated}.npz"
