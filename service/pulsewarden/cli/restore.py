"""`pulsewarden restore`: restores what `pulsewarden backup` wrote."""

from pathlib import Path
from typing import Annotated

import typer

from pulsewarden.backup import restore
from pulsewarden.cli.options import with_settings
from pulsewarden.settings import Settings


@with_settings("data_dir", "redis_url", "archive_url")
def command(
    settings: Settings, folder: Annotated[Path, typer.Argument(help="What `backup` wrote.")]
) -> None:
    """Make a new data folder of a backup. With --redis-url, restore only the archive."""
    folder = folder.expanduser()
    data_dir = None if settings.redis_url else settings.data_dir.expanduser()
    manifest = restore(folder, settings.archive_location, data_dir)
    print(f"Restored {len(manifest.archive)} files of the archive.")
    if data_dir:
        print(f"Restored the store. Start `pulsewarden serve` on {data_dir}.")
    else:
        snapshots = ", ".join(str(folder / name) for name in manifest.snapshots)
        print(f"Before you start the service, load your Redis from {snapshots}.")
