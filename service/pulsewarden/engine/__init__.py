"""Packets in, items out, for many beds a call. No I/O and no clock: see docs/engine.md."""

from pulsewarden.engine.backfill.pending import PendingBackfill
from pulsewarden.engine.cutting import cut_packets
from pulsewarden.engine.deadlines import Deadlines, DueWork, Scheduler
from pulsewarden.engine.engine import Engine, TiledSpans
from pulsewarden.engine.outcome import Fate, Outcome
from pulsewarden.engine.snapshots import NewerSnapshotError, SnapshotError
from pulsewarden.engine.stays import Stay

__all__ = [
    "Deadlines",
    "DueWork",
    "Engine",
    "Fate",
    "NewerSnapshotError",
    "Outcome",
    "PendingBackfill",
    "Scheduler",
    "SnapshotError",
    "Stay",
    "TiledSpans",
    "cut_packets",
]
