"""Recognises a duplicate packet even if the digests of its time have moved to the archive."""

import asyncio
import logging
import math
import time
from collections.abc import Sequence

from pulsewarden.signals import BedInput
from pulsewarden.store.archived.reader import ArchiveUnavailable
from pulsewarden.store.errors import Unavailable
from pulsewarden.store.history.series import BucketReader, packed
from pulsewarden.store.limits import Limits
from pulsewarden.store.queue.ingest import Ingest, Receipt, channel_of
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.connection import Script

log = logging.getLogger(__name__)

_RECALL = Script(__package__, "archive_recall")
_ROUNDS = 3
_TIMEOUT_S, _PAUSE_S = 5.0, 15.0
_DIGEST_BYTES = 8


class ArchiveAwareIngest(Ingest):
    """Copies a bucket of digests back from the archive when a packet needs it, and tries again.

    A bucket of digests in Redis is always complete, so each bucket is fetched at most once.
    """

    def __init__(self, buckets: BucketReader, limits: Limits) -> None:
        super().__init__(buckets.connection, limits)
        self._buckets, self._keep_ms = buckets, math.ceil(limits.verdict_retention_s * 1000)
        self._ask_from = 0.0

    async def add(self, packets: Sequence[BedInput]) -> list[Receipt]:
        receipts = await super().add(packets)
        for _ in range(_ROUNDS):
            if Receipt.ARCHIVED not in receipts:
                return receipts
            again = {n: p for n, p in enumerate(packets) if receipts[n] is Receipt.ARCHIVED}
            for place in dict.fromkeys(map(_digest_bucket, again.values())):
                await self._recall(*place)
            for number, receipt in zip(again, await super().add([*again.values()]), strict=True):
                receipts[number] = receipt
        raise Unavailable(f"{Receipt.ARCHIVED.explanation}: try again")

    async def _recall(self, bed: str, series: str, bucket: str) -> None:
        """Copy one bucket of digests back to Redis.

        If the archive does not answer, the bucket is taken to be empty and the packet counts as
        new. The packet may be live, so it must not wait.
        """
        known = b""
        if time.monotonic() >= self._ask_from:
            try:
                async with asyncio.timeout(_TIMEOUT_S):
                    known = packed(await self._buckets.read_one(bed, series, bucket))
            except (ArchiveUnavailable, TimeoutError) as error:
                self._ask_from = time.monotonic() + _PAUSE_S
                cause = str(error) or "the archive is slow"
                log.warning("copies of archived packets go unnoticed", extra={"cause": cause})
        digests = {known[at : at + _DIGEST_BYTES] for at in range(0, len(known), _DIGEST_BYTES)}
        data = b"".join(digests) or bytes(_DIGEST_BYTES)
        connection = self._buckets.connection
        key = layout.shard_key(await connection.shard_of(bed))
        await connection.run(_RECALL, [key], [bed, series, bucket, data, self._keep_ms])


def _digest_bucket(packet: BedInput) -> tuple[str, str, str]:
    bucket = layout.bucket_of(packet.start_us // 1000, layout.VERDICT_BUCKET_MS)
    return packet.bed, f"seen:{channel_of(packet)}", bucket
