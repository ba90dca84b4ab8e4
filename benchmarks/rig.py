"""Starts `pulsewarden serve` on loopback, sends to it, and measures its processes.

There is no way to name another address: load goes only to the service that was started here.
"""

import asyncio
import gc
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.bench import Bench
from benchmarks.pleth import FS, PACKET_S, Pleths
from pulsewarden.api.payloads.times import format_time
from pulsewarden.embedded import ensure_server
from pulsewarden.store import Store, open_store
from pulsewarden.store.admin import health
from pulsewarden.store.redis import layout
from tests.support.service import Service

EPOCH_S = 1_577_836_800
"""Where every bed's signal starts: 2020, so that no amount of it reaches the future."""

# Beds are silent while others are set up. Flushing them as stale would add an unrealistic cost.
_FLAGS = ("--stale-after-s", 900, "--max-beds", 10**6)
_CONNECTIONS = 128
_PATIENCE_S = 120
# Cheaper than the store's own health query. The benchmark's queries count as the service's cost.
_COUNT = "local n = 0 for _, key in ipairs(KEYS) do n = n + redis.call('XLEN', key) end return n"
_LENGTH = re.compile(rb"content-length: (\d+)", re.IGNORECASE)


def phase_s(bed: int) -> float:
    """Where in the packet period a bed sends. The golden ratio spreads any number of them."""
    return round(bed * 0.6180339887 % 1 * PACKET_S, 3)


@dataclass(frozen=True)
class ProcessorTime:
    """Processor time of each part, in milliseconds."""

    parts_ms: dict[str, float]

    @property
    def total_ms(self) -> float:
        return sum(self.parts_ms.values())

    def __sub__(self, earlier: "ProcessorTime") -> "ProcessorTime":
        return ProcessorTime(
            {part: ms - earlier.parts_ms[part] for part, ms in self.parts_ms.items()}
        )

    def __truediv__(self, count: float) -> "ProcessorTime":
        return ProcessorTime({part: ms / count for part, ms in self.parts_ms.items()})

    def __str__(self) -> str:
        return ", ".join(f"{part} {ms:.3f}" for part, ms in self.parts_ms.items())


