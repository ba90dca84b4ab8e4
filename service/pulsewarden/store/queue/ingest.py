"""Appends packets to their shards' queues, durably and at most once.

Packets of concurrent requests are written together, so that they share one fsync.
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import Collection, Sequence
from enum import StrEnum
from hashlib import blake2b

import numpy as np

from pulsewarden.engine.timeline.pace import MAX_JITTER_S
from pulsewarden.signals import BedEvent, BedInput, Packet
from pulsewarden.store.admin import health
from pulsewarden.store.errors import Unavailable
from pulsewarden.store.limits import HOUR_S, Limits
from pulsewarden.store.redis import codec, layout
from pulsewarden.store.redis.connection import Argument, Connection, Script

MAX_AHEAD_S = 24 * HOUR_S
MAX_CHANNELS = 64

# For about this long, a different packet with the same start is refused as a conflict. If it were
# longer, a clock that steps back would have its packets refused until it had caught up.
_CONFLICT_S = 60.0
_FEWEST_STARTS, _MOST_STARTS = 3, 128
_MAX_SENDER_BYTES = 256
_OPENING_SAMPLES = 8
# A script blocks Redis. This limit keeps one write to some tens of milliseconds.
_SAMPLES_PER_GROUP = 1_000_000
# A write's fixed cost exceeds that of its packets. If several requests shared the last write, the
# next write waits a few short steps while more requests keep coming. A lone sender never waits.
_REQUESTS_FOR_GATHERING, _GATHERING_STEPS, _GATHERING_STEP_S = 3, 5, 0.005

_INGEST = Script(__package__, "ingest")
_INGEST_WHEN_FULL = Script(__package__, "ingest", allow_oom=True)
_INTAKE = Script(__package__, "intake")


class Receipt(StrEnum):
    """What the store did with a packet."""

    STORED = "stored"
    DUPLICATE = "duplicate"
    CONFLICT = "conflict"
    FUTURE = "future"
    TOO_MANY_BEDS = "too_many_beds"
    TOO_MANY_CHANNELS = "too_many_channels"
    BACKLOG = "backlog"
    ARCHIVED = "archived"
    """Internal: `digests` fetches the digests of the packet's time, and tries again."""

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Receipt.STORED: "the packet is stored",
    Receipt.DUPLICATE: "the same packet was stored before",
    Receipt.CONFLICT: "a different packet of this channel with the same start is already stored",
    Receipt.FUTURE: "the packet starts more than 24 h from now: check the sender's clock",
    Receipt.TOO_MANY_BEDS: "the limit on beds is reached: discharge some, or raise --max-beds",
    Receipt.TOO_MANY_CHANNELS: f"the bed already has {MAX_CHANNELS} channels, which is the limit",
    Receipt.BACKLOG: health.BACKLOG_FULL,
    Receipt.ARCHIVED: "the digests that tell a copy of this packet are in the archive",
}
_RECEIPTS = {receipt.encode(): receipt for receipt in Receipt}


