"""The entry point of the archiver's process. `process` starts it."""

import asyncio
import json
import logging
import os
import signal
import sys
import threading

from pulsewarden.archive.archiver.loop import Archiver, reduce_garbage_collection
from pulsewarden.logs import configure_logging
from pulsewarden.settings import Settings
from pulsewarden.store import open_store

log = logging.getLogger("pulsewarden.archiver")

_NICENESS = 5  # a third of a busy worker's share: it yields to scoring, and still keeps up


def main() -> None:
    os.nice(_NICENESS)
    settings = Settings(**json.loads(sys.stdin.buffer.readline() or sys.exit(1)))
    configure_logging(settings)
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    reduce_garbage_collection()
    asyncio.run(_run(settings))


async def _run(settings: Settings) -> None:
    task = asyncio.current_task()
    assert task
    assert settings.redis_url
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    try:
        async with open_store(settings.redis_url.get_secret_value(), settings.limits) as store:
            await Archiver(store).run()
    except Exception:
        log.exception("the archiver failed")
    finally:
        os._exit(0 if task.cancelling() else 1)  # without waiting for a thread that is writing


def _leave_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    main()
