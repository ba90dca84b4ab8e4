"""A training run's data, and the folder in which it keeps what it has finished."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import torch

from pulsewarden.dsp.tokens import INPUT_VERSION
from pulsewarden.errors import PulsewardenError
from pulsewarden_training.pulses.corpus import Labelled, load_corpus, open_data_sets, split
from pulsewarden_training.pulses.examples import Examples, draw_examples
from pulsewarden_training.pulses.network import Architecture, PulseTransformer
from pulsewarden_training.pulses.pretraining import Pretraining, pretrain
from pulsewarden_training.pulses.validation import Validation

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Recipe:
    seed: int
    excerpts: int
    pretraining_steps: int
    steps: int
    negative_weight: float
    most_records: int | None = None


class Workspace:
    """Opening a folder again with the same data and recipe goes on where the run stopped."""

    def __init__(self, data: Path, folder: Path, recipe: Recipe) -> None:
        self.folder, self.recipe = folder, recipe
        self.data_sets = open_data_sets(data)
        versions = {"format_version": FORMAT_VERSION, "input_version": INPUT_VERSION}
        self._claim({**versions, "data": str(data.resolve()), **vars(recipe)})
        # The network is too small to gain from threads, and one thread always adds in one order.
        torch.set_num_threads(1)
        corpus = load_corpus(self.data_sets, folder / "heartbeats", recipe.most_records)
        self.training: list[Labelled]
        self.training, held_out = split(corpus, recipe.seed)
        self.validation = Validation.of(held_out, recipe.seed)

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
            draw_examples(self.training, self.recipe.excerpts, self.recipe.seed).save(path)
        return Examples.load(path)

    def pretrained(self, method: Pretraining, *, gated: bool) -> PulseTransformer:
        torch.manual_seed(self.recipe.seed)
        network = PulseTransformer(Architecture(gated=gated))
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
