"""A worker's side of the queues: it waits for packets, reads them and commits the results."""

import asyncio
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pulsewarden.store.beds.stays import unpack_stay
from pulsewarden.store.beds.summary import BedSummary, lua_index, unpack_summary
from pulsewarden.store.errors import Unavailable
from pulsewarden.store.limits import Limits
from pulsewarden.store.queue import state
from pulsewarden.store.queue.change import BedChange, Table, to_tables
from pulsewarden.store.queue.leases import Leases
from pulsewarden.store.queue.state import Arrival, StoredBed
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.connection import Argument, Connection, Script

_READ = Script(__package__, "read")
_STATES = Script(__package__, "states")
_COMMIT = Script(__package__, "commit")
_SWEEP = Script(__package__, "sweep")

# A batch is large enough to spread a call's fixed costs, and is scored well within a heartbeat.
_PACKETS_A_BATCH = 512
_BYTES_A_BATCH = 4 * 2**20


class DeadEntry(NamedTuple):
    """A dead letter that is yet to be committed."""

    bed: bytes | str
    reason: str
    data: bytes = b""


class StayClosing(NamedTuple):
    """A request to end or erase a stay."""

    bed: str
    stay: str
    how: str


@dataclass
class ShardBatch:
    """A shard's oldest packets. The worker then adds its results, and commits the batch."""

    entry_ids: list[bytes]
    is_all: bool
    """Whether the batch holds everything that was waiting in the shard."""
    arrivals: list[Arrival] = field(default_factory=list)
    closing: StayClosing | None = None
    """A request to close a stay. It ends the batch, so it applies after all the packets."""
    changes: dict[str, BedChange] = field(default_factory=dict)
    dead_letters: list[DeadEntry] = field(default_factory=list)

    def fates(self) -> Counter[tuple[str, str]]:
        """Packets by sender and fate."""
        total: Counter[tuple[str, str]] = Counter()
        for change in self.changes.values():
            for whose, count in change.fates:
                total[whose] += count
        return total


