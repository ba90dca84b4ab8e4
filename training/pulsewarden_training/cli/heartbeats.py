"""`pulsewarden-train heartbeats`: measures beat counting, and the ECG's check of pulses."""

from pathlib import Path
from typing import Annotated

import typer

from pulsewarden_training.datasets import DataSet
from pulsewarden_training.ecg.sources import wfdb_records
from pulsewarden_training.figures import publish
from pulsewarden_training.heartbeats import report
from pulsewarden_training.output import writing_to


def command(
    data: Annotated[
        Path, typer.Argument(help="Holds ecg/mitdb, train/icu-alarms and evaluate/capnobase.")
    ],
    out: Annotated[Path, typer.Option(help="Folder for the report.")] = Path("heartbeats"),
    every: Annotated[int, typer.Option(min=1, help="Take only every so many records.")] = 1,
    cases: Annotated[int, typer.Option(min=1, help="Patted signals for each row.")] = 20,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Measure the counting of beats, and the verdicts on pulses with and without the ECG."""
    # The rules were tuned on the 1st, 3rd, 5th... record of MIT-BIH and of the ICU set.
    held_out = slice(1, None, 2 * every)
    marked = wfdb_records(data / "ecg" / "mitdb")[held_out]
    icu, rated = (DataSet.open(data / name) for name in ("train/icu-alarms", "evaluate/capnobase"))
    with writing_to(out):
        tables = {
            "Beats, against MIT-BIH's marks": report.beats_table(marked),
            **report.alarm_tables(icu, icu.records[held_out]),
            "Time flagged as recorded": {
                rated.name: report.flags_row(rated, rated.records[::every]),
                icu.name: report.flags_row(icu, icu.records[held_out]),
            },
            "Patted time flagged, by the hand's rate over the heart's": report.patting_table(
                cases, seed
            ),
        }
        publish({title: figures for title, figures in tables.items() if figures}, out)
    typer.echo(f"Wrote {out}", err=True)
