"""Times as the API writes them: RFC 3339, with a zone."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Annotated

from pydantic import PlainValidator, WithJsonSchema

from pulsewarden import rfc3339
from pulsewarden.api.payloads.problems import invalid

ACCEPTED_TIME = "an RFC 3339 time with a zone, from 1970 to 2199, such as 2026-01-01T08:00:00Z"

_END_US = rfc3339.to_us(datetime(2200, 1, 1, tzinfo=UTC))
# Looked up, because formatting numbers would be most of the cost of a page of pulses.
_SECONDS = [f"{second:02}" for second in range(60)]
_MILLISECONDS = [f".{ms:03}Z" for ms in range(1000)]
# In a query string an unescaped "+" arrives as a space.
_SPACE_FOR_PLUS = re.compile(r"(?<=:\d\d)(\.\d+)? (?=\d\d:?\d\d$)")


def parse_time_us(text: object, field: str) -> int:
    """Microseconds since 1970 UTC."""
    try:
        return _parse_us(text)
    except ValueError:
        raise invalid(field, text, ACCEPTED_TIME) from None


def parse_time(text: object, field: str) -> float:
    """Seconds since 1970 UTC."""
    return parse_time_us(text, field) / 1e6


def format_time(time_s: float) -> str:
    """Write seconds since 1970 as RFC 3339 text, in UTC and to the millisecond."""
    minute, ms = divmod(round(time_s * 1000), 60_000)
    return _format_minute(minute) + _SECONDS[ms // 1000] + _MILLISECONDS[ms % 1000]


@lru_cache(maxsize=1024)
def _format_minute(minute: int) -> str:
    """Cached because a page of pulses holds thousands of times from a few minutes."""
    return f"{rfc3339.EPOCH + timedelta(minutes=minute):%Y-%m-%dT%H:%M:}"


def _parse_us(text: object) -> int:
    if isinstance(text, str):
        time_us = rfc3339.parse_us(_SPACE_FOR_PLUS.sub(r"\1+", text) if " " in text else text)
        if 0 <= time_us < _END_US:
            return time_us
    raise ValueError(ACCEPTED_TIME)


def _validate(text: object) -> float:
    try:
        return _parse_us(text) / 1e6
    except ValueError:
        raise ValueError(ACCEPTED_TIME) from None


Time = Annotated[
    float, PlainValidator(_validate), WithJsonSchema({"type": "string", "format": "date-time"})
]
"""A field or query parameter that is written as a time and read as seconds since 1970 UTC."""
