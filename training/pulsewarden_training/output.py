"""Progress bars and output folders, shared by the commands."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.markup import escape
from rich.progress import track

from pulsewarden.errors import PulsewardenError

T = TypeVar("T")


def progress(items: Sequence[T], description: str) -> Iterable[T]:
    """Iterate with a bar on standard error, if that is a terminal."""
    console = Console(stderr=True)
    return track(
        items, escape(description), console=console, transient=True, disable=not console.is_terminal
    )


@contextmanager
def writing_to(folder: Path) -> Iterator[Path]:
    """Make the folder, and turn a failure to write there into a `PulsewardenError`.

    Enter this context before any long work, so that a bad folder is reported at once.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield folder
    except BrokenPipeError:
        raise  # Standard output was closed. The folder is not at fault.
    except OSError as error:
        raise PulsewardenError(
            f"cannot use {error.filename or folder}: {error.strerror}"
        ) from error
