"""`pulsewarden-train check`: compares a data set's labels with a second opinion."""

import csv
import math
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from pulsewarden.recordings import csv_text
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.report import table
from pulsewarden_training.labelling.check import (
    Agreement,
    Disagreement,
    against_labeller,
    against_two_sigma,
)
from pulsewarden_training.labelling.pulses import CLASS_NAMES, lack_of_classes


def command(
    folder: Annotated[Path, typer.Argument(metavar="DATA_SET", help="A labelled data set.")],
    against: Annotated[
        Path | None,
        typer.Option(
            help="Another labeller's data set of the same records.", show_default="the 2-sigma rule"
        ),
    ] = None,
) -> None:
    """List, as CSV, the pulses on which a second opinion differs from the labels."""
    data = DataSet.open(folder)
    found = against_labeller(data, DataSet.open(against)) if against else against_two_sigma(data)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(Disagreement._fields)
    writer.writerows(row._replace(record=csv_text(row.record)) for row in found.disagreements)
    typer.echo(_summary(found, "other labeller" if against else "2-sigma rule"), err=True)


def _summary(found: Agreement, second: str) -> str:
    header = ["Pulses", *(f"{second}: {name}" for name in CLASS_NAMES.values())]
    rows = [[f"labelled {name}", *map(str, found.counts[i])] for i, name in CLASS_NAMES.items()]
    kappa = "not defined" if math.isnan(found.kappa) else f"{found.kappa:.3f}"
    lines = [
        table(header, rows),
        f"Agreement: {found.share:.1%} of {found.counts.sum()} pulses. Cohen's kappa: {kappa}.",
        *(
            f"Of those labelled {name}, it agrees on {found.share_of(label):.1%}."
            for label, name in CLASS_NAMES.items()
            if found.counts[label].any()
        ),
    ]
    if lack := lack_of_classes(np.flatnonzero(found.counts.sum(axis=1))):
        lines.append(f"warning: {lack}")
    return "\n".join(lines)
