"""Migrates a store from layout 1, which had no stays, to layout 2.

Later layouts read layout 2 as it is. Each bed first gets its stays in one atomic step. Then each of
its buckets is moved under a stay, also atomically. Every step can be repeated. So any process can
resume where another was killed, and several may migrate at once.
"""

import logging
import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from pulsewarden.engine import SnapshotError, StayRecord, snapshots
from pulsewarden.engine.bed import BedState
from pulsewarden.engine.stays import patient_digest, stay_id
from pulsewarden.store.beds.stays import pack_stay, unpack_stay
from pulsewarden.store.beds.summary import BedSummary, pack_summary, unpack_summary
from pulsewarden.store.queue import state
from pulsewarden.store.redis import codec, layout
from pulsewarden.store.redis.connection import Argument, Connection, Script
from pulsewarden.verdicts import KINDS, Pulse

log = logging.getLogger(__name__)

_BED = Script(__package__, "migrate_bed")
_BUCKETS = Script(__package__, "migrate_buckets")
_TIMES = Script(__package__, "migrate_times")
_BUCKETS_A_CALL = 200
_SLACK_US = 1000  # items carry whole milliseconds


async def migrate(connection: Connection, shards: int) -> None:
    log.warning("migrating the store; older releases cannot open it", extra={"to": layout.VERSION})
    for shard in range(shards):
        flat = await connection.call("HGETALL", layout.shard_key(shard, "summaries"))
        for name, summary in zip(flat[::2], flat[1::2], strict=True):
            await _OldBed(connection, shard, name.decode()).migrate(unpack_summary(summary))
    await connection.call("HDEL", layout.LAYOUT, "migrating_from")
    log.info("the store is migrated")


class _OldBed:
    def __init__(self, connection: Connection, shard: int, name: str) -> None:
        self._connection, self._shard, self._name = connection, shard, name
        self._buckets: list[tuple[str, str]] = []
        """Series and bucket of those that are still to be moved, in order."""

    async def migrate(self, summary: BedSummary) -> None:
        members = await self._connection.call("ZRANGE", self._key("index"), 0, -1)
        names = (member.decode().split("/") for member in members)
        self._buckets = [(n[0], n[1]) for n in names if len(n) == 2 and "seen:" not in n[0]]
        # If another process has begun, this plan lacks the buckets that it moved. The script then
        # ignores this plan and returns the stays that exist.
        plan = await self._plan(summary)
        records = await self._connection.run(_BED, [layout.shard_key(self._shard)], plan)
        stays = [unpack_stay(record)[1] for record in records]
        stays.sort(key=lambda stay: (stay.is_open, stay.start_us))
        for first in range(0, len(self._buckets), _BUCKETS_A_CALL):
            arguments: list[Argument] = [self._name]
            for series, bucket in self._buckets[first : first + _BUCKETS_A_CALL]:
                parts = await self._split(series, bucket, stays)
                arguments += f"{series}/{bucket}", len(parts)
                arguments += (value for part in parts.items() for value in part)
            await self._connection.run(_BUCKETS, [layout.shard_key(self._shard)], arguments)
        await self._connection.run(_TIMES, [layout.shard_key(self._shard)], [self._name])

    async def _plan(self, summary: BedSummary) -> list[Argument]:
        """Infer the bed's stays from its state and samples. Returns migrate_bed.lua's arguments."""
        stored, bed = _current(self._name, await self._get("state"))
        origin_us = None if bed is None or bed.origin_ms is None else 1000 * bed.origin_ms
        stays = await self._stays_by_samples(math.inf if origin_us is None else origin_us)
        digest = summary.patient if bed is None else patient_digest(bed.patient)
        end_us = round(1e6 * (summary.signal_end_s or 0))
        if not stays or stays[-1].patient != digest:
            start_us = origin_us or (stays[-1].end_us if stays else end_us)
            stays.append(StayRecord("", digest, start_us, max(start_us, end_us)))
        stays[-1].is_open, stays[-1].end_us = True, max(stays[-1].end_us, end_us)
        for before, after in pairwise(stays):
            before.end_us = min(before.end_us, after.start_us)
        if bed and origin_us is not None:
            stays[-1].origins_us = dict.fromkeys(bed.channels, origin_us)

        firsts_ms = {kind: await self._first_ms(kind) for kind in KINDS}
        first_us = 1000 * min(firsts_ms.values())
        # Verdicts are kept longer than the samples that name the patient.
        if first_us < stays[0].start_us - 1_000_000:
            stays.insert(0, StayRecord("", None, round(first_us), stays[0].start_us))
        for number, stay in enumerate(stays):
            stay.id = stay_id(self._name, f"layout 1 {number} {stay.start_us}".encode())

        summary.stay, summary.stay_end_us = stays[-1].id, stays[-1].end_us
        summary.log_packets_left = 0
        if math.isfinite(first_ms := firsts_ms[Pulse.kind]):
            summary.pulses_start_s = first_ms / 1000
            summary.untallied_until_s = summary.pulses_end_s
        records = ((s.id, int(s.is_open), pack_stay(self._name, s)) for s in stays)
        return [
            self._name,
            stored,
            pack_summary(summary),
            *(field for each in records for field in each),
        ]

    async def _stays_by_samples(self, before_us: float) -> list[StayRecord]:
        spans = []
        for series, bucket in self._buckets:
            if series not in KINDS and _start_us(series, bucket) < before_us:
                data = await self._get(f"{series}/{bucket}")
                for segment in codec.unpack_segments(data, -math.inf, math.inf):
                    start_us, end_us = round(segment.start_s * 1e6), round(segment.end_s * 1e6)
                    if start_us < before_us - _SLACK_US:
                        spans.append((start_us, round(min(end_us, before_us)), segment.patient))
        stays: list[StayRecord] = []
        for start_us, end_us, patient in sorted(spans, key=lambda span: span[0]):
            if stays and stays[-1].patient == patient:
                stays[-1].end_us = max(stays[-1].end_us, end_us)
            else:
                stays.append(StayRecord("", patient, start_us, end_us))
        return stays

    async def _first_ms(self, kind: str) -> float:
        for series, bucket in self._buckets:
            if series == kind and (data := await self._get(f"{series}/{bucket}")):
                return float(min(row.start_ms for row, _ in codec.unpack_rows(kind, data)))
        return math.inf

    async def _split(
        self, series: str, bucket: str, stays: Sequence[StayRecord]
    ) -> dict[str, bytes]:
        """A bucket's data by stay. A bucket within one stay is not read, and gets empty data."""
        edges_us = [stay.start_us - _SLACK_US for stay in stays[1:]]
        start_us = _start_us(series, bucket)
        first = bisect_right(edges_us, start_us)
        if first == bisect_right(edges_us, start_us + 1000 * _bucket_ms(series)):
            return {stays[first].id: b""}
        parts: dict[str, bytes] = defaultdict(bytes)
        for time_s, data in _pieces(series, await self._get(f"{series}/{bucket}"), edges_us):
            parts[stays[bisect_right(edges_us, time_s * 1e6)].id] += data
        return parts

    async def _get(self, part: str) -> bytes:
        return await self._connection.call("GET", self._key(part)) or b""

    def _key(self, part: str) -> str:
        return layout.bed_key(self._shard, self._name, part)


