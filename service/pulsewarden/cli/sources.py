"""What `score` and `replay` both do on opening a recording."""

from collections.abc import Iterable
from pathlib import Path
from typing import cast

import typer

from pulsewarden.cli.progress import say
from pulsewarden.recordings import ReadOptions, Signal


def read_options(context: typer.Context) -> ReadOptions:
    """The command's flags that say how to read a file. It must have them all."""
    return cast(ReadOptions, {name: context.params[name] for name in ReadOptions.__annotations__})


def say_warnings(file: Path, signals: Iterable[Signal]) -> None:
    for warning in dict.fromkeys(warning for signal in signals for warning in signal.warnings):
        say(f"warning: {file}: {warning}")
