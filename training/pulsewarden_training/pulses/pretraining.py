"""Three ways to train the encoder on pulses without labels.

They follow the outline of Le et al. (arXiv 2401.01013). That paper's details were not at hand, so
the views, the losses' settings and the sizes are our own, and this is no reproduction of it.
"""

import copy
from enum import StrEnum
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from pulsewarden.detectors.pulses.model import PADDING_S
from pulsewarden.dsp.tokens import ENCODERS, INPUT_VERSION, TOKEN_SIZE
from pulsewarden_training.pulses.examples import Examples
from pulsewarden_training.pulses.fitting import Batch, draw_batch, optimise
from pulsewarden_training.pulses.network import PulseTransformer


class Pretraining(StrEnum):
    NONE = "none"
    MASKED = "masked"
    CONTRASTIVE = "contrastive"
    DINO = "dino"


def _view(network: PulseTransformer, batch: Batch) -> Tensor:
    """The pulses' embeddings at another heart rate, with some features and neighbours hidden.

    A view adds nothing that looks like an artifact, or the encoder would learn to ignore those.
    """
    tokens = batch.tokens * (torch.rand_like(batch.tokens) > 0.15)
    tokens[..., ENCODERS[INPUT_VERSION].place_of("duration")] += 0.3 * torch.randn(len(tokens), 1)
    hidden = torch.rand_like(batch.ends_s) < 0.1
    return network.encode(tokens, batch.ends_s.masked_fill(hidden, PADDING_S))[batch.present]


def _projector(width: int, size: int) -> nn.Module:
    return nn.Sequential(nn.Linear(width, 2 * width), nn.ReLU(), nn.Linear(2 * width, size))


class MaskedReconstruction(nn.Module):
    """Restore hidden features, and whole hidden pulses from their neighbours."""

    def __init__(self, network: PulseTransformer) -> None:
        super().__init__()
        self.network = network
        self.decoder = _projector(network.architecture.width, TOKEN_SIZE)

    def forward(self, batch: Batch) -> Tensor:
        hidden = (torch.rand_like(batch.tokens) < 0.35) | (torch.rand_like(batch.ends_s) < 0.15)[
            ..., None
        ]
        restored = self.decoder(self.network.encode(batch.tokens * ~hidden, batch.ends_s))
        errors = nn.functional.smooth_l1_loss(restored, batch.tokens, reduction="none")
        scored = hidden & batch.present[..., None]
        return (errors * scored).sum() / scored.sum()


def info_nce(one: Tensor, other: Tensor, temperature: float, negative_weight: float) -> Tensor:
    """Row k of `one` should pick row k of `other`; the rest count `negative_weight` times."""
    likeness = nn.functional.normalize(one) @ nn.functional.normalize(other).T / temperature
    negatives = 1 - torch.eye(len(one))
    logits = likeness + negatives * torch.tensor(negative_weight).log()
    return nn.functional.cross_entropy(logits, torch.arange(len(one)))


class Contrastive(nn.Module):
    """Tell two views of one pulse from those of others.

    Many of those others are just as clean, so `negative_weight` below 1 pushes them away less.
    """

    def __init__(self, network: PulseTransformer, negative_weight: float) -> None:
        super().__init__()
        self.network, self.negative_weight = network, negative_weight
        self.projector = _projector(network.architecture.width, 32)

    def forward(self, batch: Batch) -> Tensor:
        one, other = (self.projector(_view(self.network, batch)[::3]) for _ in range(2))
        return info_nce(one, other, 0.2, self.negative_weight)


_CLASSES = 128
"""The number of classes that `Dino` sorts its views into."""


class Dino(nn.Module):
    """Match, from a view, what a running average of the network makes of the whole input."""

    centre: Tensor

    def __init__(self, network: PulseTransformer) -> None:
        super().__init__()
        self.network = network
        self.projector = _projector(network.architecture.width, 32)
        self.classes = nn.Linear(32, _CLASSES, bias=False)
        self.teacher = copy.deepcopy(self._student()).requires_grad_(False)
        self.register_buffer("centre", torch.zeros(_CLASSES))

    def _student(self) -> nn.ModuleList:
        return nn.ModuleList([self.network, self.projector, self.classes])

    @staticmethod
    def _cosines(parts: nn.ModuleList, embeddings: Tensor) -> Tensor:
        _, projector, classes = parts
        assert isinstance(classes, nn.Linear)
        unit = nn.functional.normalize
        return unit(projector(embeddings)) @ unit(classes.weight).T

    def forward(self, batch: Batch) -> Tensor:
        teacher, student = self.teacher[0], self._student()
        assert isinstance(teacher, PulseTransformer)
        with torch.no_grad():
            for slow, quick in zip(self.teacher.parameters(), student.parameters(), strict=True):
                slow.lerp_(quick, 0.01)
            whole = teacher.encode(batch.tokens, batch.ends_s)[batch.present]
            taught = self._cosines(self.teacher, whole)
            # Centring keeps one class from taking all pulses; sharpening keeps them from blurring.
            self.centre.lerp_(taught.mean(0), 0.1)
            wanted = ((taught - self.centre) / 0.04).softmax(-1)
        learnt = self._cosines(student, _view(self.network, batch))
        return nn.functional.cross_entropy(learnt / 0.1, wanted)


def pretrain(
    network: PulseTransformer,
    examples: Examples,
    method: Pretraining,
    *,
    steps: int,
    seed: int,
    negative_weight: float = 0.5,
    checkpoint: Path | None = None,
) -> None:
    """Train `network` in place. The examples' targets are not read."""
    task: nn.Module
    match method:
        case Pretraining.NONE:
            return
        case Pretraining.MASKED:
            task = MaskedReconstruction(network)
        case Pretraining.CONTRASTIVE:
            task = Contrastive(network, negative_weight)
        case Pretraining.DINO:
            task = Dino(network)
    places = np.arange(len(examples.excerpt))
    title = f"Pre-training ({method})"
    optimise(
        task,
        lambda rng: task(draw_batch(examples, places, rng)),
        steps=steps,
        seed=seed,
        checkpoint=checkpoint,
        title=title,
    )
