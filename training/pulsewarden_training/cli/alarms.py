"""`pulsewarden-train alarms`: tests the rules for readings on true and false monitor alarms."""

import csv
from pathlib import Path
from typing import Annotated

import typer

from pulsewarden.recordings import csv_text
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.figures import publish
from pulsewarden_training.output import progress, writing_to
from pulsewarden_training.trends.alarms import answer, read_alarms, subjects_trained_on, tabulate


def command(
    folder: Annotated[
        Path, typer.Argument(help="A data set with the columns alarm, alarm_was and alarm_at_s.")
    ],
    out: Annotated[Path, typer.Option(help="Folder for the report.")] = Path("alarms"),
    ecg: Annotated[bool, typer.Option(help="Send the ECG as well as the pleth.")] = True,
) -> None:
    """Give the heart rate that each alarm implies, and count how often it is contradicted."""
    data = DataSet.open(folder)
    alarms, seen = read_alarms(data), subjects_trained_on()
    with writing_to(out):
        answers = [answer(data, alarm, with_ecg=ecg) for alarm in progress(alarms, "Judging")]
        parts = {
            title: [each for each in answers if (each.alarm.record.subject in seen) == was_seen]
            for title, was_seen in (("Held-out subjects", False), ("Training subjects", True))
        }
        publish({title: tabulate(part) for title, part in parts.items() if part}, out)
        with (out / "alarms.csv").open("w", encoding="utf-8", newline="") as file:
            table = csv.writer(file, lineterminator="\n")
            table.writerow(["record", "alarm", "was_true", "trained_on", "verdict", "reason"])
            for (record, kind, was_true, _), item in answers:
                facts = csv_text(record.name), kind, was_true, record.subject in seen
                table.writerow([*facts, item.verdict, item.reason])
    typer.echo(f"Wrote {out}", err=True)
