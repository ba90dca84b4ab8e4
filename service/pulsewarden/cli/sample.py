"""`pulsewarden sample`: a recording to try the other commands on."""

from pathlib import Path
from typing import Annotated

import typer

from pulsewarden.cli.progress import say
from pulsewarden.demo import SAMPLE_S, sample_csv
from pulsewarden.errors import PulsewardenError
from pulsewarden.recordings.file_names import is_recording_name


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The CSV file to write.")],
) -> None:
    """Write a few minutes of simulated signal, to try the other commands on."""
    if is_recording_name(file.name) and file.suffix.lower() not in (".csv", ".txt"):
        raise PulsewardenError(f"the sample is CSV, so {file} should end in .csv")
    content = sample_csv().encode()
    try:
        size = file.stat().st_size if file.is_file() else 0
        if size and (size != len(content) or file.read_bytes() != content):
            raise PulsewardenError(f"{file} exists, and may be a real recording: name another")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
    except OSError as error:
        raise PulsewardenError(f"cannot write {file}: {error.strerror}") from error
    say(f"{file}: {SAMPLE_S} s of a simulated child, with two movements and a loose probe")
