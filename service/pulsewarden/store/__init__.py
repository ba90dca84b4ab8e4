"""The only code that speaks Redis. docs/storage.md describes what it keeps there."""

from pulsewarden.store.admin.health import DeadLetter, Figures, WorkerInfo
from pulsewarden.store.admin.keys import AccessKey, KeyCheck
from pulsewarden.store.archived.archive_status import ArchiveStatus
from pulsewarden.store.archived.reader import ArchiveUnavailable
from pulsewarden.store.beds.bed_status import BedStatus
from pulsewarden.store.beds.stays import StayInfo, StayListing, Whose
from pulsewarden.store.errors import BadCursor, CursorExpired, FellBehind, LayoutError, Unavailable
from pulsewarden.store.facade import Store, open_store
from pulsewarden.store.history.feed import Subscription, Update
from pulsewarden.store.history.item_pages import Origin, Page
from pulsewarden.store.history.minutes import Minutes
from pulsewarden.store.limits import Limits
from pulsewarden.store.queue.ingest import Receipt
from pulsewarden.store.redis.codec import WaveSegment
from pulsewarden.store.redis.urls import redact

__all__ = [
    "AccessKey",
    "ArchiveStatus",
    "ArchiveUnavailable",
    "BadCursor",
    "BedStatus",
    "CursorExpired",
    "DeadLetter",
    "FellBehind",
    "Figures",
    "KeyCheck",
    "LayoutError",
    "Limits",
    "Minutes",
    "Origin",
    "Page",
    "Receipt",
    "StayInfo",
    "StayListing",
    "Store",
    "Subscription",
    "Unavailable",
    "Update",
    "WaveSegment",
    "Whose",
    "WorkerInfo",
    "open_store",
    "redact",
]
