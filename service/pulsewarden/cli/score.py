"""`pulsewarden score`: recordings to tables of verdicts, with no server."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pulsewarden.batch.alarms import share_out
from pulsewarden.batch.catalogue import find_recordings
from pulsewarden.batch.cluster import Cluster
from pulsewarden.batch.job import Bar, ScoringJob
from pulsewarden.batch.processes import Processes
from pulsewarden.batch.run import BatchRun
from pulsewarden.batch.tables import Format
from pulsewarden.cli import reading
from pulsewarden.cli.progress import progress_bar, say
from pulsewarden.cli.sources import read_options
from pulsewarden.errors import PulsewardenError
from pulsewarden.model_files import find_model
from pulsewarden.scoring import detectors_for
from pulsewarden.scoring.alarm_table import read_alarms
from pulsewarden.scoring.files import Reader
from pulsewarden.verdicts import KINDS, Alarm, Pulse

_LONG_S = 1800
"""A shorter recording is done before a progress bar could be read."""


def command(
    context: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Recordings, or folders, zip and tar archives of them."
        ),
    ],
    kind: Annotated[
        str, typer.Option("--kind", metavar="KIND", help=f"One of {', '.join(KINDS)}.")
    ] = Pulse.kind,
    alarms: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            help="For --kind alarms: a table with the columns record, time_s and type, and "
            "optionally channel, limit and id.",
        ),
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="M", help="transformer, knn or an ONNX file.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write a table for each recording. A second run resumes."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Draw the signal with its verdicts.")
    ] = None,
    channel: reading.Channels = None,
    fs: reading.Fs = None,
    invert: reading.Invert = False,
    record: reading.Record = None,
    time_column: reading.TimeColumn = None,
    time_unit: reading.TimeUnit = None,
    decimal: reading.Decimal = None,
    date_order: reading.DateOrder = None,
    empty_rows: reading.EmptyRows = None,
    with_ecg: Annotated[
        bool, typer.Option("--with-ecg", help="Let the file's ECG check its pulses.")
    ] = False,
    jobs: Annotated[
        int, typer.Option(min=1, metavar="N", help="Score this many recordings at once.")
    ] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Score on a Dask cluster: tcp://...")
    ] = None,
    format: Annotated[Format, typer.Option(help="Of the tables. parquet needs --out.")] = "csv",
    clock: Annotated[
        bool, typer.Option("--clock", help="Add start and end as dates, where the file has them.")
    ] = False,
) -> None:
    """Judge recordings, and give the rows that the service would."""
    # Check a kind or model once here, so that a wrong one is not reported for each file. The
    # defaults need no check, which spares a refused file the wait for the detectors' libraries.
    if model is not None or kind not in KINDS:
        detectors_for(kind, model)
    if kind == Alarm.kind and not alarms:
        raise PulsewardenError(
            "--kind alarms needs --alarms CSV: a table with the columns record, time_s and type"
        )
    if alarms and kind != Alarm.kind:
        raise PulsewardenError(f"--alarms needs --kind alarms, but the kind is {kind}")
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise PulsewardenError(f"--plot is {plot}, but must end in .png, .svg or .pdf")
    if format != "csv" and not out:
        raise PulsewardenError(f"--format {format} writes files: give --out DIR")
    if scheduler and jobs > 1:
        raise PulsewardenError("--jobs is for this machine: with --scheduler, add workers instead")
    model = model and str(find_model(model).absolute())
    reader = Reader(kind, model, tuple(channel or ()), fs, read_options(context), with_ecg)
    catalogue = find_recordings(files, out, kind, alarms)
    if alarms:
        share_out(read_alarms(alarms), catalogue)
    run = BatchRun(ScoringJob(reader, format, clock), catalogue, out, plot, say)
    # Rows printed to the same terminal would garble a progress bar.
    shown = out is not None or not sys.stdout.isatty()

    def bar(duration_s: float) -> Bar:
        return progress_bar(files[0].name, duration_s, shown and duration_s > _LONG_S)

    if run.several or scheduler:
        runner = Cluster(scheduler) if scheduler else Processes(jobs)
        run.spread(runner, progress_bar("Scoring", len(catalogue.recordings), shown))
    else:
        run.here(bar)
    if run.failed:
        raise typer.Exit(1)
