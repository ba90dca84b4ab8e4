"""`pulsewarden labels`: recordings in to be labelled, and labels out as a data set."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from pulsewarden.cli import reading
from pulsewarden.cli.connecting import Key
from pulsewarden.cli.options import with_settings
from pulsewarden.cli.progress import say
from pulsewarden.cli.sources import read_options, say_warnings
from pulsewarden.cli.store_access import audited, on_store
from pulsewarden.client import DEFAULT_URL, Client, ServiceError
from pulsewarden.errors import PulsewardenError
from pulsewarden.labelling import export as exporting
from pulsewarden.labelling.files import bed_of, packets_to_label, read_to_label, subject_of
from pulsewarden.settings import Settings
from pulsewarden.store.labels.label_store import LabelStore

command = typer.Typer(
    help="Load recordings to label in the ward view, and export labels.", no_args_is_help=True
)


@command.command()
def load(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings.")],
    url: Annotated[str, typer.Option("--url", metavar="URL", help="The service.")] = DEFAULT_URL,
    subject: Annotated[
        str | None,
        typer.Option(
            metavar="ID", help="Whose they are. By default a records.csv beside them tells."
        ),
    ] = None,
    key: Key = None,
    channel: reading.Channel = None,
    ecg: Annotated[
        str | None, typer.Option(metavar="NAME", help="The ECG lead to show beside the pleth.")
    ] = None,
    fs: reading.Fs = None,
    invert: reading.Invert = False,
    record: reading.Record = None,
    time_column: reading.TimeColumn = None,
    time_unit: reading.TimeUnit = None,
    decimal: reading.Decimal = None,
    date_order: reading.DateOrder = None,
    empty_rows: reading.EmptyRows = None,
) -> None:
    """Give each recording a bed of its name in a running service, to be labelled there."""
    options = read_options(context)
    beds = {file: bed_of(file, record) for file in files}
    bed, times = Counter(beds.values()).most_common(1)[0]
    if times > 1:
        raise PulsewardenError(f"{times} of the files would be the bed {bed!r}: rename all but one")
    with Client(url, key) as client:
        for file, bed in beds.items():
            if _has_bed(client, bed):
                say(f"{file}: skipped, since the service has a bed {bed!r} already")
                continue
            signals = read_to_label(file, channel, ecg, fs, options)
            say_warnings(file, signals)
            client.send_packets(packets_to_label(signals, bed, subject or subject_of(file, record)))
            names = " and ".join(signal.name for signal in signals)
            say(f"{file}: {signals[0].duration_s:,.0f} s of {names} are now the bed {bed!r}")
    say(f"Label them at {url.rstrip('/')}/#queue")


@command.command()
@with_settings("data_dir", "redis_url")
def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    settings: Settings,
    author: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this author's labels.")
    ] = None,
) -> None:
    """Write the labels and their signal as a data set that `pulsewarden-train` reads."""
    writing = audited(
        lambda store: exporting.export(LabelStore(store), folder, author),
        "labels exported",
        folder=str(folder.absolute()),
    )
    summary = on_store(settings, writing)
    subjects, seconds = summary.subjects, summary.seconds
    say(
        f"{folder}: {seconds['clean']:,.1f} s clean and {seconds['artifact']:,.1f} s artifact. "
        f"Records: {len(subjects)}. Subjects: {len(set(subjects.values()))}."
    )
    if summary.atypical_s:
        say(f"Of the clean time, {summary.atypical_s:,.1f} s are labelled as not typical.")
    if summary.disputed_s:
        say(f"warning: {summary.disputed_s:,.1f} s are left out, since authors disagree on them")
    for label, total_s in seconds.items():
        if not total_s:
            say(f"warning: nothing is labelled {label}, and a model needs both classes to learn")


@command.command()
@with_settings("data_dir", "redis_url")
def erase(
    bed: Annotated[str, typer.Argument(metavar="BED")],
    settings: Settings,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False,
) -> None:
    """Delete all of a bed's labels and their signal for good. A discharge keeps them."""
    if not yes:
        typer.confirm(f"Delete every author's labels of {bed!r} for good?", abort=True)
    erasing = audited(lambda store: LabelStore(store).erase(bed), "labels erased", bed=bed)
    if not (count := on_store(settings, erasing)):
        raise PulsewardenError(f"the bed {bed!r} has no labels")
    say(f"Labels erased: {count}.")


def _has_bed(client: Client, bed: str) -> bool:
    try:
        return bool(client.bed(bed))
    except ServiceError as error:
        if error.status in (403, 404):  # a key that may not read, or a new bed
            return False
        raise
