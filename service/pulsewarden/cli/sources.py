"""Helpers of the commands that read recordings: their reading options and their warnings."""

from collections.abc import Iterable
from pathlib import Path
from typing import cast

import typer

from pulsewarden.cli.progress import say
from pulsewarden.recordings import ReadOptions, Signal


def read_options(context: typer.Context) -> ReadOptions:
    """Collect the flags that say how to read a file. The command must have all of them."""
    return cast(ReadOptions, {name: context.params[name] for name in ReadOptions.__annotations__})


def say_warnings(file: Path, signals: Iterable[Signal]) -> None:
    for warning in dict.fromkeys(warning for signal in signals for warning in signal.warnings):
        say(f"warning: {file}: {warning}")