class Ingest:
    """Keeps one write in flight. The next write takes all the requests that came meanwhile."""

    def __init__(self, connection: Connection, limits: Limits, *, when_full: bool = False) -> None:
        """`when_full` lets it write to a full Redis. Only the inbox does, to free memory."""
        self._connection, self._limits = connection, limits
        self._script = _INGEST_WHEN_FULL if when_full else _INGEST
        self._waiting: deque[tuple[Sequence[BedInput], asyncio.Future[list[Receipt]]]] = deque()
        self._writer: asyncio.Task[None] | None = None
        self._has_refused = True  # the time before this process started counts as an outage

    async def add(self, packets: Sequence[BedInput]) -> list[Receipt]:
        """Queue packets in order, and return a receipt for each once they are stored."""
        answer: asyncio.Future[list[Receipt]] = asyncio.get_running_loop().create_future()
        self._waiting.append((packets, answer))
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write_waiting())
        return await answer

    async def finish(self) -> None:
        """Wait for the writes that are under way."""
        if self._writer:
            await self._writer

    async def announce(self) -> None:
        """Keep recording in Redis that packets can be delivered, until cancelled.

        A bed counts as silent only during such time. A refused packet begins a new period.
        """
        while True:
            longest_pause_ms = 0 if self._has_refused else round(self._limits.lease_s * 1000)
            self._has_refused = False
            try:
                await health.check_ready(self._connection, self._limits)
                await self._connection.run(_INTAKE, [layout.INTAKE], [longest_pause_ms])
            except Unavailable:
                self._has_refused = True
            await asyncio.sleep(self._limits.heartbeat_s)

    async def _write_waiting(self) -> None:
        while self._waiting:
            group, samples = [], 0
            while self._waiting and samples < _SAMPLES_PER_GROUP:
                group.append(self._waiting.popleft())
                samples += sum(len(p.samples) if isinstance(p, Packet) else 1 for p in group[-1][0])
            try:
                receipts = await self._write([packet for asked, _ in group for packet in asked])
            except Exception as error:
                self._has_refused = True
                if isinstance(error, Unavailable):  # the rest would each wait out a timeout too
                    group += self._waiting
                    self._waiting.clear()
                for _, answer in group:
                    if not answer.done():
                        answer.set_exception(error)
                continue
            self._has_refused |= Receipt.BACKLOG in receipts
            at = 0
            for asked, answer in group:
                if not answer.done():
                    answer.set_result(receipts[at : at + len(asked)])
                at += len(asked)
            if len(group) >= _REQUESTS_FOR_GATHERING and samples < _SAMPLES_PER_GROUP:
                await self._gather()

    async def _gather(self) -> None:
        for _ in range(_GATHERING_STEPS):
            before = len(self._waiting)
            await asyncio.sleep(_GATHERING_STEP_S)
            if len(self._waiting) == before:
                return

    async def _write(self, packets: Sequence[BedInput]) -> list[Receipt]:
        latest_us = (time.time() + MAX_AHEAD_S) * 1e6
        timely = {n: packet for n, packet in enumerate(packets) if packet.start_us <= latest_us}
        receipts = await self._queue(timely, admitted=())

        # No shard can count the others' beds, so a bed's first packet takes a second round.
        new = {n: timely[n] for n in timely if receipts[n] is Receipt.TOO_MANY_BEDS}
        if new:
            census = await health.census(self._connection)
            free_beds = max(self._limits.max_beds - sum(shard.beds for shard in census), 0)
            beds = list(dict.fromkeys(packet.bed for packet in new.values()))
            receipts |= await self._queue(new, admitted=set(beds[:free_beds]))
        return [receipts.get(n, Receipt.FUTURE) for n in range(len(packets))]

    async def _queue(
        self, packets: dict[int, BedInput], admitted: Collection[str]
    ) -> dict[int, Receipt]:
        shards = await self._connection.shards()
        numbers: list[list[int]] = [[] for _ in range(shards)]
        for number, packet in packets.items():
            numbers[layout.shard_of(packet.bed, shards)].append(number)

        # Shards that get no packet still count towards the backlog of those in the same call.
        work: dict[int, list[Argument]] = {}
        for group in self._connection.groups(range(shards)):
            if any(numbers[shard] for shard in group):
                for shard in group:
                    work[shard] = [len(numbers[shard])]
                    for number in numbers[shard]:
                        work[shard] += _arguments(packets[number], admitted)

        keep_ms = math.ceil(self._limits.verdict_retention_s * 1000)
        replies = await self._connection.run_on_shards(
            self._script, work, self._limits.max_backlog / shards, keep_ms, MAX_CHANNELS
        )
        return {
            number: _RECEIPTS[reply]
            for shard in work
            for number, reply in zip(numbers[shard], replies[shard], strict=True)
        }


def _start_digests(packet: Packet) -> bytes:
    """Three 8-byte digests by which ingest.lua finds a conflict with a recent packet.

    The first covers the start, the patient and the sender. The second adds the first samples, and
    the third adds the length. A packet conflicts if its first digest is known, unless it is the
    same signal cut to another length.

    The patient and the sender are included so that two sources never refuse each other's packets
    here. Otherwise whichever came first would win each packet, and their signals would be mixed.
    """
    digest, digests = blake2b(digest_size=8), b""
    for part in (
        f"{packet.start_us} {packet.patient!r} {packet.sender!r}".encode(),
        packet.samples[:_OPENING_SAMPLES].tobytes(),
        len(packet.samples).to_bytes(4),
    ):
        digest.update(part)
        digests += digest.digest()
    return digests


def channel_of(packet: BedInput) -> str:
    """The name that its digest is kept under. Events share a name that no channel can have."""
    return "_events" if isinstance(packet, BedEvent) else packet.channel


def _arguments(packet: BedInput, admitted: Collection[str]) -> tuple[Argument, ...]:
    """In the order in which ingest.lua takes them."""
    if isinstance(packet, BedEvent):
        # Different events may share an instant, so an event never conflicts by its start.
        data, start_digests, leaves_start, starts = codec.pack_event(packet), bytes(24), True, 0
    else:
        data, start_digests = codec.pack_packet(packet), _start_digests(packet)
        missing = int(np.count_nonzero(np.isnan(packet.samples)))
        leaves_start = missing >= max(MAX_JITTER_S * packet.fs, 1)
        starts = math.ceil(_CONFLICT_S / packet.span_s)
    return (
        packet.bed,
        int(packet.bed in admitted),
        int(isinstance(packet, BedEvent)),
        channel_of(packet),
        start_digests,
        int(leaves_start),
        min(max(starts, _FEWEST_STARTS), _MOST_STARTS),
        layout.bucket_of(packet.start_us // 1000, layout.VERDICT_BUCKET_MS),
        blake2b(data, digest_size=8).digest(),
        data,
        (packet.sender or "").encode(errors="replace")[:_MAX_SENDER_BYTES],
    )
