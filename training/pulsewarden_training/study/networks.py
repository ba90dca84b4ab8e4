"""The study's three neural networks. Each sees one pulse alone, as in the paper.

The paper gives the size of only the MLP. The other two are small enough for a processor.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.optim.swa_utils import update_bn

from pulsewarden.signals import Floats
from pulsewarden_training.evaluation.judgement import Ints
from pulsewarden_training.labelling.propagation import Points

_POINTS = 256
_BATCH = 64
_LEARNING_RATE = 2e-3


def mlp() -> nn.Module:
    layers = [
        nn.Sequential(nn.Linear(before, after), nn.ReLU())
        for before, after in pairwise([_POINTS, 500, 500, 500])
    ]
    return nn.Sequential(*layers, nn.Linear(500, 1))


def fcn() -> nn.Module:
    """The time-series FCN of Wang et al. 2017 (docs/studies.md) at a quarter of its width.

    The first layer takes every fourth step, which loses nothing of a pulse filtered at 5 Hz.
    """
    blocks = [
        nn.Sequential(nn.Conv1d(before, after, size, stride), nn.BatchNorm1d(after), nn.ReLU())
        for before, after, size, stride in ((1, 32, 8, 4), (32, 64, 5, 1), (64, 32, 3, 1))
    ]
    pool = nn.AdaptiveAvgPool1d(1)
    return nn.Sequential(nn.Unflatten(1, (1, -1)), *blocks, pool, nn.Flatten(), nn.Linear(32, 1))


class Transformer(nn.Module):
    """Two encoder layers over a pulse's 16 patches of 16 points."""

    def __init__(self, patch: int = 16, width: int = 32) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Unflatten(1, (-1, patch)), nn.Linear(patch, width))
        self.position = nn.Parameter(0.2 * torch.randn(_POINTS // patch, width))
        layer = nn.TransformerEncoderLayer(width, 4, 2 * width, dropout=0.0, batch_first=True)
        self.encoder = nn.TransformerEncoder(layer, 2)
        self.head = nn.Linear(width, 1)

    def forward(self, forms: Tensor) -> Tensor:
        logits: Tensor = self.head(self.encoder(self.embed(forms) + self.position).mean(dim=1))
        return logits


def train(
    build: Callable[[], nn.Module], forms: Points, classes: Ints, epochs: int, seed: int
) -> Iterator[Callable[[Points], Floats]]:
    """Train a new network. After each epoch, yield a function from pulses to `p_artifact`."""
    torch.manual_seed(seed)
    network = build()
    inputs, targets = torch.tensor(forms), torch.tensor(classes, dtype=torch.float32)
    orders = [torch.randperm(len(inputs)).split(_BATCH) for _ in range(epochs)]
    shuffled = inputs[torch.randperm(len(inputs))]
    optimiser = torch.optim.AdamW(network.parameters(), fused=True)
    steps = sum(map(len, orders))
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _LEARNING_RATE, steps + 1)

    @torch.no_grad()
    def score(pulses: Points) -> Floats:
        # After few steps, batch normalisation's running statistics still lag behind the weights.
        update_bn(shuffled.split(512), network)
        network.eval()
        logits = torch.cat([network(part) for part in torch.tensor(pulses).split(512)])
        return logits[:, 0].double().sigmoid().numpy()

    for batches in orders:
        network.train()
        for rows in batches:
            logits = network(inputs[rows])[:, 0]
            optimiser.zero_grad()
            nn.functional.binary_cross_entropy_with_logits(logits, targets[rows]).backward()
            optimiser.step()
            schedule.step()
        yield score
