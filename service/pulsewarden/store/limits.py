"""The store's settings: capacity, timeouts and retention."""

from dataclasses import dataclass, field

HOUR_S = 3600.0


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Every process of one service must be given the same limits."""

    max_beds: int = 10_000
    max_backlog: int = 100_000
    """New packets are refused while this many wait to be scored."""
    shards: int = 16
    """At most 256. It applies only to a new store: an existing store keeps its number."""
    stale_after_s: float = 20.0
    """The silence after a 5 s packet that makes a bed stale. Longer packets allow more."""
    lease_s: float = 8.0
    """How long a dead worker keeps its shards."""
    verdict_retention_s: float = 96 * HOUR_S
    waveform_retention_s: float = 4 * HOUR_S
    feed_retention_s: float = 4 * HOUR_S
    archive_url: str | None = field(default=None, repr=False)
    """A folder, or an s3:// URL that may hold a secret key. If None, history stays in Redis."""
    archive_after_s: float = 600.0
    """How long after its last write a bucket moves from Redis to the archive."""

    @property
    def heartbeat_s(self) -> float:
        """How often a process shows that it is alive."""
        return self.lease_s / 4
