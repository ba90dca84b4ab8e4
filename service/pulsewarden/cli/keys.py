"""`pulsewarden keys`: adds, lists and revokes access keys."""

import sys
import time
from typing import Annotated

import typer

from pulsewarden.api.access import KEY_CACHE_S, Role
from pulsewarden.api.payloads.times import format_time
from pulsewarden.cli.options import with_settings
from pulsewarden.cli.progress import say
from pulsewarden.cli.store_access import audited, on_store
from pulsewarden.settings import Settings

command = typer.Typer(help="Make, list and revoke access keys.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="Who holds the key, as the audit log will name them.")]
_ROLES = "ingest sends packets; read reads; label reads and labels; admin may also erase."


@command.command()
@with_settings("data_dir", "redis_url")
def add(name: Name, role: Annotated[Role, typer.Option(help=_ROLES)], settings: Settings) -> None:
    """Make a key and print it. From the first key on, every data route needs one."""
    adding = audited(
        lambda store: store.keys.add(name, role.value), "key added", holder=name, role=role.value
    )
    secret = on_store(settings, adding, create=True)
    time.sleep(KEY_CACHE_S)
    print(secret)
    if sys.stdout.isatty():
        say("Keep it safe: only its hash is stored, so it cannot be shown again.")


@command.command("list")
@with_settings("data_dir", "redis_url")
def list_keys(settings: Settings) -> None:
    """List each key's name, role and time of making."""
    keys = on_store(settings, lambda store: store.keys.list())
    width = max((len(key.name) for key in keys), default=0)
    for key in keys:
        print(f"{key.name:<{width}}  {key.role:<6}  {format_time(key.created_s)}")
    if not keys:
        say("No key is defined.")


@command.command()
@with_settings("data_dir", "redis_url")
def revoke(name: Name, settings: Settings) -> None:
    """Revoke a key. It stops working at once, on open WebSockets too."""
    on_store(settings, audited(lambda store: store.keys.revoke(name), "key revoked", holder=name))
    time.sleep(KEY_CACHE_S)
    say(f"Revoked {name}.")
