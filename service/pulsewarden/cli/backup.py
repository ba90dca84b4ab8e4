"""`pulsewarden backup`: copies the store and the archive to a folder."""

from pathlib import Path
from typing import Annotated

import typer

from pulsewarden.backup import back_up
from pulsewarden.cli.options import with_settings
from pulsewarden.cli.store_access import audited, on_store
from pulsewarden.settings import Settings


@with_settings("data_dir", "redis_url", "archive_url")
def command(
    settings: Settings, folder: Annotated[Path, typer.Argument(help="A new or empty folder.")]
) -> None:
    """Copy Redis and the archive as of one moment, whether or not the service is running."""
    folder = folder.expanduser()
    action = audited(lambda store: back_up(store, folder), "backup taken", to=str(folder))
    manifest = on_store(settings, action)
    print(f"Backed up Redis and {len(manifest.archive)} files of the archive to {folder}.")
