"""A real store and worker on a simulated clock, so that hours of arrivals take seconds."""

from collections import Counter

from pulsewarden.store import Receipt
from pulsewarden.store.admin import health
from pulsewarden.store.redis import layout
from tests.store.making import T0
from tests.worker.driving import toy_worker, work


class Clocked:
    """Times are in seconds after T0. Packets are scored before the clock moves on."""

    def __init__(self, store, monkeypatch, detectors):
        self.store, self.now_s, self._detectors = store, 0.0, detectors
        self.acknowledged = Counter()
        """Packets by sender, without copies."""
        self.restart()
        census = health.inbox_census

        async def keeping_up(connection):
            return (await census(connection))._replace(relayed_until_ms=2**60)

        monkeypatch.setattr(health, "inbox_census", keeping_up)
        monkeypatch.setattr(layout, "entry_ms", lambda _: self._now_ms)

    @property
    def _now_ms(self):
        return round(1000 * (T0 + self.now_s))

    def restart(self):
        self.worker = toy_worker(self.store, load=lambda _: self._detectors)

    async def send(self, packets, at_s=None):
        self.now_s = self.now_s if at_s is None else at_s
        receipts = await self.store.ingest(packets) if packets else []
        stored = [p for p, got in zip(packets, receipts, strict=True) if got is Receipt.STORED]
        self.acknowledged.update(packet.sender or "" for packet in stored)
        listening = "since_ms", 0, "until_ms", self._now_ms
        await self.store.connection.call("HSET", layout.INTAKE, *listening)
        await work(self.worker)
        return receipts

    async def play(self, packets):
        """In real time: each arrives as it ends."""
        for packet in sorted(packets, key=lambda packet: packet.end_us):
            await self.send([packet], packet.end_us / 1e6 - T0)

    async def fall_silent(self):
        for _ in range(4):
            await self.send([], self.now_s + 1000)

    async def items(self, bed="a", kind="pulses", **options):
        """Each with its origin."""
        page = await self.store.items(bed, kind, limit=10**6, **options)
        return list(zip(page.items, page.origins, strict=True))

    async def fates(self, sender=""):
        """Checks on the way that each acknowledged packet has exactly one."""
        fates = await self.store.fates()
        assert {name: sum(each.values()) for name, each in fates.items()} == self.acknowledged
        return fates.get(sender, {})
