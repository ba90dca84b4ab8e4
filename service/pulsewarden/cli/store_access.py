"""Lets a command work on the store, whether or not the service is running."""

import asyncio
import os
import pwd
import socket
import sys
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

from pulsewarden.embedded import ensure_server
from pulsewarden.errors import PulsewardenError
from pulsewarden.settings import Settings
from pulsewarden.store import Store, open_store
from pulsewarden.store.admin.audit import Actor, Audit

T = TypeVar("T")


def on_store(
    settings: Settings, action: Callable[[Store], Awaitable[T]], *, create: bool = False
) -> T:
    """Run `action` on the Redis or the data folder that `settings` name."""

    async def run(url: str) -> T:
        async with open_store(url, settings.limits) as store:
            return await action(store)

    source: AbstractContextManager[str]
    if settings.redis_url:
        source = nullcontext(settings.redis_url.get_secret_value())
    elif create or settings.data_dir.expanduser().is_dir():
        source = ensure_server(settings.data_dir)
    else:
        raise PulsewardenError(
            f"there is no data folder {settings.data_dir}: give the service's --data-dir or "
            "--redis-url"
        )
    with source as url:
        return asyncio.run(run(url))


def audited(
    action: Callable[[Store], Awaitable[T]], event: str, **details: str
) -> Callable[[Store], Awaitable[T]]:
    """Wrap `action` so that the audit trail records it, and the user who ran the command."""

    async def run(store: Store) -> T:
        user = _user()
        async with Audit(store.connection).recording(event, Actor(user=user), **details):
            result = await action(store)
        print(
            f"Audit trail: {event} by {user} ({', '.join(details.values())})".removesuffix(" ()"),
            file=sys.stderr,
        )
        return result

    return run


def _user() -> str:
    """The process's owner. Variables such as USER are not used, because anyone can set them."""
    try:
        account = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:  # as in a container that is run under any number
        account = f"uid {os.getuid()}"
    sudoer = os.environ.get("SUDO_USER")
    return f"{account}@{socket.gethostname()}" + (f" (sudo from {sudoer!a})" if sudoer else "")
