"""A worker process of `serve`. `supervisor` starts it, and describes their messages."""

import json
import logging
import os
import socket
import sys
import threading
from contextlib import suppress
from typing import BinaryIO

from pulsewarden.errors import PulsewardenError
from pulsewarden.logs import configure_logging
from pulsewarden.metrics import WorkerMetrics
from pulsewarden.serving.stopping import run_until_signalled
from pulsewarden.settings import Settings
from pulsewarden.worker import run_worker

log = logging.getLogger("pulsewarden.worker")


def main() -> None:
    supervisor = socket.socket(fileno=os.dup(sys.stdin.fileno()))
    supervisor.setblocking(True)
    lines = supervisor.makefile("rb")
    setup = json.loads(lines.readline() or sys.exit(1))
    settings = Settings(**setup["settings"])
    configure_logging(settings)
    metrics = WorkerMetrics()
    threading.Thread(target=_answer, args=(supervisor, lines, metrics), daemon=True).start()
    try:
        run_until_signalled(
            run_worker(
                setup["url"],
                settings.limits,
                settings.models,
                metrics,
                ready=lambda: _send(supervisor, ready=""),
                name=setup["name"],
                hop_s=settings.hop_s,
            )
        )
    except PulsewardenError as error:
        _send(supervisor, error=str(error))
        sys.exit(1)
    except Exception:
        log.exception("the worker failed")
        sys.exit(1)


def _answer(supervisor: socket.socket, lines: BinaryIO, metrics: WorkerMetrics) -> None:
    """Answer each request for metrics. Ends the process when the supervisor is gone."""
    with suppress(OSError):
        while lines.readline():
            _send(supervisor, metrics=metrics.render().decode())
    # The supervisor was killed. Commits are atomic, so it is safe to exit at once.
    os._exit(1)


def _send(supervisor: socket.socket, **message: str) -> None:
    supervisor.sendall(json.dumps(message).encode() + b"\n")


if __name__ == "__main__":
    main()
