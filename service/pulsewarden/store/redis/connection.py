"""One connection class for a single Redis server, a Sentinel service and a Cluster."""

import asyncio
import hashlib
import logging
import re
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from importlib.resources import files
from typing import Any, TypeAlias

from redis import exceptions
from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from pulsewarden.store.errors import DiskFull, LayoutError, MemoryFull, Unavailable
from pulsewarden.store.redis import layout, urls

log = logging.getLogger(__name__)

Argument: TypeAlias = bytes | str | int | float

_TIMEOUT_S = 8.0
_BLOCK_MS = 4000  # well inside the timeout
_CONNECT_TIMEOUT_S = 2.0
_CALLS_AT_ONCE = 32
_SENTINEL_WATCH_S = 0.5
_FAILURES = (exceptions.RedisError, exceptions.RedisClusterException, OSError)
# The cluster client needs these commands' replies parsed, to route its calls.
_PARSED = ("CLUSTER", "COMMAND", "INFO")
_NO_SPACE = re.compile(r"MISCONF .*(No space left|quota exceeded|File too large)")


class Script:
    """The file <name>.lua of a package. common.lua is inserted after its `#!` line of flags."""

    def __init__(self, package: str, name: str, *, allow_oom: bool = False) -> None:
        """`allow_oom` adds that flag to a script without flags, so that a full Redis runs it."""
        source = (files(package) / f"{name}.lua").read_text(encoding="utf-8")
        if allow_oom:
            source = source.replace("#!lua\n", "#!lua flags=allow-oom\n", 1)
        if source.startswith("#!"):
            common = (files(__package__) / "common.lua").read_text(encoding="utf-8")
            source = source.replace("\n", f"\n{common}\n", 1)
        self.source = source
        self.sha = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()


_LAYOUT = Script(__package__, "layout")


