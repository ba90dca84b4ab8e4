"""Times as text with a zone, to and from microseconds since 1970 UTC."""

from datetime import UTC, datetime, timedelta

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def parse_us(text: str) -> int:
    """Parse a time with a zone, in any form of ISO 8601. Raises `ValueError` for other text."""
    return to_us(datetime.fromisoformat(text.upper()))


def to_us(moment: datetime) -> int:
    if moment.utcoffset() is None:
        raise ValueError("the time has no zone")
    return (moment - EPOCH) // _MICROSECOND


def format_us(time_us: int, timespec: str = "auto") -> str:
    """Write a time in UTC. `timespec` is as for `datetime.isoformat`."""
    return (EPOCH + time_us * _MICROSECOND).isoformat(timespec=timespec).replace("+00:00", "Z")