class Rig:
    """A running service under test, with a client for it and gauges on its processes."""

    def __init__(self, service: Service, store: Store, key: str, pleths: Pleths) -> None:
        self.service, self.store, self.key, self._pleths = service, store, key, pleths
        self.next_number: Counter[int] = Counter()
        """The number of each bed's next packet."""
        self._lines: list[asyncio.StreamWriter] = []
        self._idle: list[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = []
        self._turns = asyncio.Semaphore(_CONNECTIONS)

    def packet(self, bed: int, length: int = 1, playing: int | None = None) -> bytes:
        """The bed's next `length` periods as one packet, from the signal of bed `playing`."""
        first = self.next_number[bed]
        self.next_number[bed] += length
        source = bed if playing is None else playing
        start = format_time(EPOCH_S + phase_s(source) + first * PACKET_S).encode()
        samples = b",".join([self._pleths.text(source, first + n) for n in range(length)])
        return b'{"bed":"%d","start":"%b","fs":%d,"samples":[%b]}' % (bed, start, FS, samples)

    async def send_one(self, bed: int, packet: bytes) -> int:
        return (await self.request(f"POST /v1/beds/{bed}/packets", packet))[0]

    async def send_batch(self, packets: Iterable[bytes]) -> int:
        return (await self.request("POST /v1/packets", b"[%b]" % b",".join(packets)))[0]

    async def feed(self, batches: Iterable[Sequence[bytes]], waiting: int = 0) -> None:
        """Send each batch as soon as at most `waiting` packets are unscored, then wait for all."""
        for batch in batches:
            if (status := await self.send_batch(batch)) != 202:
                raise RuntimeError(f"a batch was answered with {status}")
            await self.drain(waiting)
        await self.drain()

    async def request(self, line: str, body: bytes = b"") -> tuple[int, bytes]:
        """Bare HTTP/1.1 on kept connections: a client library would cost more than the API."""
        head = (
            f"{line} HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer {self.key}\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n"
        )
        async with self._turns, asyncio.timeout(_PATIENCE_S):
            reader, writer = await self._connection()
            writer.writelines([head.encode(), body])
            answer = await reader.readuntil(b"\r\n\r\n")
            length = _LENGTH.search(answer)
            content = await reader.readexactly(int(length[1])) if length else b""
            self._idle.append((reader, writer))
        return int(answer[9:12]), content

    async def backlog(self) -> tuple[int, float]:
        """Unscored packets and the oldest one's age, straight from Redis to spare the API."""
        shards = await health.census(self.store.connection)
        return sum(s.backlog for s in shards), max(s.backlog_age_ms for s in shards) / 1000

    async def drain(self, waiting: int = 0) -> None:
        """Wait until at most `waiting` packets are unscored."""
        connection = self.store.connection
        queues = [layout.shard_key(shard, "packets") for shard in range(await connection.shards())]
        async with asyncio.timeout(_PATIENCE_S):
            while await connection.call("EVAL", _COUNT, len(queues), *queues) > waiting:  # noqa: ASYNC110
                await asyncio.sleep(0.04)

    async def metric(self, name: str, **labels: str) -> float:
        text = (await self.request("GET /metrics"))[1].decode()
        samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
        wanted = f"pulsewarden_{name}"
        return sum(
            s.value for s in samples if s.name == wanted and labels.items() <= s.labels.items()
        )

    def cost(self) -> ProcessorTime:
        """Processor time so far. It includes ended children, such as Redis's file compactions."""
        api = psutil.Process(self.service.process.pid).cpu_times()
        parts_s = {"API": sum(api[:2]), "worker": 0.0, "Redis": 0.0, "archiver": sum(api[2:4])}
        workers = self.service.workers()
        for child in self.service.children():
            with suppress(psutil.NoSuchProcess):
                other = "Redis" if "valkey" in child.name() else "archiver"
                parts_s["worker" if child in workers else other] += sum(child.cpu_times()[:4])
        return ProcessorTime({part: 1000 * spent_s for part, spent_s in parts_s.items()})

    def worker_kb(self) -> float:
        return sum(worker.memory_info().rss for worker in self.service.workers()) / 1000

    async def redis_mb(self) -> float:
        return (await self.store.connection.info("memory"))[0]["used_memory"] / 1e6

    async def is_compacting(self) -> bool:
        return bool((await self.store.connection.info("persistence"))[0]["aof_rewrite_in_progress"])

    def archived_mb(self) -> float:
        size = 0
        for path in (self.service.data_dir / "archive").rglob("*.parquet"):
            with suppress(FileNotFoundError):  # compacted meanwhile
                size += path.stat().st_size
        return size / 1e6

    def keep(self, line: asyncio.StreamWriter) -> None:
        """Keep a connection open until the rig closes."""
        self._lines.append(line)

    async def wait_for_shares(self) -> None:
        """Wait until the workers share the shards evenly, so that no takeover is measured."""
        count, shards = len(self.service.workers()), await self.store.connection.shards()
        async with asyncio.timeout(_PATIENCE_S):
            while True:
                held = [worker.shards for worker in await self.store.workers()]
                if len(held) == count and sum(held) == shards and max(held) - min(held) <= 1:
                    return
                await asyncio.sleep(0.1)

    def close(self) -> None:
        for writer in [*self._lines, *(writer for _, writer in self._idle)]:
            writer.close()

    async def _connection(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        while self._idle:
            # Oldest first, so that none idles until the API closes it.
            reader, writer = self._idle.pop(0)
            if not reader.at_eof():
                return reader, writer
            writer.close()
        return await asyncio.open_connection("127.0.0.1", self.service.port)


def rounds(rig: Rig, beds: Sequence[int], count: int, batch: int) -> Iterable[list[bytes]]:
    """`count` packets of each bed in turn, `batch` at a time."""
    for _ in range(count):
        for part in np.array_split(beds, -(-len(beds) // batch)):
            yield [rig.packet(bed) for bed in part.tolist()]


@asynccontextmanager
async def open_rig(bench: Bench, *flags: object) -> AsyncIterator[Rig]:
    """Start a fresh service with the default model, every write on disk, and authentication on."""
    pleths, folder = bench.pleths, Path(tempfile.mkdtemp(dir=bench.folder))
    pleths.text(0, 0)  # encodes them all, before any clock runs
    gc.freeze()  # a collection that walked NeuroKit2's modules would show as the service's delay
    try:
        with Service(folder, *_FLAGS, *flags) as service, ensure_server(service.data_dir) as url:
            async with open_store(url) as store:
                rig = Rig(service, store, await store.keys.add("benchmark", "admin"), pleths)
                try:
                    if "--workers" in flags:
                        await rig.wait_for_shares()
                    yield rig
                finally:
                    rig.close()
    finally:
        shutil.rmtree(folder)