def _current(name: str, stored: bytes) -> tuple[bytes, BedState | None]:
    """Return the state to keep, and the bed as of its snapshot, or None if that is damaged.

    Layout 1 changed the patient at the first packet with a new id. Today's engine waits for more
    evidence. So if such a packet is among the appended ones, the kept state begins with that
    packet.
    """
    try:
        snapshot, calls = state.unpack_state(name, stored)
        bed = snapshots.load(snapshot, [])
    except (SnapshotError, ValueError, TypeError):
        return stored, None
    arrivals = [arrival for call in calls for arrival in call]
    admitted_us = bed.conflicting_us  # where version 1 kept the stamp that first named the patient
    patient, since = bed.patient, None
    for index, (packet, *_) in enumerate(arrivals):
        if packet.patient not in (None, patient) and packet.start_us > admitted_us:
            patient, since, admitted_us = packet.patient, index, packet.start_us
    if since is None:
        return stored, bed
    return state.pack_snapshot(b"") + state.pack_arrivals(arrivals[since:]), BedState(
        patient=patient
    )


def _pieces(series: str, data: bytes, edges_us: Sequence[int]) -> Iterator[tuple[float, bytes]]:
    """A bucket's contents in pieces that lie in one stay, each with its start."""
    if series not in KINDS:
        for frame in codec.frames(data):
            piece = codec.frame(bytes(frame))
            (segment,) = codec.unpack_segments(piece, -math.inf, math.inf)
            yield segment.start_s, piece
        return
    by_stay = defaultdict(list)
    for row, model in codec.unpack_rows(series, data):
        stay = bisect_right(edges_us, 1000 * row.start_ms)
        by_stay[stay].append(codec.to_item(series, row, model))
    for items in by_stay.values():
        yield items[0].start_s, b"".join(chunk for _, chunk in codec.pack_items(items))


def _bucket_ms(series: str) -> int:
    return layout.VERDICT_BUCKET_MS if series in KINDS else layout.WAVEFORM_BUCKET_MS


def _start_us(series: str, bucket: str) -> int:
    return 1000 * layout.bucket_ms(bucket, _bucket_ms(series))
