"""Delivers verdicts to subscribers as they are published.

Each shard has its own feed, in which every update has a place. A process reads each feed once,
however many subscribers it has. A cursor holds the last place seen in each shard that a subscriber
follows, so the subscriber can resume from it.
"""

import asyncio
import base64
import math
import struct
import time
from collections import deque
from collections.abc import AsyncIterator, Collection, Mapping
from contextlib import asynccontextmanager
from functools import cached_property
from typing import Any, Self

from pulsewarden.engine.stays import stay_at
from pulsewarden.store.admin import health
from pulsewarden.store.archived import catalog
from pulsewarden.store.archived.reader import (
    ATTEMPTS,
    ArchiveReader,
    ArchiveUnavailable,
    FileUnavailable,
)
from pulsewarden.store.beds.stays import Whose, stays_of
from pulsewarden.store.errors import BadCursor, CursorExpired, FellBehind, Unavailable
from pulsewarden.store.history.feed_archived import read_archived
from pulsewarden.store.redis import codec, layout
from pulsewarden.store.redis.connection import Connection, Script
from pulsewarden.verdicts import Item

MAX_QUEUED = 20_000
"""How many updates may wait for one subscriber: 15 s of updates from 3,000 beds."""

_FEED = Script(__package__, "feed")
_FEED_ARCHIVED = Script(__package__, "feed_archived")
_ENTRIES_A_READ = 1000
_RETRY_S = 0.5
_CURSOR_VERSION = b"\x01"
_PLACE_BITS = 56  # microseconds to the year 4253, under a byte for the shard
_EXPIRED = (
    "the cursor is older than the feed's retention: read what was missed over REST, "
    "and subscribe without a cursor"
)


class Update:
    """One commit's items of one stay and kind. Subscribers share it, so leave it unchanged."""

    def __init__(self, shard: int, entry: list[Any]) -> None:
        entry_id, (_, bed, _, series, _, self._data, *whose) = entry
        self.shard, self.place = shard, int(entry_id[:-2])
        self.bed: str = bed.decode()
        self.kind = layout.live_series(series.decode())
        self.backfilled = self.kind != series.decode()
        stay, patient = whose[1::2] or (b"", b"")  # an entry of layout 1 has neither
        self.stay: str | None = stay.decode() or None
        self.patient: str | None = patient.decode() or None
        """A digest of the id."""

    @cached_property
    def items(self) -> list[Item]:
        rows = codec.unpack_rows(self.kind, self._data)
        return [codec.to_item(self.kind, row, model) for row, model in rows]


