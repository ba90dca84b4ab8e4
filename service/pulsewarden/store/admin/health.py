"""Measures the store and its workers, for readiness, metrics and operators."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from pulsewarden.store.beds.bed_status import BedStatus
from pulsewarden.store.errors import Unavailable
from pulsewarden.store.limits import Limits
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.connection import Connection, Script

log = logging.getLogger(__name__)

BACKLOG_FULL = "the backlog of unscored packets is at its limit: start more workers"

_BACKLOG = Script(__package__, "backlog")
_CENSUS = Script(__package__, "census")
_INBOX_CENSUS = Script(__package__, "inbox_census")


class ShardCensus(NamedTuple):
    """One shard's figures."""

    beds: int
    backlog: int
    backlog_age_ms: int
    dead_letters: int
    is_owned: int
    feed_head: int
    feed_trimmed: int


class InboxCensus(NamedTuple):
    """The inbox's figures."""

    now_ms: int
    backlog: int
    relayed_until_ms: int
    """Every entry that came before this time has left the inbox."""
    dead_letters: int


class Memory(NamedTuple):
    used_bytes: int
    limit_bytes: int
    """0 if there is none."""

    @property
    def share(self) -> float:
        return self.used_bytes / self.limit_bytes if self.limit_bytes else 0.0


class WorkerInfo(msgspec.Struct, frozen=True):
    """What a worker reports of itself with each heartbeat."""

    name: str
    shards: int
    models: dict[str, str]
    """The name of each kind's model."""
    revision: int
    """The revision of the last choice of models that the worker has acted on."""
    model_error: str | None = None
    """Why it could not follow that choice."""


@dataclass(frozen=True)
class Figures:
    """The whole store's figures, for the metrics."""

    beds_live: int
    beds_stale: int
    backlog: int
    backlog_age_s: float
    shards: int
    shards_unowned: int
    workers: list[WorkerInfo]
    dead_letters: int
    memory_used_bytes: int
    memory_limit_bytes: int
    """0 if there is none. In a Cluster, both figures are those of the fullest primary."""
    beds_in_conflict: int = 0
    beds_in_doubt: int = 0
    """Beds whose sender's clock may have stepped back."""
    beds_wrong_wave: int = 0
    """Beds whose pleth is upside down, or is not a pleth."""


@dataclass(frozen=True)
class DeadLetter:
    """An entry that could not be queued or scored, kept with the reason."""

    time_s: float
    bed: str
    reason: str
    data: bytes


async def census(connection: Connection) -> list[ShardCensus]:
    return [ShardCensus(*reply) for reply in (await connection.run_on_all(_CENSUS)).values()]


async def inbox_census(connection: Connection) -> InboxCensus:
    return InboxCensus(*await connection.run(_INBOX_CENSUS, [layout.INBOX, layout.INBOX_DEAD]))


async def check_ready(connection: Connection, limits: Limits) -> None:
    """Raise `Unavailable` if Redis refuses writes or the backlog is at its limit."""
    backlogs = await connection.run_on_all(_BACKLOG)
    for group in connection.groups(backlogs):
        waiting = sum(backlogs[shard] for shard in group)
        if waiting * len(backlogs) >= limits.max_backlog * len(group):
            raise Unavailable(BACKLOG_FULL)


async def warn_of_losses(connection: Connection) -> None:
    """Log the settings under which Redis would lose what it has acknowledged."""
    if not all(info.get("aof_enabled") for info in await connection.info("persistence")):
        log.warning("Redis may lose packets in a crash: set appendonly yes, appendfsync always")
    if any(
        info.get("maxmemory") and info.get("maxmemory_policy") != "noeviction"
        for info in await connection.info("memory")
    ):
        log.warning("Redis will delete data when it is full: set maxmemory-policy noeviction")


async def workers(connection: Connection) -> list[WorkerInfo]:
    now_ms = (await inbox_census(connection)).now_ms
    entries = [entry.split(b" ", 1) for entry in await connection.call("HVALS", layout.WORKERS)]
    live = [
        msgspec.json.decode(details, type=WorkerInfo)
        for expires_ms, details in entries
        if int(expires_ms) > now_ms
    ]
    return sorted(live, key=lambda worker: worker.name)


async def memory(connection: Connection) -> Memory:
    """The memory of the fullest primary."""
    infos = await connection.info("memory")
    each = (Memory(info["used_memory"], info.get("maxmemory", 0)) for info in infos)
    return max(each, key=lambda found: (found.share, found.used_bytes))


async def figures(connection: Connection, beds: Sequence[BedStatus]) -> Figures:
    shards, inbox = await census(connection), await inbox_census(connection)
    used, limit = await memory(connection)
    ages_ms = [inbox.now_ms - inbox.relayed_until_ms, *(s.backlog_age_ms for s in shards)]
    live = sum(bed.state == "live" for bed in beds)
    return Figures(
        beds_live=live,
        beds_stale=len(beds) - live,
        backlog=inbox.backlog + sum(shard.backlog for shard in shards),
        backlog_age_s=max(ages_ms) / 1000,
        shards=len(shards),
        shards_unowned=sum(not shard.is_owned for shard in shards),
        workers=await workers(connection),
        dead_letters=inbox.dead_letters + sum(shard.dead_letters for shard in shards),
        memory_used_bytes=used,
        memory_limit_bytes=limit,
        beds_in_conflict=sum(bed.in_conflict for bed in beds),
        beds_in_doubt=sum(bed.clock_in_doubt for bed in beds),
        beds_wrong_wave=sum(bed.wrong_wave is not None for bed in beds),
    )


async def fates(connection: Connection) -> dict[str, dict[str, int]]:
    """Counts of packets, by sender and then by fate."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for shard in range(await connection.shards()):
        flat = await connection.call("HGETALL", layout.shard_key(shard, "fates"))
        for field, count in zip(flat[::2], flat[1::2], strict=True):
            fate, _, sender = field.decode().partition(" ")
            counts[sender][fate] += int(count)
    return {sender: dict(of_sender) for sender, of_sender in counts.items()}


async def dead_letters(connection: Connection, limit: int) -> list[DeadLetter]:
    streams = [layout.shard_key(shard, "dead") for shard in range(await connection.shards())]
    letters = []
    for stream in [layout.INBOX_DEAD, *streams]:
        for entry_id, fields in await connection.call(
            "XREVRANGE", stream, "+", "-", "COUNT", limit
        ):
            bed, reason = (text.decode(errors="replace") for text in fields[1:4:2])
            letters.append(DeadLetter(layout.entry_ms(entry_id) / 1000, bed, reason, fields[5]))
    return sorted(letters, key=lambda letter: letter.time_s, reverse=True)[:limit]
