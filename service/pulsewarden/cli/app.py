"""Runs a program whose commands are one module each."""

import sys
from collections.abc import Sequence
from importlib import import_module

import typer

from pulsewarden.errors import PulsewardenError


def run(program: str, summary: str, package: str, commands: Sequence[str]) -> None:
    """Run the command that the command line names.

    Command `a-b` is module `package.a_b`, whose `command` is a function or, where it has
    subcommands, a `typer.Typer`. Only the named one is imported, which keeps start-up short.
    """
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback(help=summary)(lambda: None)
    for name in [name for name in commands if name in sys.argv[1:2]] or commands:
        command = import_module(f"{package}.{name.replace('-', '_')}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    try:
        app(prog_name=program)
    except PulsewardenError as error:
        sys.exit(f"error: {error}")
