"""`pulsewarden-train alarms`: tests the service's findings on true and false monitor alarms."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from pulsewarden.verdicts import Alarm
from pulsewarden_training.alarms import report
from pulsewarden_training.alarms.cases import read_cases
from pulsewarden_training.alarms.plots import draw_alarm
from pulsewarden_training.alarms.trial import AlarmTrial
from pulsewarden_training.figures import Figures, publish
from pulsewarden_training.output import progress, writing_to
from pulsewarden_training.trends.alarms import answer, subjects_trained_on, with_implied_rates


def command(
    folders: Annotated[
        list[Path],
        typer.Argument(
            help="Data sets with the columns alarm, alarm_was and alarm_at_s. "
            "Records of the same name are merged."
        ),
    ],
    out: Annotated[Path, typer.Option(help="Folder for the report.")] = Path("alarms"),
    ecg: Annotated[bool, typer.Option(help="Send the ECG as well as the other waves.")] = True,
    model: Annotated[str | None, typer.Option(help="An alarm model in place of ours.")] = None,
    readings: Annotated[
        bool, typer.Option(help="Send the heart rate that each alarm implies, in its place.")
    ] = False,
) -> None:
    """Judge recorded alarms, count the findings, and plot each true alarm that is contradicted."""
    cases = read_cases(folders)
    with writing_to(out):
        if readings:
            cases, seen = with_implied_rates(cases), subjects_trained_on()
            answers = [answer(case, with_ecg=ecg) for case in progress(cases, "Judging")]
        else:
            trial = AlarmTrial(model, with_ecg=ecg)
            answers, seen = [trial.answer(c) for c in progress(cases, "Judging")], trial.trained_on
        tables: dict[str, Figures] = {}
        for title, was_seen in (("Held-out subjects", False), ("Training subjects", True)):
            if part := [a for a in answers if (a.case.record.subject in seen) == was_seen]:
                tables[title] = report.shares(part)
                if not readings:
                    tables[f"{title}: findings"] = report.findings(part)
                    tables[f"{title}: challenge score"] = report.scores(part)
        publish(tables, out)
        report.write_answers(answers, seen, out / "alarms.csv")
        _draw_misses(answers, out / "contradicted")
    typer.echo(f"Wrote {out}", err=True)


def _draw_misses(answers: Sequence[report.Answer], folder: Path) -> None:
    for earlier in folder.glob("*.png"):
        earlier.unlink()
    for each in answers:
        case, item = each.case, each.item
        if case.was_true and each.is_contradicted:
            evidence = item.evidence if isinstance(item, Alarm) else ""
            title = f"{case.record.name}: a true {case.kind} was contradicted. {evidence}"
            path = folder / f"{quote(case.record.name, safe='')}.png"
            draw_alarm(case.signals(), case.at_s, title, path)
