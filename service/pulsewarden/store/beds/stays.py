"""Lists, ends and erases stays, and narrows a read to the stays that a caller asks for."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from msgspec.structs import replace

from pulsewarden.engine.stays import StayRecord, bed_checksum, patient_digest
from pulsewarden.packing import pack, unpack
from pulsewarden.store.beds import bed_status
from pulsewarden.store.beds.summary import read_summary
from pulsewarden.store.errors import BadCursor, Unavailable
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.connection import Connection, Script

_STAYS = Script(__package__, "stays")
_CLOSE = Script(__package__, "stay_close")
_CURSOR = re.compile(r"(\d{1,18})_([0-9a-f]{24})", re.ASCII)
_ATTEMPTS = 8
_FURTHEST_S = 1e12
_MARGIN_MS = 17_000  # a stay's channels may begin this long before the last stay ended

How = Literal["end", "erase"]


class Whose(NamedTuple):
    """Narrows a read to one stay, to one patient's stays, or to both."""

    stay: str | None = None
    patient: str | None = None

    def includes(self, stay: str | None, digest: str | None) -> bool:
        """Whether data of this stay, and of the patient with this digest, is wanted."""
        return self.stay in (None, stay) and patient_digest(self.patient) in (None, digest)


@dataclass(frozen=True)
class StayInfo:
    stay: str
    bed: str
    start_s: float
    end_s: float | None
    """Where its signal ends. None while it is open."""


@dataclass(frozen=True)
class StayListing:
    items: list[StayInfo]
    next: str | None


class Scope(NamedTuple):
    """The span of time and the stays that a read of one bed may return. None means all stays."""

    from_ms: float = -math.inf
    to_ms: float = math.inf
    stays: frozenset[str] | None = None

    @classmethod
    def between(cls, from_s: float | None, to_s: float | None) -> "Scope":
        return cls(_to_ms(from_s, -math.inf), _to_ms(to_s, math.inf))

    def has(self, stay: str | None) -> bool:
        return self.stays is None or stay in self.stays


def pack_stay(bed: str, stay: StayRecord) -> bytes:
    return pack((bed, stay))


def unpack_stay(record: bytes) -> tuple[str, StayRecord]:
    return unpack(record, tuple[str, StayRecord])


async def stays_of(connection: Connection, bed: str) -> list[StayRecord]:
    """All of a bed's stays, in no order."""
    key = layout.shard_key(await connection.shard_of(bed))
    (records,) = await connection.run(_STAYS, [key], [bed])
    return [unpack_stay(record)[1] for record in records]


async def patients_of(connection: Connection, shard: int, stays: Collection[str]) -> dict[str, str]:
    """The patient's digest for each of these stays that has a patient."""
    key = layout.shard_key(shard, "stays")
    records = await connection.call("HMGET", key, *stays) if stays else []
    found = (unpack_stay(record)[1] for record in records if record)
    return {stay.id: stay.patient for stay in found if stay.patient}


async def narrow(connection: Connection, bed: str, scope: Scope, whose: Whose | None) -> Scope:
    """Limit a scope to the stays that `whose` selects, and to their span of time."""
    if whose is None or whose == Whose():
        return scope
    stays = [s for s in await stays_of(connection, bed) if whose.includes(s.id, s.patient)]
    from_ms = min((stay.start_us / 1000 for stay in stays), default=0)
    to_ms = max((math.inf if stay.is_open else stay.end_us / 1000 for stay in stays), default=0)
    return Scope(
        max(scope.from_ms, from_ms - _MARGIN_MS),
        min(scope.to_ms, to_ms + _MARGIN_MS),
        frozenset(stay.id for stay in stays),
    )


async def list_stays(
    connection: Connection, bed: str | None, patient: str | None, limit: int, cursor: str | None
) -> StayListing:
    after = (-1, "")
    if cursor is not None:
        if (match := _CURSOR.fullmatch(cursor)) is None:
            raise BadCursor("the cursor is not the `next` of a page of stays")
        after = int(match[1]), match[2]
    found: Iterable[tuple[str, StayRecord]]
    if bed is None:
        replies = await connection.run_on_all(_STAYS)
        found = (unpack_stay(record) for records in replies.values() for record in records)
    else:
        found = ((bed, stay) for stay in await stays_of(connection, bed))
    digest = patient_digest(patient)
    listed = sorted(
        ((stay.start_us, stay.id), _info(name, stay))
        for name, stay in found
        if digest in (None, stay.patient) and (stay.start_us, stay.id) > after
    )
    last = "{}_{}".format(*listed[limit - 1][0]) if len(listed) > limit else None
    return StayListing([info for _, info in listed[:limit]], last)


async def find_stay(connection: Connection, stay_id: str) -> StayInfo | None:
    record = await _record(connection, stay_id)
    return _info(*unpack_stay(record)) if record else None


async def close_stay(connection: Connection, stay_id: str, how: How) -> StayInfo | None:
    """End or erase a stay. None if there is no such stay.

    Readers see the change at once. The worker acts on it after the packets that were queued
    earlier.
    """
    for _ in range(_ATTEMPTS):
        if (record := await _record(connection, stay_id)) is None:
            return None
        bed, stay = unpack_stay(record)
        if how == "end" and not stay.is_open:
            return _info(bed, stay)
        summary = await read_summary(connection, bed)
        end_us = max(stay.end_us, summary.stay_end_us if summary.stay == stay_id else 0)
        stay = replace(stay, is_open=False, is_ended=True, end_us=end_us)
        shard = await connection.shard_of(bed)
        arguments = bed, stay_id, how, record, pack_stay(bed, stay)
        if feed_head := await connection.run(_CLOSE, [layout.shard_key(shard)], arguments):
            if how == "erase":
                # Delete the record last, so that a retry finishes an interrupted erasure.
                await bed_status.delete_from_feed(connection, bed, feed_head, stay_id)
                await connection.call("HDEL", layout.shard_key(shard, "stays"), stay_id)
            return _info(bed, stay)
    raise Unavailable("the stay keeps changing: try again")


async def _record(connection: Connection, stay_id: str) -> bytes | None:
    if (checksum := bed_checksum(stay_id)) is None:
        return None
    key = layout.shard_key(checksum % await connection.shards(), "stays")
    record: bytes | None = await connection.call("HGET", key, stay_id)
    return record


def _info(bed: str, stay: StayRecord) -> StayInfo:
    return StayInfo(stay.id, bed, stay.start_us / 1e6, None if stay.is_open else stay.end_us / 1e6)


def _to_ms(time_s: float | None, default: float) -> float:
    if time_s is None:
        return default
    return round(min(max(time_s, -_FURTHEST_S), _FURTHEST_S) * 1e6) / 1000