class Connection:
    """Gives raw RESP2 replies, never retries, and turns every failure into `Unavailable`."""

    def __init__(
        self,
        url: str,
        shards: int,
        migrate: Callable[["Connection", int], Awaitable[None]] | None = None,
    ) -> None:
        """`shards` applies to a new store. `migrate` upgrades an older one before its use."""
        self._migrate, self._migrating = migrate, asyncio.Lock()
        self._address = urls.parse(url)
        self._shards_if_new = shards
        self._shards = 0
        self._client: Any = None
        self._clustered = False
        self._sentinel_watch: asyncio.Task[None] | None = None
        self._connecting = asyncio.Lock()
        self._call_slots = asyncio.Semaphore(_CALLS_AT_ONCE)

    async def close(self) -> None:
        if self._sentinel_watch:
            self._sentinel_watch.cancel()
            await asyncio.wait([self._sentinel_watch])
        if self._client is not None:
            await _close(self._client)
        self._client = self._sentinel_watch = None

    async def call(self, *command: Argument) -> Any:
        """Run a command whose keys share a hash slot."""
        try:
            async with asyncio.timeout(_TIMEOUT_S if self._call_slots.locked() else None):
                await self._call_slots.acquire()
        except TimeoutError:
            raise Unavailable("Redis is not keeping up") from None
        try:
            return await self._execute(command)
        finally:
            self._call_slots.release()

    async def run(
        self, script: Script, keys: Sequence[str], arguments: Iterable[Argument] = ()
    ) -> Any:
        """Run a script. Its source is sent only if Redis does not have it yet."""
        rest = (len(keys), *keys, *arguments)
        try:
            return await self.call("EVALSHA", script.sha, *rest)
        except Unavailable as error:
            if not isinstance(error.__cause__, exceptions.NoScriptError):
                raise
        return await self.call("EVAL", script.source, *rest)

    async def read_streams(self, after: Mapping[str, str], count: int) -> list[Any]:
        """Wait up to 4 s for entries after the given ids.

        Returns [key, entries] for each stream that has new entries.
        """
        command: list[Argument] = ["XREAD", "COUNT", count, "BLOCK", _BLOCK_MS, "STREAMS"]
        reading = asyncio.create_task(self._execute([*command, *after, *after.values()]))
        try:
            await asyncio.wait([reading])
        finally:
            # Cancel until it ends. redis-py can swallow one cancel (see `_execute`), and the read
            # would then block until its timeout.
            while reading.cancel():
                await asyncio.wait([reading], timeout=0.01)
            if not reading.cancelled():
                reading.exception()  # or asyncio would log it as overlooked
        return reading.result() or []

    async def shards(self) -> int:
        """The number of shards. The first process that asks fixes it for the store."""
        if not self._shards:
            async with self._migrating:
                self._shards = self._shards or await self._open_layout()
        return self._shards

    async def _open_layout(self) -> int:
        # Read before writing, so that a store that refuses writes can still be opened.
        version, count, migrating_from = await self.call(
            "HMGET", layout.LAYOUT, "version", "shards", "migrating_from"
        )
        if count is None or int(version or 0) < layout.VERSION:
            count, migrating_from = await self.run(_LAYOUT, [layout.LAYOUT], self.describe_layout())
        if (shards := int(count)) != self._shards_if_new:
            log.warning("the store keeps its number of shards", extra={"shards": shards})
        if migrating_from:
            if self._migrate is None:
                raise Unavailable("the store has yet to be migrated: start the service")
            await self._migrate(self, shards)
        return shards

    def describe_layout(self) -> tuple[int, int]:
        """The version and the number of shards, to write to a store that lacks them."""
        return layout.VERSION, self._shards or self._shards_if_new

    async def shard_of(self, bed: str) -> int:
        return layout.shard_of(bed, await self.shards())

    def groups(self, shards: Iterable[int]) -> list[tuple[int, ...]]:
        """Split `shards` into groups that one call each can serve. Call `shards()` first.

        In a Cluster each shard is its own group. Otherwise all shards form one group.
        """
        together = tuple(shards)
        if self._clustered:
            return [(shard,) for shard in together]
        return [together] if together else []

    async def run_on_shards(
        self, script: Script, work: Mapping[int, Sequence[Argument]], *common: Argument
    ) -> dict[int, Any]:
        """Run a script on the shards in `work`, and return its reply for each shard.

        The script gets the shards as keys. Its arguments are `common`, followed by each shard's
        own. Outside a Cluster this is one call, and so one round trip and one fsync.
        """
        groups = self.groups(work)
        calls = [
            self.run(
                script,
                [layout.shard_key(shard) for shard in group],
                [*common, *(argument for shard in group for argument in work[shard])],
            )
            for group in groups
        ]
        if len(calls) == 1:
            return dict(zip(groups[0], await calls[0], strict=True))
        # Wait for every call before raising, so that none runs after the caller's next call.
        answers: dict[int, Any] = {}
        replies = await asyncio.gather(*calls, return_exceptions=True)
        for group, reply in zip(groups, replies, strict=True):
            if isinstance(reply, BaseException):
                raise reply
            answers.update(zip(group, reply, strict=True))
        return answers

    async def run_on_all(self, script: Script, *common: Argument) -> dict[int, Any]:
        """Run a script on every shard, with no arguments but `common`."""
        work = dict.fromkeys(range(await self.shards()), ())
        return await self.run_on_shards(script, work, *common)

    async def info(self, section: str) -> list[dict[str, Any]]:
        """A section of each primary's INFO."""
        await self.connect()
        if not self._clustered:
            return [await self._execute(("INFO", section))]
        return [
            await self._execute(("INFO", section), target_nodes=node)
            for node in self._client.get_primaries()
        ]

    async def open_primaries(self) -> list[Any]:
        """A new redis-py connection to each primary, not yet connected, for the caller to close."""
        await self.connect()
        if self._clustered:
            return [n.connection_class(**n.connection_kwargs) for n in self._client.get_primaries()]
        return [self._client.connection_pool.make_connection()]

    async def connect(self) -> None:
        """Find out what kind of Redis it is, and refuse a newer layout. Any call does it too."""
        if self._client is None:
            await self._execute(("EXISTS", layout.LAYOUT))

    async def _execute(self, command: Sequence[Argument], **options: Any) -> Any:
        task = asyncio.current_task()
        assert task is not None
        cancellations = task.cancelling()
        try:
            client = self._client if self._client is not None else await self._connect()
            return await client.execute_command(*command, **options)
        except _FAILURES as error:
            raise _unavailable(error, self._address) from error
        finally:
            # redis-py sends through asyncio.wait_for, which on Python 3.11 can swallow a cancel.
            if task.cancelling() > cancellations:
                raise asyncio.CancelledError

    async def _connect(self) -> Any:
        async with asyncio.timeout(2 * _TIMEOUT_S), self._connecting:
            if self._client is not None:
                return self._client
            client = _client(self._address, self._address.topology)
            try:
                if self._address.topology == "server" and await _in_cluster(client):
                    await _close(client)
                    client = _client(self._address, "cluster")
                _check_version(await client.execute_command("HGET", layout.LAYOUT, "version"))
            except BaseException:
                await _close(client)
                raise
            self._client, self._clustered = client, isinstance(client, RedisCluster)
            if self._address.topology == "sentinel":
                self._sentinel_watch = asyncio.create_task(_follow_primary(client))
            return client