class Subscription:
    """Yields each update with the cursor that resumes after it. Cancelling a wait loses nothing."""

    def __init__(
        self,
        connection: Connection,
        places: dict[int, int],
        offered: Mapping[int, int],
        beds: frozenset[str] | None,
        kinds: frozenset[str] | None,
        whose: Whose | None,
        backfill: bool,
        archived: ArchiveReader,
    ) -> None:
        """`offered` is the place that `Feed` has reached in each shard. `Feed` updates it."""
        self._connection, self._places, self._offered = connection, places, offered
        self.beds, self._kinds, self._whose, self._backfill = beds, kinds, whose, backfill
        self._archived, self._failures = archived, 0
        self._behind = deque(places)
        """Shards whose missed updates must be read from Redis before any live update is given."""
        self._missed: deque[Update] = deque()
        self._live: deque[Update] = deque()
        self._overflowed = False
        self._arrived = asyncio.Event()

    @property
    def cursor(self) -> str:
        self._pass_over_unwanted()
        marks = [shard << _PLACE_BITS | place for shard, place in self._places.items()]
        packed = _CURSOR_VERSION + struct.pack(f">{len(marks)}Q", *marks)
        return base64.urlsafe_b64encode(packed).decode().rstrip("=")

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> tuple[Update, str]:
        while True:
            update = await self._next_candidate()
            if update.place > self._places[update.shard]:
                self._places[update.shard] = update.place
                if self._wants(update):
                    return update, self.cursor

    def catch_up(self) -> None:
        """Read every shard again from this subscriber's own place, in case updates were missed."""
        self._pass_over_unwanted()
        waiting = list(self._behind)[1:]  # the first may have been asked for already
        self._behind.extend(shard for shard in self._places if shard not in waiting)
        self._arrived.set()

    def offer(self, update: Update) -> None:
        """Queue a live update, if this subscriber wants it."""
        if not self._wants(update):
            return
        if len(self._live) >= MAX_QUEUED:
            self._overflowed = True
            self._live.clear()
        if not self._overflowed:
            self._live.append(update)
        self._arrived.set()

    def _pass_over_unwanted(self) -> None:
        """When nothing is waiting, move each place up to where `Feed` has read.

        Otherwise the place in a shard that has nothing for this subscriber would grow old, and the
        cursor would expire.
        """
        if not (self._behind or self._missed or self._live or self._overflowed):
            for shard, place in self._places.items():
                self._places[shard] = max(place, self._offered[shard])

    def _wants(self, update: Update) -> bool:
        return (
            (self.beds is None or update.bed in self.beds)
            and (self._kinds is None or update.kind in self._kinds)
            and (self._backfill or not update.backfilled)
            and (self._whose is None or self._whose.includes(update.stay, update.patient))
        )

    async def _next_candidate(self) -> Update:
        while True:
            if self._missed:
                return self._missed.popleft()
            if self._behind:
                await self._read_missed()
            elif self._overflowed:
                raise FellBehind(f"over {MAX_QUEUED} updates were waiting for this subscriber")
            elif self._live:
                return self._live.popleft()
            else:
                self._arrived.clear()
                await self._arrived.wait()

    async def _read_missed(self) -> None:
        # The live queue overflowed while the subscriber was catching up. That does not make it a
        # slow subscriber, so read the dropped updates from Redis too.
        if self._overflowed:
            self.catch_up()
            self._overflowed = False
        shard = self._behind[0]
        try:
            trimmed, entries, extent, erased = await self._connection.run(
                _FEED, [layout.shard_key(shard)], [self._places[shard], _ENTRIES_A_READ]
            )
            if trimmed > self._places[shard]:
                raise CursorExpired(_EXPIRED)
            if extent:
                after = shard, self._places[shard]
                entries, until = await read_archived(
                    self._connection, self._archived, *after, extent, erased, self.beds
                )
            updates = [Update(shard, entry) for entry in entries]
            await _find_stays(self._connection, [each for each in updates if each.stay is None])
        except ArchiveUnavailable as error:
            self._failures += 1
            if self._failures >= ATTEMPTS or not isinstance(error, FileUnavailable):
                raise
            return
        except Unavailable:
            await asyncio.sleep(_RETRY_S)
            return
        self._failures = 0
        self._missed.extend(updates)
        if extent and not updates:  # they were erased
            self._places[shard] = until
        elif not extent and len(entries) < _ENTRIES_A_READ:
            self._behind.popleft()


