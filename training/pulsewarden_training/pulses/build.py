"""Makes both shipped pulse models."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from pulsewarden_training.pulses.fitting import fine_tune, predict
from pulsewarden_training.pulses.knn import export_knn, fit_knn
from pulsewarden_training.pulses.network import export_network
from pulsewarden_training.pulses.pretraining import Pretraining
from pulsewarden_training.pulses.workspace import Workspace

_PROTOTYPES = 1024


def build_models(
    work: Workspace, out: Path, method: Pretraining, *, gated: bool
) -> Iterator[tuple[Path, dict[str, float]]]:
    """Yield each file as it is written, with its threshold and its held-out figures."""
    recipe, validation = work.recipe, work.validation
    provenance = {
        "data_sets": [data.name for data in work.data_sets],
        "labels": "rule-labelled from the ECG, with injected artifacts",
        "recipe": vars(recipe),
        "trained_on": sorted({item.record.subject for item in work.training}),
    }

    knn = fit_knn(work.examples, _PROTOTYPES, recipe.seed)
    figures = validation.measure(partial(predict, knn))
    path = out / "knn.onnx"
    export_knn(
        knn, path, threshold=figures["threshold"], provenance=provenance | {"held_out": figures}
    )
    yield path, figures

    network = work.pretrained(method, gated=gated)
    checkpoint = work.checkpoint("tuned", method, gated=gated)
    fine_tune(network, work.examples, steps=recipe.steps, seed=recipe.seed, checkpoint=checkpoint)
    figures = validation.measure(partial(predict, network))
    path = out / "transformer.onnx"
    export_network(
        network,
        path,
        name=path.stem,
        threshold=figures["threshold"],
        provenance=provenance | {"pretraining": method, "held_out": figures},
    )
    yield path, figures
