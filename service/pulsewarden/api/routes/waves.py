"""Says which waveforms a stay has at some time, since leads and lines come and go.

The ward view chooses a bed's lanes by it. This is not a public route.
"""

import asyncio
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Response
from msgspec import Struct

from pulsewarden.api.dependencies import BedName, Reader, StoreDep
from pulsewarden.api.payloads.bodies import json_response
from pulsewarden.api.payloads.times import format_time
from pulsewarden.api.queries.short_span import parse_span
from pulsewarden.api.routes.beds import find_bed
from pulsewarden.channels import is_wave
from pulsewarden.signals import PLETH
from pulsewarden.store import Whose

LONGEST_SPAN_S = 60
"""The samples of every channel are read."""

router = APIRouter(include_in_schema=False)


class WaveSpan(Struct):
    """A stored segment of one channel, in which not every sample is missing."""

    channel: str
    start: str
    end: str
    stay: str


@router.get("/ward/beds/{bed}/waves")
async def read_waves(
    _: Reader,
    bed: BedName,
    store: StoreDep,
    stay: Annotated[str, Query(min_length=1, max_length=256)],
    start: Annotated[str, Query(alias="from")],
    to: str,
) -> Response:
    """The pleth is left out, because its lane is always shown."""
    span = parse_span(start, to, LONGEST_SPAN_S)
    channels = sorted({*(await find_bed(store, bed)).channels} - {PLETH})
    channels = [channel for channel in channels if is_wave(channel, fs=np.inf)]
    reads = (store.waveform(bed, channel, *span, Whose(stay=stay)) for channel in channels)
    items = [
        WaveSpan(channel, format_time(segment.start_s), format_time(segment.end_s), stay)
        for channel, segments in zip(channels, await asyncio.gather(*reads), strict=True)
        for segment in segments
        if is_wave(channel, segment.fs) and np.isfinite(segment.samples).any()
    ]
    return json_response({"items": items})
