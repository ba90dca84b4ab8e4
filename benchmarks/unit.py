"""Runs a store, a real worker and an archiver in one process, for the storage benchmarks."""

import argparse
import asyncio
import os
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import wfdb

from pulsewarden.archive.archiver.loop import Archiver
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.embedded import embedded_server
from pulsewarden.metrics import WorkerMetrics
from pulsewarden.signals import Floats, Packet
from pulsewarden.store import Limits, Store, open_store
from pulsewarden.store.archived import archive_status
from pulsewarden.worker.loop import Worker
from pulsewarden.worker.models import ModelsInUse

FS, PACKET_S = 125, 5
EPOCH_S = 1_577_836_800


def parser(description: str | None) -> argparse.ArgumentParser:
    data = os.environ.get("PULSEWARDEN_DATA", Path(__file__).parents[2] / "shared" / "data")
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--data-set", type=Path, default=Path(data, "train", "icu-af"))
    return made


def load_packets(data_set: Path, most_records: int) -> Floats:
    """The raw ADC values of 125 Hz pleths, joined end to end. Shape (packet, sample)."""
    packets = []
    for header in sorted(data_set.glob("*.hea"))[:most_records]:
        record = wfdb.rdrecord(header.with_suffix(""), channel_names=["PLETH"], physical=False)
        samples = np.where(np.isnan(record.dac()), np.nan, record.d_signal).ravel()
        packets.append(samples[: len(samples) // (PACKET_S * FS) * PACKET_S * FS])
    if not packets:
        raise SystemExit(f"no WFDB records in {data_set}: set PULSEWARDEN_DATA or --data-set")
    return np.concatenate(packets).reshape(-1, PACKET_S * FS)


class InProcessUnit:
    def __init__(self, store: Store, url: str, folder: Path, packets: Floats) -> None:
        self.store, self.url, self.folder, self.packets = store, url, folder, packets
        models = ModelsInUse(lambda _: build_detectors(), {})
        self.worker = Worker(store, models, WorkerMetrics(), "benchmark")
        self.archiver = Archiver(store)
        self._next_beat = 0.0

    async def play(self, beds: Sequence[str], numbers: range) -> None:
        """Send and score the numbered packets. Each gets its own commit, as it does live."""
        for number in numbers:
            if time.monotonic() >= self._next_beat:
                await self.worker.beat()
                self._next_beat = time.monotonic() + 1
            start_us = (EPOCH_S + PACKET_S * number) * 10**6
            places = ((number + 240 * n) % len(self.packets) for n in range(len(beds)))
            pairs = zip(beds, places, strict=True)
            await self.store.ingest([Packet(b, start_us, FS, self.packets[at]) for b, at in pairs])
            while await self.worker.step():
                pass

    async def archive(self, quiet_s: float = 0) -> None:
        """Archive everything. After `quiet_s` without packets, the archiver also compacts files."""
        await asyncio.sleep(quiet_s)
        while True:
            await self.archiver.round()
            if not any(s.oldest_age_ms for s in await archive_status.census(self.store.connection)):
                return
            await asyncio.sleep(0.3)

    def archive_bytes(self) -> dict[str, int]:
        """The size of each of the archive's tables."""
        tables = sorted(self.folder.glob("archive/v1/*"))
        return {t.name: sum(f.stat().st_size for f in t.rglob("*.parquet")) for t in tables}

    async def redis_bytes(self) -> int:
        call = self.store.connection.call
        keys = await call("KEYS", "*")
        return sum([await call("MEMORY", "USAGE", key, "SAMPLES", 0) or 0 for key in keys])


@asynccontextmanager
async def open_unit(packets: Floats, **limits: float) -> AsyncIterator[InProcessUnit]:
    with TemporaryDirectory() as name, embedded_server(folder := Path(name)) as url:
        chosen = Limits(archive_url=str(folder / "archive"), shards=1, lease_s=600, **limits)
        async with open_store(url, chosen) as store:
            yield InProcessUnit(store, url, folder, packets)
