"""Packets in, items out, for many beds a call. No I/O and no clock: see docs/engine.md."""

from pulsewarden.engine.cutting import cut_packets
from pulsewarden.engine.engine import Engine
from pulsewarden.engine.outcome import Outcome
from pulsewarden.engine.snapshots import NewerSnapshotError, SnapshotError

__all__ = ["Engine", "NewerSnapshotError", "Outcome", "SnapshotError", "cut_packets"]
