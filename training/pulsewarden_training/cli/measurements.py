"""`pulsewarden-train measurements`: measures the measurements of pulses and windows."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.report import as_json
from pulsewarden_training.measurements import arrival, landmarks, rmssd, variation
from pulsewarden_training.measurements.marked import marked_pleths
from pulsewarden_training.measurements.pooling import Measures, as_markdown, summarise
from pulsewarden_training.output import writing_to


def command(
    data: Annotated[
        Path,
        typer.Argument(help="Holds landmarks.npz, evaluate/capnobase and arterial/icu-alarms."),
    ],
    out: Annotated[Path, typer.Option(help="Folder for the report.")] = Path("measurements"),
    every: Annotated[int, typer.Option(min=1, help="Take only every so many records.")] = 1,
) -> None:
    """Measure landmarks, RMSSD, arrival times and variation, beside NeuroKit2."""
    marked = marked_pleths(data / "landmarks.npz", every)
    rated, icu = (
        DataSet.open(data / name) for name in ("evaluate/capnobase", "arterial/icu-alarms")
    )

    def tables() -> Iterator[tuple[str, Measures]]:
        yield "Landmarks, against the raters' marks", landmarks.against_raters(marked)
        yield "Sizes, on made pulses", landmarks.on_made_pulses()
        yield "`rmssd_ms`, against the ECG's", rmssd.against_ecg(rated, rated.records[::every])
        yield "`arrival_s`, with a known delay", arrival.with_delays(rated, rated.records[::every])
        yield "`variation`, on made signals", variation.on_made_signals()
        yield (
            "`variation`, against the arterial line's",
            variation.against_arterial_line(icu, icu.records[::every]),
        )

    report, sections = {}, []
    with writing_to(out):
        for title, measures in tables():
            report[title] = summarise(measures)
            sections.append(f"## {title}\n\n{as_markdown(measures, report[title])}\n")
            print(sections[-1], flush=True)
        (out / "report.json").write_text(as_json(report), "utf-8")
        (out / "report.md").write_text("\n".join(sections), "utf-8")
    typer.echo(f"Wrote {out}", err=True)
