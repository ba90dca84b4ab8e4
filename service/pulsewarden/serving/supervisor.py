"""Keeps a worker running in a process of its own, where it has a core and a GIL to itself.

The two talk over a socket pair, one JSON object a line. The supervisor sends the settings, and
later an empty line to ask for metrics. The child answers `error`, `ready` or `metrics`, and exits
when the socket closes, which it does even if the supervisor is killed outright.
"""

import asyncio
import json
import logging
import os
import socket
import sys
from contextlib import suppress

from pulsewarden.errors import PulsewardenError
from pulsewarden.settings import Settings

log = logging.getLogger(__name__)

_RESTART_PAUSE_S = 1.0
_STOP_TIMEOUT_S = 10.0
_METRICS_TIMEOUT_S = 2.0
_MAX_LINE_BYTES = 2**20
# The worker's arrays are small: threads of the maths libraries would only spin.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class _Died(PulsewardenError):
    """The worker's process ended without reporting an error."""


class WorkerProcess:
    def __init__(self, settings: Settings, url: str, number: int) -> None:
        # The URL may hold a password, so it is not passed as an argument, which any user can read.
        self._setup = {
            "settings": settings.model_dump(mode="json")
            | {"redis_url": url if settings.redis_url else None},
            "url": url,
            # The embedded server has no workers but ours. Under a fixed name, each retakes its
            # leases at once.
            "name": None if settings.redis_url else f"serve-{number}".removesuffix("-1"),
        }
        self._process: asyncio.subprocess.Process | None = None
        self._writer: asyncio.StreamWriter | None = None
        self._reader: asyncio.StreamReader
        self._ready = False
        self._metrics = b""
        self._metrics_arrived = asyncio.Event()

    async def start(self) -> None:
        """Return once the worker has loaded its models. Raises if it cannot."""
        ours, theirs = socket.socketpair()
        with theirs:
            self._reader, self._writer = await asyncio.open_unix_connection(
                sock=ours, limit=_MAX_LINE_BYTES
            )
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "pulsewarden.serving.child"),
                stdin=theirs.fileno(),
                env=_ONE_THREAD | dict(os.environ),
                start_new_session=True,  # Ctrl-C must reach us alone, to stop things in order
            )
        self._writer.write(json.dumps(self._setup).encode() + b"\n")
        await self._receive()
        self._ready = True

    async def keep_running(self) -> None:
        """Restart the worker whenever it dies. Raises an error that a restart cannot mend."""
        while True:
            try:
                if not self._ready:
                    await self.start()
                self._metrics = (await self._receive())["metrics"].encode()
                self._metrics_arrived.set()
            except _Died as death:
                log.error("restarting the worker", extra={"reason": str(death)})
                await self.stop()
                await asyncio.sleep(_RESTART_PAUSE_S)

    async def read_metrics(self) -> bytes:
        """The worker's metrics, or nothing if it is starting or does not answer."""
        if self._ready and self._writer and not self._writer.is_closing():
            self._metrics_arrived.clear()
            self._writer.write(b"\n")
            with suppress(TimeoutError):
                await asyncio.wait_for(self._metrics_arrived.wait(), _METRICS_TIMEOUT_S)
                return self._metrics
        return b""

    async def stop(self) -> None:
        self._ready = False
        if self._process:
            with suppress(ProcessLookupError):
                self._process.terminate()
                try:
                    await asyncio.wait_for(self._process.wait(), _STOP_TIMEOUT_S)
                except TimeoutError:
                    self._process.kill()
            await self._process.wait()
        if self._writer:
            self._writer.close()

    async def _receive(self) -> dict[str, str]:
        assert self._process
        line = b""
        with suppress(ConnectionError):
            line = await self._reader.readline()
        if not line.endswith(b"\n"):
            raise _Died(f"the worker ended with status {await self._process.wait()}")
        message: dict[str, str] = json.loads(line)
        if "error" in message:
            raise PulsewardenError(message["error"])
        return message
