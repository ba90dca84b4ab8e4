"""Decides which process may run a data folder's server, and keeps that server running.

The folder has two locks. The one service that owns the folder holds `serve.lock`. A process holds
`start.lock` while it starts a server, and a command holds it for as long as it runs its own server.
"""

import errno
import fcntl
import logging
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from pulsewarden.embedded.valkey import Valkey, try_lock
from pulsewarden.errors import PulsewardenError

log = logging.getLogger(__name__)

_POLL_S = 0.2
_RETRY_PAUSE_S = 5.0


@contextmanager
def embedded_server(data_dir: Path, max_memory_mb: int | None = None) -> Iterator[str]:
    """Own the folder and run its server, restarting it if it dies. Gives its URL.

    The memory limit defaults to half of what the machine or container has.
    """
    folder = _private_folder(data_dir)
    with ExitStack() as stack:
        with _starting(folder):
            if not try_lock(stack.enter_context(_open_lock(folder / "serve.lock"))):
                raise PulsewardenError(
                    f"another `pulsewarden serve` is using {folder}: stop it, or choose another "
                    "--data-dir"
                )
            server = Valkey(folder, max_memory_mb or _usable_memory_mb() // 2)
            stack.callback(server.stop)
            server.start()
        stack.enter_context(_supervised(server))
        yield server.url


@contextmanager
def ensure_server(data_dir: Path) -> Iterator[str]:
    """Give the URL of the folder's server, for a command that needs it briefly.

    It uses the server of a running `serve`. If there is none, it starts one and stops it on
    leaving.
    """
    folder = _private_folder(data_dir)
    server = Valkey(folder, max_memory_mb=0)
    with ExitStack() as stack:
        stack.enter_context(_starting(folder))
        with _open_lock(folder / "serve.lock") as lock:
            is_served = not try_lock(lock)
        if is_served:
            stack.close()
        else:
            stack.callback(server.stop)
            server.start()
        yield server.url


@contextmanager
def _starting(folder: Path) -> Iterator[None]:
    with _open_lock(folder / "start.lock") as lock:
        if not try_lock(lock):
            log.info("waiting for another command to finish with the data folder")
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@contextmanager
def _supervised(server: Valkey) -> Iterator[None]:
    stopping = threading.Event()

    def supervise() -> None:
        while not stopping.wait(_POLL_S):
            if server.is_running:
                server.guard_disk()
            else:
                log.error("the embedded server died: restarting it")
                try:
                    server.start(give_up=stopping)
                except (PulsewardenError, OSError) as error:
                    log.error("the embedded server did not restart", extra={"cause": str(error)})
                    stopping.wait(_RETRY_PAUSE_S)

    thread = threading.Thread(target=supervise, name="embedded-server", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


def _private_folder(data_dir: Path) -> Path:
    folder = Path(data_dir).expanduser().resolve()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if folder.stat().st_mode & 0o077:
            folder.chmod(0o700)
    except OSError as error:
        raise _unusable(folder, error) from error
    return folder


def _open_lock(path: Path) -> BinaryIO:
    try:
        return path.open("ab")
    except OSError as error:
        raise _unusable(path.parent, error) from error


def _unusable(folder: Path, error: OSError) -> PulsewardenError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return PulsewardenError(f"the disk of {folder} is full: free some space")
    return PulsewardenError(
        f"cannot use {folder} as a private data folder: {error.strerror}. "
        "Choose a --data-dir that you own"
    )


def _usable_memory_mb() -> int:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # control groups, v2 and v1
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits) >> 20
