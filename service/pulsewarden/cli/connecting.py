"""The flags of commands that send to a running service."""

from typing import Annotated

import typer

Key = Annotated[
    str | None,
    typer.Option(
        "--key",
        envvar="PULSEWARDEN_KEY",
        metavar="KEY",
        help="An ingest key. The variable keeps it out of the list of processes.",
    ),
]