class QueueConsumer:
    """Reads and commits the shards that a worker holds.

    Redis checks the lease's token on each call. A shard that fails the check is removed from
    `leases.held`.
    """

    def __init__(self, connection: Connection, limits: Limits, leases: Leases) -> None:
        self._connection, self._limits, self._leases = connection, limits, leases
        self._watches: dict[tuple[int, ...], asyncio.Task[None]] = {}

    async def close(self) -> None:
        for watch in self._watches.values():
            watch.cancel()
        await asyncio.gather(*self._watches.values(), return_exceptions=True)

    async def wait(self, timeout_s: float) -> bool:
        """Wait for packets, and return whether any may be there.

        Waiting takes no packet from a queue, so it is harmless if the lease is lost meanwhile.
        """
        self._watches = {group: w for group, w in self._watches.items() if not w.done()}
        groups = self._connection.groups(sorted(self._leases.held))
        if not groups:
            await asyncio.sleep(timeout_s)
            return False
        for group in groups:
            if group not in self._watches:
                self._watches[group] = asyncio.create_task(self._watch(group))
        watches = [self._watches[group] for group in groups]
        done, _ = await asyncio.wait(watches, timeout=timeout_s, return_when="FIRST_COMPLETED")
        return bool(done)

    async def read(self) -> dict[int, ShardBatch]:
        """The next batch of each shard that is still held."""
        held = self._leases.held
        shares = max(len(held), 1)
        replies = await self._connection.run_on_shards(
            _READ,
            {shard: (lease.token,) for shard, lease in held.items()},
            math.ceil(_PACKETS_A_BATCH / shares),
            _BYTES_A_BATCH // shares,
        )
        shards = await self._connection.shards()
        return {
            shard: _batch(shard, shards, *r) for shard, r in self._drop_lost_shards(replies).items()
        }

    async def summaries(self, shard: int) -> dict[str, BedSummary]:
        flat = await self._connection.call("HGETALL", layout.shard_key(shard, "summaries"))
        pairs = zip(flat[::2], flat[1::2], strict=True)
        return {bed.decode(): unpack_summary(summary) for bed, summary in pairs}

    async def states(self, beds: Mapping[int, Collection[str]]) -> dict[str, StoredBed]:
        work: dict[int, list[Argument]]
        work = {shard: [len(names), *names] for shard, names in beds.items() if names}
        replies = await self._connection.run_on_shards(_STATES, work)
        return {
            bed: StoredBed(stored or b"", [unpack_stay(record)[1] for record in records])
            for shard in work
            for bed, (stored, records) in zip(beds[shard], replies[shard], strict=True)
        }

    async def commit(self, batches: Mapping[int, ShardBatch]) -> dict[int, int]:
        """Commit each batch atomically. Returns the time in ms of each commit that was accepted."""
        held = self._leases.held
        tokens = {shard: self._leases.new_token() for shard in batches}
        work = {}
        for shard, batch in batches.items():
            arguments = _arguments(batch)
            work[shard] = [len(arguments) + 2, held[shard].token, tokens[shard], *arguments]
        replies = await self._connection.run_on_shards(
            _COMMIT,
            work,
            math.ceil(self._limits.verdict_retention_s * 1000),
            math.ceil(self._limits.waveform_retention_s * 1000),
            layout.MAX_DEAD_LETTERS,
            layout.MAX_COUNTS,
        )
        times_ms = self._drop_lost_shards(replies)
        for shard in times_ms:
            held[shard].token = tokens[shard]
        return times_ms

    async def sweep(self) -> dict[int, list[str]]:
        """Apply retention. Returns the beds that it deleted from each shard."""
        replies = await self._connection.run_on_shards(
            _SWEEP,
            {shard: (lease.token,) for shard, lease in self._leases.held.items()},
            self._limits.verdict_retention_s * 1000,
            self._limits.waveform_retention_s * 1000,
            self._limits.feed_retention_s * 1000,
            lua_index("awaits_flush"),
            lua_index("awaits_quiet"),
        )
        return {shard: [bed.decode() for bed in beds] for shard, beds in replies.items()}

    async def _watch(self, shards: Sequence[int]) -> None:
        after = {layout.shard_key(shard, "packets"): "0" for shard in shards}
        with suppress(Unavailable):  # the next read reports it
            await self._connection.read_streams(after, 1)

    def _drop_lost_shards(self, replies: dict[int, Any]) -> dict[int, Any]:
        for shard, reply in replies.items():
            if reply is None:
                del self._leases.held[shard]
        return {shard: reply for shard, reply in replies.items() if reply is not None}


def _batch(shard: int, shards: int, entries: list[Any], is_all: int) -> ShardBatch:
    batch = ShardBatch([], bool(is_all))
    for entry_id, fields in entries:
        if batch.closing:
            batch.is_all = False
            break
        batch.entry_ids.append(entry_id)
        try:
            if layout.shard_of(bed := fields[1].decode(), shards) != shard:
                raise ValueError("another shard's bed")
            if len(fields) == 4 and fields[2] in (b"end", b"erase"):
                batch.closing = StayClosing(bed, fields[3].decode(), fields[2].decode())
            else:
                batch.arrivals.append(_arrival(bed, layout.entry_ms(entry_id), *fields[3::2]))
        except (ValueError, TypeError):
            reason = f"not a queued packet: gateways add theirs to {layout.INBOX}"
            data = b"\n".join(fields)[: layout.MAX_DEAD_LETTER_BYTES]
            batch.dead_letters.append(DeadEntry(fields[1][:256], reason, data))
    return batch


def _arrival(
    bed: str, time_ms: int, data: bytes, inverted: bytes, sender: bytes = b"", refused: bytes = b""
) -> Arrival:
    """Unpack a queue's entry. One of layout 1 has no `sender` or `refused`."""
    name = sender.decode(errors="ignore") or None
    return state.arrival(bed, data, time_ms, inverted == b"1", name, refused == b"1")


def _arguments(batch: ShardBatch) -> list[Argument]:
    """In the order in which commit.lua takes them."""
    arguments: list[Argument] = [len(batch.entry_ids), *batch.entry_ids]
    counts = [(fate, sender, count) for (sender, fate), count in batch.fates().items()]
    closings = [batch.closing] if batch.closing else []
    tables: list[Table] = [*to_tables(batch.changes), closings, counts, batch.dead_letters]
    for table in tables:
        arguments.append(len(table))
        for row in table:
            arguments += row
    return arguments