def _client(address: urls.Address, topology: str) -> Any:
    shared: dict[str, Any] = {
        "protocol": 2,
        "socket_timeout": _TIMEOUT_S,
        "socket_connect_timeout": _CONNECT_TIMEOUT_S,
        "retry": Retry(NoBackoff(), 0),
    }
    options: dict[str, Any] = shared | address.options | {"max_connections": 1024}
    client: Any
    if topology == "cluster":
        nodes = [ClusterNode(host, port) for host, port in address.hosts]
        client = RedisCluster(startup_nodes=nodes, **options)
    elif topology == "sentinel":
        quick = shared | address.sentinel_options | {"socket_timeout": _CONNECT_TIMEOUT_S}
        sentinel = Sentinel(address.hosts, sentinel_kwargs=quick)
        client = sentinel.master_for(str(address.service), **options)
    elif address.socket_path:
        client = Redis(unix_socket_path=address.socket_path, **options)
    else:
        client = Redis(host=address.hosts[0][0], port=address.hosts[0][1], **options)
    for command in list(client.response_callbacks):
        if not command.upper().startswith(_PARSED):
            del client.response_callbacks[command]
    return client


async def _close(client: Any) -> None:
    manager = getattr(getattr(client, "connection_pool", None), "sentinel_manager", None)
    for each in [client, *(manager.sentinels if manager else [])]:
        with suppress(*_FAILURES):
            await each.aclose()


async def _in_cluster(client: Any) -> bool:
    return bool((await client.execute_command("INFO", "cluster")).get("cluster_enabled"))


async def _follow_primary(client: Any) -> None:
    """Keep asking Sentinel for the primary, so that the client leaves a demoted one at once.

    For some seconds a demoted primary still accepts writes, which are later discarded.
    """
    task = asyncio.current_task()
    while task and not task.cancelling():
        await asyncio.sleep(_SENTINEL_WATCH_S)
        with suppress(*_FAILURES):
            await client.connection_pool.get_master_address()


def _check_version(stored: bytes | None) -> None:
    if stored is not None and int(stored) > layout.VERSION:
        raise LayoutError(
            f"the store has layout version {int(stored)}, and this Pulsewarden knows up to "
            f"{layout.VERSION}: upgrade Pulsewarden"
        )


def _unavailable(error: Exception, address: urls.Address) -> Unavailable:
    if isinstance(error, exceptions.OutOfMemoryError):
        return MemoryFull()
    text = str(error)
    # The disk guard makes the embedded server refuse writes with NOREPLICAS.
    if _NO_SPACE.match(text) or (address.is_embedded and text.startswith("NOREPLICAS")):
        return DiskFull()
    return Unavailable(_explain(error))


def _explain(error: Exception) -> str:
    if isinstance(error, exceptions.AuthenticationError):
        return "Redis refused the user name or password"
    if isinstance(error, exceptions.BusyLoadingError):
        return "Redis is loading its data"
    if isinstance(error, exceptions.ResponseError):
        if "symbol near '#'" in str(error):
            return "Redis is too old: version 7.0 or later is needed"
        return f"Redis refused a command: {error}"
    return f"Redis cannot be reached: {str(error) or 'timed out'}"
