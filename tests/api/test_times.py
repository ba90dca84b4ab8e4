from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsewarden.api.payloads.problems import Problem
from pulsewarden.api.payloads.times import format_time, parse_time_us

EIGHT_US = 1_767_254_400_000_000


@pytest.mark.parametrize(
    ("text", "after_us"),
    [
        ("2026-01-01T08:00:00Z", 0),
        ("2026-01-01t08:00:00z", 0),
        ("2026-01-01 08:00:00Z", 0),
        ("2026-01-01T03:00:00.25-05:00", 250_000),
        ("2026-01-01T09:00:00.123456789+01:00", 123_456),
        ("2026-01-01T09:00:00.5 01:00", 500_000),  # a "+" that a query string turned into a space
    ],
)
def test_reads_a_time_in_any_zone(text, after_us):
    assert parse_time_us(text, "start") == EIGHT_US + after_us


@pytest.mark.parametrize(
    "text",
    ["2026-01-01T08:00:00", "2026-01-01", "", "now", "0001-01-01T00:00:00+14:00", 1767254400, None],
)
def test_refuses_what_is_no_time_with_a_zone(text):
    with pytest.raises(Problem, match=r"^start is .*with a zone"):
        parse_time_us(text, "start")


@given(st.integers(0, 7 * 10**12))
def test_writes_the_exact_millisecond(ms):
    time = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=ms)
    assert format_time(ms / 1000) == time.isoformat(timespec="milliseconds")[:-6] + "Z"


def test_rounding_carries_into_the_next_minute():
    assert format_time(59.9996) == "1970-01-01T00:01:00.000Z"
