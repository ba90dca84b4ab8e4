"""Packets, items and commits for the store's tests."""

import numpy as np

from pulsewarden.alarm_events import alarm_event
from pulsewarden.signals import Packet
from pulsewarden.store import WorkerInfo
from pulsewarden.store.beds.summary import BedSummary
from pulsewarden.store.queue.consumer import BedChange, QueueConsumer, ShardBatch
from pulsewarden.store.queue.leases import Leases
from pulsewarden.verdicts import Pulse, Verdict

T0 = 1_700_000_400  # on the edge of a bucket


def packet(bed="a", at_s=0.0, level=0.0, **fields):
    samples = level + np.arange(640.0)
    fields = {"fs": 128.0, "samples": samples} | fields
    return Packet(bed, round((T0 + at_s) * 1e6), **fields)


def alarm(bed="a", at_s=0.0, alarm_type="asystole", **fields):
    return alarm_event(bed, round((T0 + at_s) * 1e6), alarm_type, **fields)


def pulses(from_s, count, each_s=1.0):
    starts = [T0 + from_s + each_s * n for n in range(count)]
    return [Pulse(s, s + each_s, Verdict.CLEAN, 0.125, None, "m", s + 0.25) for s in starts]


class Holder:
    """Stands where a worker would, with no engine."""

    def __init__(self, store, name="holder"):
        self.store, self.name = store, name
        self.leases = Leases(store.connection, store.limits, name)
        self.queue = QueueConsumer(store.connection, store.limits, self.leases)

    async def beat(self):
        await self.leases.beat(WorkerInfo(self.name, len(self.leases.held), {}, 0))
        return self

    async def publish(self, bed, items=(), segments=()):
        change = BedChange(BedSummary(), b"state")
        if items:
            change.add_items(items[0].kind, items)
        for segment in segments:
            change.add_segment("pleth", segment)
        shard = await self.store.connection.shard_of(bed)
        return shard in await self.queue.commit(
            {shard: ShardBatch([], True, changes={bed: change})}
        )

    async def waiting(self):
        """The packets that a read gives."""
        batches = await self.queue.read()
        packets = [arrival.content for batch in batches.values() for arrival in batch.arrivals]
        return [each for each in packets if not each.refused]
