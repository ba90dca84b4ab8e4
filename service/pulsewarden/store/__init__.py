"""Everything that the service keeps in Redis. docs/development.md lists the keys.

Most callers need only `open_store` and the `Store` that it gives. Each package below imports only
those that come before it in this list, and each Lua script lies beside the module that runs it.

    redis      the connection, the names of keys, and the binary form of values
    beds       each bed's status and stays
    admin      access keys, audit trail, sender counts, chosen models, names and health
    archived   the catalog of the archive's files, and a reader of those files
    history    verdicts and samples by signal time, and the live feed
    queue      packets, from ingest to a worker's commit
    migration  the upgrade of an earlier release's store
    facade     `Store`, which joins the above
    labels     people's labels of the pleth

These words recur:

    shard      A fixed group of beds. It has one queue, one feed and one worker at a time.
    series     A bed's verdicts of one kind, or its samples or packet digests of one channel.
    bucket     One Redis key with a series' data for a fixed span of signal time.
    feed       A shard's stream of verdicts, in the order in which they were published.
    place      An entry's position in the feed: a time in microseconds that only rises.
    layout     The version of the stored format.
"""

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
from pulsewarden.store.history.readings import Readings, TooManyReadings
from pulsewarden.store.limits import Limits
from pulsewarden.store.queue.ingest import Receipt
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
    "Readings",
    "Receipt",
    "StayInfo",
    "StayListing",
    "Store",
    "Subscription",
    "TooManyReadings",
    "Unavailable",
    "Update",
    "Whose",
    "WorkerInfo",
    "open_store",
    "redact",
]
