"""`pulsewarden-train spread`: propagates a few labels to every pulse of a data set."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from pulsewarden.detectors.pulses import DEFAULT_MODEL
from pulsewarden.errors import PulsewardenError
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.measures import ONE_SUBJECT
from pulsewarden_training.evaluation.truth import ARTIFACT, CLEAN, UNKNOWN
from pulsewarden_training.labelling.propagation import Points
from pulsewarden_training.labelling.spread import Spread, spread_labels, write_data_set
from pulsewarden_training.output import writing_to
from pulsewarden_training.pulses.table import PulseTable


class SpreadSpace(StrEnum):
    EMBEDDINGS = "embeddings"
    PULSES = "pulses"


def command(
    folder: Annotated[Path, typer.Argument(metavar="DATA_SET", help="A partly labelled data set.")],
    out: Annotated[Path, typer.Option(help="A new folder for the data set with all its labels.")],
    on: Annotated[
        SpreadSpace, typer.Option(help="Compare the Transformer's embeddings, or raw pulses.")
    ] = SpreadSpace.EMBEDDINGS,
    model: Annotated[str, typer.Option(help="The Transformer that embeds.")] = DEFAULT_MODEL,
) -> None:
    """Spread a few labels to every pulse. The new labels are marked model-labelled."""
    data = DataSet.open(folder)
    if out.resolve().is_relative_to(folder.resolve()):
        raise PulsewardenError(f"{out} is in the data set itself: give --out a new folder")
    with writing_to(out):
        if any(out.iterdir()):
            raise PulsewardenError(f"{out} is not empty and may hold labels: give a new folder")
        spread = spread_labels(data, _embedder(model) if on == SpreadSpace.EMBEDDINGS else None)
        write_data_set(data, spread.labels, out)
    print(_summary(spread))
    typer.echo(f"Wrote {out}", err=True)


def _embedder(model: str) -> Callable[[PulseTable], Points]:
    # Imported here because raw pulses need no torch, which takes seconds and 300 MB.
    from pulsewarden_training.pulses.examples import Examples
    from pulsewarden_training.pulses.fitting import predict
    from pulsewarden_training.pulses.network import load_network

    network = load_network(model)

    def embed(pulses: PulseTable) -> Points:
        if not len(pulses):
            return np.empty((0, network.architecture.width), np.float32)
        return predict(network.encode, Examples.of(pulses, np.full(len(pulses), np.nan)))

    return embed


def _summary(spread: Spread) -> str:
    new = spread.classes[spread.given == UNKNOWN]
    lines = [
        f"Pulses: {len(spread.given):,}. Labelled before: {len(spread.given) - len(new):,}.",
        f"Model-labelled: {np.sum(new == CLEAN):,} clean, {np.sum(new == ARTIFACT):,} artifact. "
        f"Like no labelled pulse, and left without a label: {np.sum(new == UNKNOWN):,}.",
    ]
    if test := spread.self_test:
        lines.append(
            f"With the labels of {test.count.sum():,} pulses hidden, spreading got "
            f"{1 - test.error_rate(ONE_SUBJECT):.1%} of them right "
            f"(F1 for artifact: {test.f1(ONE_SUBJECT):.2f})."
        )
        false_flags, misses = test.false_flags(ONE_SUBJECT), 1 - test.recall(ONE_SUBJECT)
        errors = {"Clean pulses flagged": false_flags, "Artifact missed": misses}
        lines += [f"{name}: {share:.1%}." for name, share in errors.items() if np.isfinite(share)]
    else:
        lines.append("The labels are too few to hide some and test the spreading on them.")
    return "\n".join(lines)
