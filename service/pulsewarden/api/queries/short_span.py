"""Checks the span of a route that reads all of it at once, and so has no pages."""

from pulsewarden.api.payloads.problems import invalid
from pulsewarden.api.payloads.times import parse_time


def parse_span(start: str, to: str, longest_s: float) -> tuple[float, float]:
    """The parameters `from` and `to` in seconds. They may be up to `longest_s` apart.

    >>> parse_span("1970-01-01T00:00:10Z", "1970-01-01T00:00:40Z", longest_s=60)
    (10.0, 40.0)
    """
    from_s, to_s = parse_time(start, "from"), parse_time(to, "to")
    if not 0 < to_s - from_s <= longest_s:
        raise invalid("to", to, f"a time up to {longest_s:g} s after from")
    return from_s, to_s
