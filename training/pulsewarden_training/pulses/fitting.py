"""Batches of examples, the training loop with its checkpoints, and fine-tuning."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor, nn

from pulsewarden.detectors.pulses.model import MOST_AFTER, PADDING_S, SEQUENCE
from pulsewarden_training.output import progress
from pulsewarden_training.pulses.examples import Examples
from pulsewarden_training.pulses.network import PulseTransformer

_BATCH = 64
_CHECKPOINT_STEPS = 1000


class Batch(NamedTuple):
    tokens: Tensor
    ends_s: Tensor
    targets: Tensor
    """Shape (batch, SEQUENCE), and then the outputs if the examples have that axis."""
    weights: Tensor | None = None

    @property
    def present(self) -> Tensor:
        return self.ends_s > PADDING_S


def gather(examples: Examples, last: NDArray[np.int64]) -> Batch:
    """The sequences that end at the pulses `last`, padded where their excerpt starts."""
    places = last[:, None] + np.arange(1 - SEQUENCE, 1)
    present = (places >= 0) & (examples.excerpt[places.clip(0)] == examples.excerpt[last, None])
    places = places.clip(0)
    ends_s = examples.ends_s[places] - examples.ends_s[last, None]
    targets = examples.targets[places]
    targets[~present] = np.nan
    return Batch(
        torch.from_numpy(examples.tokens[places]).float() * torch.from_numpy(present[..., None]),
        torch.from_numpy(np.where(present, ends_s, PADDING_S)),
        torch.from_numpy(targets),
        torch.from_numpy(examples.weights[places]),
    )


def draw_batch(examples: Examples, places: NDArray[np.int64], rng: Generator) -> Batch:
    """Sequences that end at some of `places`."""
    return gather(examples, rng.choice(places, _BATCH))


def optimise(
    module: nn.Module,
    loss_of: Callable[[Generator], Tensor],
    *,
    steps: int,
    seed: int,
    learning_rate: float = 3e-3,
    checkpoint: Path | None = None,
    title: str = "Training",
) -> None:
    """Train `module` on the loss of a random batch, going on from `checkpoint` if it exists.

    Each step seeds itself, so a resumed run ends with the same weights as an unbroken one.
    """
    trained = [parameter for parameter in module.parameters() if parameter.requires_grad]
    optimiser = torch.optim.AdamW(trained, learning_rate, weight_decay=0.03, fused=True)
    done = 0
    if checkpoint and checkpoint.is_file():
        done = _restore(checkpoint, module, optimiser)
    module.train()
    for step in progress(range(done, steps), title):
        rng = np.random.default_rng([seed, step])
        torch.default_generator.manual_seed(int(rng.integers(2**62)))
        warm_up = min((step + 1) / (0.03 * steps), 1.0)
        optimiser.param_groups[0]["lr"] = (
            learning_rate * warm_up * math.cos(step / steps * math.pi / 2) ** 2
        )
        loss = loss_of(rng)
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(trained, 1.0, foreach=True)
        optimiser.step()
        if checkpoint and ((step + 1) % _CHECKPOINT_STEPS == 0 or step + 1 == steps):
            _save(checkpoint, module, optimiser, step + 1)
    module.eval()


def _save(path: Path, module: nn.Module, optimiser: torch.optim.Optimizer, done: int) -> None:
    arrays = {f"weights/{key}": value for key, value in module.state_dict().items()}
    for index, moments in optimiser.state_dict()["state"].items():
        arrays |= {f"moments/{index}/{key}": value for key, value in moments.items()}
    unfinished = path.with_suffix(".part.npz")
    np.savez(unfinished, done=done, **arrays)
    unfinished.replace(path)


def _restore(path: Path, module: nn.Module, optimiser: torch.optim.Optimizer) -> int:
    weights, state = {}, optimiser.state_dict()
    with np.load(path) as arrays:
        for name, array in arrays.items():
            match name.split("/"):
                case ["weights", key]:
                    weights[key] = torch.from_numpy(array)
                case ["moments", index, key]:
                    state["state"].setdefault(int(index), {})[key] = torch.from_numpy(array)
        done = int(arrays["done"])
    module.load_state_dict(weights)
    optimiser.load_state_dict(state)
    return done


def fine_tune(
    network: PulseTransformer,
    examples: Examples,
    *,
    steps: int,
    seed: int,
    learning_rate: float = 3e-3,
    checkpoint: Path | None = None,
) -> None:
    """Fit the pulses that have a target; the others still serve as their neighbours.

    Outputs beyond those that the examples have targets for are not fitted.
    """

    # Sequences end a little after a labelled pulse, so that it is seen with what follows it.
    with_target = np.flatnonzero(np.isfinite(examples.by_output).any(axis=1))
    places = np.minimum(with_target + 4, _excerpt_ends(examples)[with_target])
    outputs = min(network.architecture.outputs, examples.by_output.shape[1])

    def loss_of(rng: Generator) -> Tensor:
        batch = draw_batch(examples, places, rng)
        weights = batch.targets.isfinite() * (1.0 if batch.weights is None else batch.weights)
        targets, weights = (torch.atleast_3d(x)[..., :outputs] for x in (batch.targets, weights))
        logits = network.all_logits(batch.tokens, batch.ends_s)[..., :outputs]
        losses = nn.functional.binary_cross_entropy_with_logits(
            logits, targets.nan_to_num(), reduction="none"
        )
        loss: Tensor = (losses * weights).sum() / weights.sum().clamp(min=1)
        return loss

    optimise(
        network,
        loss_of,
        steps=steps,
        seed=seed,
        learning_rate=learning_rate,
        checkpoint=checkpoint,
        title="Fine-tuning",
    )


def _excerpt_ends(examples: Examples) -> NDArray[np.int64]:
    """For each pulse, the last pulse of its excerpt."""
    lasts = np.flatnonzero(np.diff(examples.excerpt, append=-1))
    return lasts[np.searchsorted(lasts, np.arange(len(examples.excerpt)))]


@torch.no_grad()
def predict(
    function: Callable[[Tensor, Tensor], Tensor], examples: Examples
) -> NDArray[np.float32]:
    """One row a pulse of `function`: a network for probabilities, its `encode` for embeddings."""
    pulses = np.arange(len(examples.excerpt))
    wanted = np.minimum(pulses // 8 * 8 + 7 + MOST_AFTER, _excerpt_ends(examples))
    lasts, sequence = np.unique(wanted, return_inverse=True)
    parts = []
    for at in range(0, len(lasts), 256):
        batch = gather(examples, lasts[at : at + 256])
        inside = slice(*np.searchsorted(sequence, [at, at + 256]))
        column = pulses[inside] - wanted[inside] + SEQUENCE - 1
        parts.append(function(batch.tokens, batch.ends_s).numpy()[sequence[inside] - at, column])
    return np.concatenate(parts)