class Feed:
    """Follows every shard while there is a subscriber, and offers each update to subscribers."""

    def __init__(self, connection: Connection, archived: ArchiveReader | None = None) -> None:
        self._connection, self._archived = connection, archived or ArchiveReader(None)
        self._subscribers: dict[str | None, set[Subscription]] = {}
        """By bed. Those under None follow all beds."""
        self._readers: list[asyncio.Task[None]] = []
        self._offered: dict[int, int] = {}
        self._stopping: set[asyncio.Task[None]] = set()

    @asynccontextmanager
    async def subscribe(
        self,
        beds: Collection[str] | None,
        kinds: Collection[str] | None,
        cursor: str | None,
        whose: Whose | None = None,
        backfill: bool = False,
    ) -> AsyncIterator[Subscription]:
        given = None if cursor is None else _parse(cursor)
        census = await health.census(self._connection)
        shards = {layout.shard_of(bed, len(census)) for bed in beds} if beds else range(len(census))
        heads = {shard: figures.feed_head for shard, figures in enumerate(census)}
        if given is not None and not given.keys() >= set(shards):
            raise BadCursor("the cursor comes from a subscription to other beds")
        places = {shard: (given or heads)[shard] for shard in sorted(shards)}
        if any(place < census[shard].feed_trimmed for shard, place in places.items()):
            raise CursorExpired(_EXPIRED)

        if not self._readers:
            self._offered = dict(heads)
            self._readers = [
                asyncio.create_task(self._follow(group, self._offered))
                for group in self._connection.groups(heads)
            ]
        wanted = frozenset(beds or ()) or None, frozenset(kinds or ()) or None
        subscription = Subscription(
            self._connection, places, self._offered, *wanted, whose, backfill, self._archived
        )
        topics: Collection[str | None] = subscription.beds or [None]
        for topic in topics:
            self._subscribers.setdefault(topic, set()).add(subscription)
        try:
            yield subscription
        finally:
            for topic in topics:
                self._subscribers[topic].remove(subscription)
                if not self._subscribers[topic]:
                    del self._subscribers[topic]
            if not self._subscribers:
                self._stop_readers()

    async def close(self) -> None:
        self._stop_readers()
        if self._stopping:
            await asyncio.wait(self._stopping)

    def _stop_readers(self) -> None:
        for reader in self._readers:
            reader.cancel()
            self._stopping.add(reader)
            reader.add_done_callback(self._stopping.discard)
        self._readers = []

    async def _follow(self, group: Collection[int], places: dict[int, int]) -> None:
        shards = {layout.shard_key(shard, "feed"): shard for shard in group}
        level_at = -math.inf  # when a read last reached the end of the feeds
        while True:
            asked_at = time.monotonic()
            after = {key: f"{places[shard]}-0" for key, shard in shards.items()}
            try:
                streams = await self._connection.read_streams(after, _ENTRIES_A_READ)
                if time.monotonic() - level_at > catalog.FEED_STAYS_S / 2:
                    await self._notice_archived(group, places)
            except Unavailable:
                await asyncio.sleep(_RETRY_S)
                # The feed may have been trimmed meanwhile. Only a subscriber's own read detects
                # that.
                self._catch_up()
                continue
            if all(len(entries) < _ENTRIES_A_READ for _, entries in streams):
                level_at = asked_at
            for key, entries in streams:
                shard = shards[key.decode()]
                for entry in entries:
                    update = Update(shard, entry)
                    places[shard] = max(places[shard], update.place)
                    for topic in (None, update.bed):
                        for subscription in self._subscribers.get(topic, ()):
                            subscription.offer(update)

    async def _notice_archived(self, group: Collection[int], places: dict[int, int]) -> None:
        """Make subscribers catch up if the archiver took entries that this process had not read."""
        work = dict.fromkeys(group, ())
        moved = await self._connection.run_on_shards(_FEED_ARCHIVED, work)
        if any(moved[shard] > places[shard] for shard in group):
            self._catch_up()
            places.update({shard: max(places[shard], moved[shard]) for shard in group})

    def _catch_up(self) -> None:
        for subscription in set().union(*self._subscribers.values()):
            subscription.catch_up()


async def _find_stays(connection: Connection, updates: Collection[Update]) -> None:
    """Give each update of layout 1 the stay that holds all its items, if there is one."""
    known = {bed: await stays_of(connection, bed) for bed in {update.bed for update in updates}}
    for update in updates:
        first_us, last_us = (round(update.items[at].end_s * 1e6) - 1000 for at in (0, -1))
        stays = sorted(known[update.bed], key=lambda stay: (stay.is_open, stay.start_us))
        if (stay := stay_at(stays, last_us)) and first_us >= stay.start_us - 1000:
            update.stay, update.patient = stay.id, stay.patient


def _parse(cursor: str) -> dict[int, int]:
    try:
        packed = base64.b64decode(cursor + "=" * (-len(cursor) % 4), b"-_", validate=True)
    except ValueError:
        packed = b""
    if packed[:1] != _CURSOR_VERSION or len(packed) % 8 != 1 or len(packed) == 1:
        raise BadCursor("the cursor is not one that this stream gave out")
    return dict(divmod(mark, 1 << _PLACE_BITS) for (mark,) in struct.iter_unpack(">Q", packed[1:]))
