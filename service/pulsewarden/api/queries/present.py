"""Finds what a read without a span is about: the present of the bed's open stay.

The latest stamp in the store does not say that. It may be the previous patient's, whose monitor's
clock was fast. So all that is here follows from the bed's status.
"""

import math
from typing import NamedTuple

from pulsewarden.signals import PLETH
from pulsewarden.store import BedStatus, StayInfo, Store, Whose
from pulsewarden.verdicts import Pulse

NEWEST_JUDGED_S = 10
_LONGEST_LAG_S = 75
"""A wave that ends this long before the bed's newest verdict has stopped. No packet is so long."""


class NewestJudged(NamedTuple):
    """The span that a summary of the present describes."""

    from_s: float
    to_s: float
    may_give_rate: bool


def or_open_stay(whose: Whose | None, status: BedStatus) -> Whose:
    """The caller's own filter, or else the bed's open stay. With neither, nothing matches."""
    return whose or Whose(stay=status.stay or "")


async def newest_sample_s(store: Store, status: BedStatus, channel: str, whose: Whose) -> float:
    """Where a channel's present ends: at its newest sample, unless the bed went on without it."""
    end_s = await store.waveform_end(status.bed, channel, whose) or 0.0
    if status.state != "live" or channel != PLETH or not _has_pleth_expired(status):
        return end_s
    stays = (await store.stays(status.bed, whose.patient)).items
    is_open_stay = any(
        status.stay == each.stay and whose.stay in (None, each.stay) for each in stays
    )
    return max(end_s, status.signal_end_s or 0.0) if is_open_stay else end_s


async def newest_judged(
    store: Store, status: BedStatus, stays: list[StayInfo], kind: str
) -> NewestJudged | None:
    """The last 10 s of a tiling kind, in the newest of `stays` that has any verdict.

    If the open stay's wave has stopped while the bed is live, the span lies after that wave. It is
    then `no_data`, and old pulses do not pass for the present.
    """
    for stay in sorted(stays, key=lambda each: each.end_s or math.inf, reverse=True):
        if stay.end_s is not None:
            to_s = await _last_item_s(store, stay, kind, stay.end_s) or stay.end_s
            may_give_rate = True
        else:
            to_s, may_give_rate = await _of_open_stay(store, status, stay, kind)
        if to_s > stay.start_s:
            return NewestJudged(max(to_s - NEWEST_JUDGED_S, stay.start_s), to_s, may_give_rate)
    return None


async def _of_open_stay(
    store: Store, status: BedStatus, stay: StayInfo, kind: str
) -> tuple[float, bool]:
    """The end of the present, or 0 if it has none. Also whether it may have a rate."""
    is_live, signal_end_s = status.state == "live", status.signal_end_s or 0.0
    if kind == Pulse.kind:
        end_s = status.pulses_end_s or 0.0
        if is_live and _has_pleth_expired(status):
            end_s = max(end_s + NEWEST_JUDGED_S, signal_end_s)
        return end_s, status.heart_rate is not None
    if kind not in status.kinds:
        return 0.0, False
    end_s = await _last_item_s(store, stay, kind, signal_end_s) or signal_end_s
    return end_s, is_live and not status.admitting


def _has_pleth_expired(status: BedStatus) -> bool:
    return status.pulses_end_s is not None and not status.pleth_is_current


async def _last_item_s(store: Store, stay: StayInfo, kind: str, until_s: float) -> float | None:
    """The end of a stay's last item, if that comes shortly before `until_s`."""
    page = await store.items(stay.bed, kind, until_s - _LONGEST_LAG_S, whose=Whose(stay=stay.stay))
    return page.items[-1].end_s if page.items else None
