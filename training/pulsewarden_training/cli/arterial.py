"""`pulsewarden-train arterial`: measures the verdicts on arterial pressure."""

from pathlib import Path
from typing import Annotated

import typer

from pulsewarden.verdicts import Verdict
from pulsewarden_training.arterial import patients, report
from pulsewarden_training.arterial.plots import draw_spans
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.figures import publish
from pulsewarden_training.output import writing_to

_DRAWN = 24


def command(
    data: Annotated[
        Path, typer.Argument(help="Holds arterial/line-faults and arterial/icu-alarms.")
    ],
    out: Annotated[Path, typer.Option(help="Folder for the report.")] = Path("arterial"),
) -> None:
    """Measure the verdicts on faults of a line, on real collapses and on made patients."""
    faults, icu = (DataSet.open(data / "arterial" / name) for name in ("line-faults", "icu-alarms"))
    with writing_to(out):
        labelled, alarms = report.judge_labels(faults), report.judge_true_alarms(icu)
        tables = {
            "Labelled time that is clean": {
                kind: report.share_row(spans, Verdict.CLEAN) for kind, spans in labelled.items()
            },
            f"The {report.BEFORE_ALARM_S:g} s before true alarms": {
                verdict.value: report.share_row(alarms, verdict) for verdict in Verdict if alarms
            },
            "Seconds of artifact in a made patient's trouble": report.troubles_table(),
            "Largest error of a made adult's beat at 125 Hz, in mmHg": {
                f"{bpm} bpm": report.largest_errors(bpm, patients.AGES["adult"], 125)
                for bpm in patients.RATES_BPM
            },
        }
        publish({title: figures for title, figures in tables.items() if figures}, out)
        draw_spans([span for spans in labelled.values() for span in spans], out / "labelled.png")
        alarms.sort(key=lambda span: -span.seconds(Verdict.ARTIFACT))
        draw_spans(alarms[:_DRAWN], out / "true-alarms.png")
    typer.echo(f"Wrote {out}", err=True)
