"""Repairs an append-only file whose last write was torn by a power cut."""

import logging
import os
import re
import subprocess
import time
from pathlib import Path

from pulsewarden.errors import PulsewardenError

log = logging.getLogger(__name__)

_TRANSACTION_END = re.compile(rb"\r\nEXEC\r\n", re.IGNORECASE)


def newest_part(folder: Path) -> Path | None:
    """The part of the append-only file that the server is appending to."""
    return max(
        folder.glob("appendonlydir/appendonly*.incr.aof"), key=_sequence_number, default=None
    )


def cut_torn_tail(folder: Path, server_binary: str) -> bool:
    """Move whatever follows the last whole write to a file of its own. False if nothing does.

    The server itself drops a write that is merely short. It refuses to start on one that ends in
    zeros or noise. Such a write was never acknowledged, so cutting it off is safe.

    Raises an error if whole writes follow the damage, since cutting there would lose them.
    """
    if (newest := newest_part(folder)) is None:
        return False
    # The server's binary is also its checker, when called by that name.
    report = subprocess.run(
        ["valkey-check-aof", newest], executable=server_binary, capture_output=True, check=False
    )
    found = re.search(rb"ok_up_to=(\d+)", report.stdout)
    if found is None or int(found[1]) == newest.stat().st_size:
        return False

    sound_bytes = int(found[1])
    with newest.open("r+b") as file:
        file.seek(sound_bytes)
        tail = file.read()
        if _TRANSACTION_END.search(tail):
            raise PulsewardenError(
                f"{newest} is damaged at byte {sound_bytes}, and whole writes follow. Restore a "
                f"backup, or copy the folder and give up those {len(tail)} bytes with: "
                f"truncate -s {sound_bytes} '{newest}'"
            )
        kept = folder / f"torn-{time.time_ns()}.aof"
        kept.write_bytes(tail)
        file.truncate(sound_bytes)
        os.fsync(file.fileno())
    log.warning("cut a torn write off the append-only file", extra={"kept_in": str(kept)})
    return True


def _sequence_number(path: Path) -> int:
    return int(path.name.split(".")[-3])
