"""The names of Redis's keys, and the mapping of signal time to buckets.

docs/development.md describes each key. The scripts build the same names in common.lua.
"""

from zlib import crc32

from pulsewarden.verdicts import Pulse

VERSION = 3
"""Layout 2 added stays. Layout 3 added `typical`, the measurements, `trusted`, lines and alarms."""

LAYOUT = "pw:{service}:layout"
WORKERS = "pw:{service}:workers"
INTAKE = "pw:{service}:intake"
MODELS = "pw:{service}:models"
KEYS = "pw:{service}:keys"
KEYS_REQUIRED = "pw:{service}:keys-required"
ARCHIVE = "pw:{service}:archive"
INBOX = "pw:{inbox}"
INBOX_DEAD = "pw:{inbox}:dead"

MAX_DEAD_LETTERS = 1000
"""How many dead letters are kept for each shard, and for the inbox."""
MAX_DEAD_LETTER_BYTES = 64 * 1024
MAX_COUNTS = 4096
"""How many pairs of sender and fate each shard counts separately."""

# The signal time that one bucket covers: about 15 kB of verdicts, or of a usual waveform. Larger
# buckets would make a short page slow to read. Smaller ones would be mostly Redis's own overhead.
VERDICT_BUCKET_MS = 600_000
WAVEFORM_BUCKET_MS = 60_000

_MINUTES = "minutes"
_BACKFILL = "backfill:"

_BUCKET_OF_1970 = 2_000_000_000  # the years 1 to 9999 all get ten digits, and so sort as text
_LAST_BUCKET = 9_999_999_999


def shard_of(bed: str, shards: int) -> int:
    return crc32(bed.encode(errors="surrogatepass")) % shards


def shard_key(shard: int, part: str = "") -> str:
    """One of a shard's keys. The one with no `part` holds its lease, and is the others' prefix."""
    return f"pw:{{{shard}}}:{part}" if part else f"pw:{{{shard}}}"


def bed_key(shard: int, bed: str, part: str) -> str:
    return shard_key(shard, f"bed:{bed}/{part}")


def staging_key(shard: int, bed: str, stay: str, lane: str) -> str:
    """The sorted set in which a stay's backfill waits to be judged."""
    return bed_key(shard, bed, f"staged:{lane}/{stay}")


def bucket_of(time_ms: int, bucket_ms: int) -> str:
    """The name of the bucket that holds a time: ten digits, which sort in time order."""
    return f"{min(max(time_ms // bucket_ms + _BUCKET_OF_1970, 0), _LAST_BUCKET):010d}"


def bucket_ms(bucket: str, length_ms: int) -> int:
    """The time at which a bucket starts."""
    return (int(bucket) - _BUCKET_OF_1970) * length_ms


def backfill_series(series: str) -> str:
    """Backfill is stored in a series of its own, beside the live series."""
    return _BACKFILL + series


def live_series(series: str) -> str:
    """The live series that a backfill series belongs to. A live series is returned as it is."""
    return series.removeprefix(_BACKFILL)


def waveform_series(channel: str) -> str:
    return f"wave:{channel}"


def minutes_series(kind: str) -> str:
    """The series of a tiling kind's sums by the minute. Released stores omit `:pulses`."""
    return _MINUTES if kind == Pulse.kind else f"{_MINUTES}:{kind}"


def is_minutes_series(series: str) -> bool:
    return series.partition(":")[0] == _MINUTES


def entry_ms(entry_id: bytes) -> int:
    """When Redis added a stream entry, by its own clock."""
    return int(entry_id.partition(b"-")[0])
