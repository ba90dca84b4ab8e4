"""Makes the shipped beat finder and both pulse models."""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from pulsewarden.detectors.pulses.model import OUTPUTS
from pulsewarden_training.pulses.fitting import fine_tune, predict
from pulsewarden_training.pulses.knn import export_knn, fit_knn
from pulsewarden_training.pulses.network import export_network
from pulsewarden_training.pulses.pretraining import Pretraining
from pulsewarden_training.pulses.workspace import Workspace

_PROTOTYPES = 1024


def build_models(
    work: Workspace, out: Path, method: Pretraining, *, gated: bool
) -> Iterator[tuple[Path, dict[str, float]]]:
    """Yield each file as it is written, with its thresholds and its held-out figures."""
    recipe, validation, provenance = work.recipe, work.validation, work.provenance
    if recipe.finder_steps:
        out.mkdir(parents=True, exist_ok=True)
        yield Path(shutil.copy(work.finder_path, out)), {}

    knn = fit_knn(work.examples, _PROTOTYPES, recipe.seed)
    figures = validation.measure(partial(predict, knn.probabilities))
    path = out / "knn.onnx"
    export_knn(
        knn,
        path,
        threshold=figures["threshold"],
        provenance=provenance | {"held_out": figures},
        other_thresholds=_other_thresholds(figures),
    )
    yield path, figures

    network = work.pretrained(method, gated=gated)
    checkpoint = work.checkpoint("tuned", method, gated=gated)
    fine_tune(network, work.examples, steps=recipe.steps, seed=recipe.seed, checkpoint=checkpoint)
    figures = validation.measure(partial(predict, network.probabilities))
    path = out / "transformer.onnx"
    export_network(
        network,
        path,
        name=path.stem,
        threshold=figures["threshold"],
        provenance=provenance | {"pretraining": method, "held_out": figures},
        other_thresholds=_other_thresholds(figures),
    )
    yield path, figures


def _other_thresholds(figures: dict[str, float]) -> dict[str, float]:
    return {name: figures[f"threshold_{name}"] for name in OUTPUTS[1:]}
