"""Masks stored samples: those that are not clean, or not typical, become missing."""

from typing import Annotated, Literal

import numpy as np
from fastapi import Query
from msgspec.structs import replace
from pydantic import ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from pulsewarden.api.payloads.problems import invalid
from pulsewarden.api.queries.field_filters import takes_filter
from pulsewarden.api.queries.scanning import each_page
from pulsewarden.channels import kind_of
from pulsewarden.signals import MAX_WAVEFORM_FS, WaveSegment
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
    Query(description="`true` keeps only clean samples, and `typical` only typical beats."),
    WrapValidator(_parse),
]


def check(keep: Mask, channel: str) -> None:
    """Refuses `typical` for a channel whose items do not have that field."""
    if keep == "typical" and not takes_filter(kind_of(channel, MAX_WAVEFORM_FS), "typical"):
        accepted = f"true or false, since the verdicts of {channel} have no `typical`"
        raise invalid("mask", keep, accepted)


async def mask(
    store: Store, bed: BedStatus, channel: str, segments: list[WaveSegment], keep: Mask
) -> list[WaveSegment]:
    """Keep a sample only if a clean, or typical, item of the same stay covers it.

    The kind of that item follows from the samples' rate: `abp` can be a wave or a trend.
    """
    items: dict[tuple[str, str | None], list[Item]] = {}
    if segments and channel not in bed.unjudged_channels:
        span_s = segments[0].start_s - 0.001, max(segment.end_s for segment in segments) + 0.001
        for kind in {kind_of(channel, segment.fs) for segment in segments}:
            async for page in each_page(store, bed.bed, kind, *span_s, None):
                for item, origin in zip(page.items, page.origins, strict=True):
                    if getattr(item, "channel", channel) == channel:
                        items.setdefault((kind, origin.stay), []).append(item)
    edges_ms = {key: _edges_ms(own, keep) for key, own in items.items()}
    unjudged = _edges_ms([], keep)
    return [
        _masked(segment, edges_ms.get((kind_of(channel, segment.fs), segment.stay), unjudged))
        for segment in segments
    ]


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
