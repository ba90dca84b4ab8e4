"""Reads all the items of a span page by page, so that memory stays bounded."""

from collections.abc import AsyncIterator

from pulsewarden.api.queries.paging import MAX_PAGE_ITEMS
from pulsewarden.store import Page, Store, Whose


async def each_page(
    store: Store,
    bed: str,
    kind: str,
    from_s: float | None,
    to_s: float | None,
    whose: Whose | None,
) -> AsyncIterator[Page]:
    cursor = None
    while True:
        page = await store.items(bed, kind, from_s, to_s, MAX_PAGE_ITEMS, cursor, whose=whose)
        yield page
        if not (cursor := page.next):
            return
