"""Lets a command work on the store, whether or not the service is running."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

from pulsewarden.errors import PulsewardenError
from pulsewarden.settings import Settings
from pulsewarden.store import Store, open_store, visit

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
        source = visit(settings.data_dir)
    else:
        raise PulsewardenError(
            f"there is no data folder {settings.data_dir}: give the service's --data-dir or "
            "--redis-url"
        )
    with source as url:
        return asyncio.run(run(url))
