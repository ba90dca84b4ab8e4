"""Keeps an archiver running in a child process, where it cannot hold up the API or a worker.

The child gets its settings as one line of JSON on its standard input. It exits when that pipe
closes, which happens even if this process is killed outright.
"""

import asyncio
import json
import logging
import os
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from pulsewarden.archive.format.layout import MARKER
from pulsewarden.archive.format.volume import FolderVolume, open_volume
from pulsewarden.settings import Settings

log = logging.getLogger(__name__)

_RESTART_PAUSE_S, _LONGEST_RESTART_PAUSE_S = 1.0, 60.0
_STOP_TIMEOUT_S = 2.0
_FIRST_START_S = 60.0


@asynccontextmanager
async def archiving(settings: Settings, url: str) -> AsyncIterator[None]:
    """Archive the Redis at `url` for as long as this lasts, if the settings name an archive."""
    if settings.archive_location is None:
        yield
        return
    volume = open_volume(settings.archive_location)
    # With a new archive in the default folder, nothing is due yet and no URL can be wrong. So the
    # archiver's start is delayed, to let the service start faster.
    is_new = isinstance(volume, FolderVolume) and not (volume.root / MARKER).exists()
    delay_s = min(settings.archive_after_s, _FIRST_START_S) * (is_new and not settings.archive_url)
    # Both URLs may hold a secret, so they are not passed as arguments, which every user of the
    # machine can read.
    places = {"redis_url": url, "archive_url": settings.archive_location}
    settings_json = json.dumps(settings.model_dump(mode="json") | places)
    task = asyncio.create_task(_keep_running(settings_json, delay_s))
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


async def _keep_running(settings_json: str, delay_s: float) -> None:
    await asyncio.sleep(delay_s)
    pause_s, clock = _RESTART_PAUSE_S, asyncio.get_running_loop().time
    while True:
        started = clock()
        try:
            reason = f"it ended with status {await _run_child(settings_json)}"
        except OSError as error:
            reason = str(error)
        log.error("restarting the archiver", extra={"reason": reason})
        has_worked = clock() - started > 2 * _RESTART_PAUSE_S
        pause_s = _RESTART_PAUSE_S if has_worked else min(2 * pause_s, _LONGEST_RESTART_PAUSE_S)
        await asyncio.sleep(pause_s)


async def _run_child(settings_json: str) -> int:
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "pulsewarden.archive.archiver"),
        stdin=asyncio.subprocess.PIPE,
        env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | dict(os.environ),
        start_new_session=True,  # Ctrl-C must reach us alone, to stop things in order
    )
    assert child.stdin
    try:
        child.stdin.write(settings_json.encode() + b"\n")
        return await child.wait()
    finally:
        with suppress(ProcessLookupError):
            child.terminate()
            try:
                await asyncio.wait_for(child.wait(), _STOP_TIMEOUT_S)
            except TimeoutError:
                child.kill()  # safe at any step
        await child.wait()
        child.stdin.close()
