"""Cuts a span into the steps of a summary, page by page, and finds whose each step is."""

import math
import re
from collections.abc import Iterable
from typing import Annotated

from fastapi import Query

from pulsewarden.api.queries.paging import EMPTY_IS_NONE, PageQuery
from pulsewarden.store import BadCursor, StayInfo

_CURSOR = re.compile(r"\d{1,13}", re.ASCII)

Step = Annotated[
    Annotated[float, Query(ge=0.001, le=1e9)] | None,
    Query(description="Without it, one item for the span."),
    EMPTY_IS_NONE,
]


def page_of_steps(
    from_ms: int, to_ms: int, step_s: float | None, page: PageQuery
) -> tuple[list[int], str | None]:
    """The edges of one page's steps, and the next page's cursor. The last step may be short."""
    if page.cursor:
        if not _CURSOR.fullmatch(page.cursor):
            raise BadCursor("the cursor is not the `next` of a page of this query")
        from_ms = min(int(page.cursor), to_ms)
    step_ms = round(step_s * 1000) if step_s else max(to_ms - from_ms, 1)
    last_ms = min(to_ms, from_ms + page.limit * step_ms)
    return [*range(from_ms, last_ms, step_ms), last_ms], str(last_ms) if last_ms < to_ms else None


def stays_during(stays: Iterable[StayInfo], start_ms: int, end_ms: int) -> list[str]:
    """The stays that have more than a rounding error of this step's time."""
    return [
        stay.stay
        for stay in stays
        if min(1000 * (stay.end_s or math.inf), end_ms) - max(1000 * stay.start_s, start_ms) > 1
    ]
