"""Masks stored samples: those that are not clean, or not typical, become missing."""

from typing import Annotated, Literal

import numpy as np
from fastapi import Query
from msgspec.structs import replace
from pydantic import ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from pulsewarden.api.payloads.problems import invalid
from pulsewarden.api.queries.filters import KINDS_WITH_TYPICAL
from pulsewarden.api.queries.paging import MAX_PAGE_ITEMS
from pulsewarden.channels import kind_of
from pulsewarden.signals import WaveSegment
from pulsewarden.store import BedStatus, Store
from pulsewarden.verdicts import Item, Verdict


def _parse(text: object, parse: ValidatorFunctionWrapHandler) -> object:
    """Refuse a wrong value with one error. Pydantic would give one for each type of the union."""
    try:
        return parse(text)
    except ValidationError:
        raise invalid("mask", text, "true, false or typical") from None


Mask = Annotated[
    bool | Literal["typical"],
    Query(description="`true` keeps only clean samples, and `typical` only typical pulses."),
    WrapValidator(_parse),
]


def check(keep: Mask, channel: str) -> None:
    """Refuses `typical` for a channel whose items do not have that field."""
    if keep == "typical" and kind_of(channel) not in KINDS_WITH_TYPICAL:
        accepted = f"true or false, since the verdicts of {channel} have no `typical`"
        raise invalid("mask", keep, accepted)


async def mask(
    store: Store, bed: BedStatus, channel: str, segments: list[WaveSegment], keep: Mask
) -> list[WaveSegment]:
    """Keep a sample only if a clean, or typical, item of the same stay covers it."""
    items: dict[str | None, list[Item]] = {}
    if segments and channel not in bed.unjudged_channels:
        span_s = segments[0].start_s - 0.001, max(segment.end_s for segment in segments) + 0.001
        kind, cursor = kind_of(channel), None
        while True:
            page = await store.items(bed.bed, kind, *span_s, MAX_PAGE_ITEMS, cursor)
            for item, origin in zip(page.items, page.origins, strict=True):
                if getattr(item, "channel", channel) == channel:
                    items.setdefault(origin.stay, []).append(item)
            if not (cursor := page.next):
                break
    edges_ms = {stay: _edges_ms(own, keep) for stay, own in items.items()}
    unjudged = _edges_ms([], keep)
    return [_masked(segment, edges_ms.get(segment.stay, unjudged)) for segment in segments]


def _is_kept(item: Item, keep: Mask) -> bool:
    if keep == "typical":
        return getattr(item, "typical", None) is True
    return item.verdict is Verdict.CLEAN


def _edges_ms(items: list[Item], keep: Mask) -> list[np.ndarray]:
    """The starts and the ends of the items to keep, then those of the others, each in order."""
    spans_ms = np.round(np.array([(each.start_s, each.end_s) for each in items]) * 1000).reshape(
        -1, 2
    )
    is_kept = np.array([_is_kept(item, keep) for item in items], bool)
    return [np.sort(edge) for part in (is_kept, ~is_kept) for edge in spans_ms[part].T]


def _masked(segment: WaveSegment, edges_ms: list[np.ndarray]) -> WaveSegment:
    times_s = np.linspace(segment.start_s, segment.end_s, len(segment.samples), endpoint=False)
    times_ms = np.floor(times_s * 1000 + 0.501)  # Round as the items' times were rounded.
    passed = [np.searchsorted(edges, times_ms, side="right") for edges in edges_ms]
    is_kept = (passed[0] > passed[1]) & (passed[2] == passed[3])
    return replace(segment, samples=np.where(is_kept, segment.samples, np.nan))
