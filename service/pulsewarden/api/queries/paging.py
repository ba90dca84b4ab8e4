"""The query parameters that all lists over time share."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Query
from pydantic import BeforeValidator

from pulsewarden.api.payloads.problems import invalid
from pulsewarden.api.payloads.times import format_time, parse_time

DEFAULT_PAGE_ITEMS = 1000
MAX_PAGE_ITEMS = 10_000

EMPTY_IS_NONE = BeforeValidator(lambda text: None if text == "" else text)
"""Makes an empty number count as left out, as an empty `from` does."""

_TIME = {"format": "date-time"}
From = Annotated[
    str | None,
    Query(alias="from", description="Leave out what ends by this time.", json_schema_extra=_TIME),
]
To = Annotated[
    str | None, Query(description="Leave out what starts from this time.", json_schema_extra=_TIME)
]
Limit = Annotated[
    int,
    Query(ge=1, le=MAX_PAGE_ITEMS, description="Most items on the page."),
    BeforeValidator(lambda text: DEFAULT_PAGE_ITEMS if text == "" else text),
]
Cursor = Annotated[str | None, Query(max_length=512, description="`next` of the page before.")]


@dataclass(frozen=True)
class PageQuery:
    """The time range and the page that a request asks for."""

    from_s: float | None
    to_s: float | None
    limit: int
    cursor: str | None


def parse_range(start: str | None, end: str | None) -> tuple[float | None, float | None]:
    """`from` and `to` in seconds since 1970 UTC. An empty parameter counts as left out."""
    from_s = parse_time(start, "from") if start else None
    to_s = parse_time(end, "to") if end else None
    if from_s is not None and to_s is not None and to_s < from_s:
        raise invalid("to", end, f"a time no earlier than from, {format_time(from_s)}")
    return from_s, to_s


async def _page_query(
    start: From = None, to: To = None, limit: Limit = DEFAULT_PAGE_ITEMS, cursor: Cursor = None
) -> PageQuery:
    return PageQuery(*parse_range(start, to), limit, cursor or None)


Span = Annotated[PageQuery, Depends(_page_query)]
