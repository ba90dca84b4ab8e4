"""`pulsewarden dead-letters`: lists the packets that workers could not score."""

import json
from datetime import UTC, datetime
from typing import Annotated

import typer

from pulsewarden.cli.options import with_settings
from pulsewarden.cli.progress import say
from pulsewarden.cli.store_access import on_store
from pulsewarden.settings import Settings


@with_settings("data_dir", "redis_url")
def command(
    settings: Settings, limit: Annotated[int, typer.Option(min=1, help="How many.")] = 100
) -> None:
    """List what could not be scored, and why: newest first, one JSON object a line."""
    letters = on_store(settings, lambda store: store.dead_letters(limit))
    if not letters:
        say("There are no dead letters.")
    for letter in letters:
        time = datetime.fromtimestamp(letter.time_s, UTC).isoformat(timespec="milliseconds")
        print(json.dumps({"time": time, "bed": letter.bed, "reason": letter.reason}))
