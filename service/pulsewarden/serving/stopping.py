"""Runs an event loop until Ctrl-C or SIGTERM, and lets it clean up."""

import asyncio
import signal
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

import uvloop


def run_until_signalled(main: Coroutine[Any, Any, None]) -> None:
    """The first signal cancels `main`. Later ones are ignored, so that its clean-up completes."""

    async def run() -> None:
        task = asyncio.ensure_future(main)

        def stop() -> None:
            if not task.cancelling():
                task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop)
        with suppress(asyncio.CancelledError):
            await task

    try:
        uvloop.run(run())
    except ExceptionGroup as group:
        # Task groups wrap even a lone error, which would hide its message behind a traceback.
        error: Exception = group
        while isinstance(error, ExceptionGroup) and len(error.exceptions) == 1:
            error = error.exceptions[0]
        raise error from None
