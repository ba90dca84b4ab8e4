"""Gives what the ward view's tiles show, for many beds at once. This is not a public route."""

import asyncio
from collections.abc import Collection
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from msgspec import Struct
from msgspec.structs import replace

from pulsewarden.api.dependencies import Reader, StoreDep, context_of
from pulsewarden.api.payloads.bodies import json_response
from pulsewarden.api.payloads.problems import invalid
from pulsewarden.api.payloads.times import parse_time
from pulsewarden.api.payloads.views import ItemView, Samples, view_items
from pulsewarden.api.queries.filters import Verdicts, WhoseDep
from pulsewarden.api.queries.present import or_open_stay
from pulsewarden.api.queries.scanning import each_page
from pulsewarden.signals import PLETH
from pulsewarden.store import Store, Whose
from pulsewarden.store.queue.checks import check_bed
from pulsewarden.verdicts import EcgEpoch, Pulse, TrendSample, Verdict

_STRIP_S = 20
_MOST_STRIPS = 16
_LEAST_FS = 60
"""Samples are thinned to no less than this rate. A tile has fewer pixels for each second."""
_SHOWN_READINGS = ("spo2", "hr", "pulse")
_READINGS_BEFORE_S, _READINGS_AFTER_S = 90, 30
"""How far around a strip's end to look for readings.

A tile shows no older reading. A reading that needs no waveform is judged at once, so it can be
newer than the newest pulse.
"""

router = APIRouter(include_in_schema=False)


class Strip(Struct):
    blocks: list[Samples]
    pulses: list[ItemView]
    readings: list[ItemView]
    """The newest of each channel that a tile shows."""
    ecg: list[ItemView]
    """The newest epoch, unless the pleth is clean throughout."""


@router.get("/ward/strips")
async def read_strips(
    caller: Reader,
    store: StoreDep,
    request: Request,
    whose: WhoseDep,
    verdicts: Verdicts,
    bed: Annotated[list[str], Query(max_length=_MOST_STRIPS)],
    end: Annotated[list[str], Query(max_length=_MOST_STRIPS)],
    trace: bool = True,
) -> Response:
    if len(end) != len(bed):
        raise invalid("end", end, "one time for each bed")
    ends_s = [parse_time(text, "end") for text in end]
    for name in bed:
        check_bed(name)
        context_of(request).authenticator.record(caller, request, name)
    reads = (
        _strip(store, name, end_s, whose, verdicts, trace)
        for name, end_s in zip(bed, ends_s, strict=True)
    )
    return json_response(await asyncio.gather(*reads))


async def _strip(
    store: Store,
    bed: str,
    end_s: float,
    whose: Whose | None,
    verdicts: Collection[Verdict] | None,
    trace: bool,
) -> Strip:
    if status := await store.bed(bed):
        whose = or_open_stay(whose, status)
    span = end_s - _STRIP_S, end_s
    page, readings = await asyncio.gather(
        store.items(bed, Pulse.kind, *span, whose=whose, verdicts=verdicts),
        _newest_readings(store, bed, end_s, whose),
    )
    thinned = []
    for segment in await store.waveform(bed, PLETH, *span, whose=whose) if trace else ():
        step = max(int(segment.fs // _LEAST_FS), 1)
        thinned.append(replace(segment, fs=segment.fs / step, samples=segment.samples[::step]))
    ecg: list[ItemView] = []
    if {pulse.verdict for pulse in page.items} != {Verdict.CLEAN}:
        epochs = await store.items(bed, EcgEpoch.kind, *span, whose=whose)
        ecg = view_items(epochs.items, epochs.origins)[-1:]
    pulses = view_items(page.items, page.origins)
    return Strip(list(map(Samples.of, thinned)), pulses, readings, ecg)


async def _newest_readings(
    store: Store, bed: str, end_s: float, whose: Whose | None
) -> list[ItemView]:
    span = end_s - _READINGS_BEFORE_S, end_s + _READINGS_AFTER_S
    newest = {}
    async for page in each_page(store, bed, TrendSample.kind, *span, whose):
        for item, origin in zip(page.items, page.origins, strict=True):
            if isinstance(item, TrendSample) and item.channel in _SHOWN_READINGS:
                newest[item.channel] = item, origin
    return [view_items([item], [origin])[0] for item, origin in newest.values()]
