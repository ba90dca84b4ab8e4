"""Sums the time that each verdict covers in spans of a tiling kind, such as `pulses`.

Whole minutes come from the sums that the store keeps. Only the ends of a span are summed from its
items.
"""

import numpy as np
from numpy.typing import NDArray

from pulsewarden.api.queries.scanning import each_page
from pulsewarden.signals import Floats
from pulsewarden.store import Store, Whose
from pulsewarden.verdicts import Item, Verdict

JUDGED = (Verdict.CLEAN, Verdict.ARTIFACT, Verdict.NO_PULSE)

COLUMNS = 8
"""The number of sums for each span.

Columns 0 to 2 hold the milliseconds of each verdict in `JUDGED`. The others are sums over the clean
pulses: their number (3), their lengths weighted by `p_artifact` (4), their squared lengths (5), the
length of those that are typical (6), and of those whose `typical` is null (7).
"""

_MINUTE_MS = 60_000
_JOINED_MS = 2 * _MINUTE_MS
"""Pieces this close together share one read, because each read unpacks ten minutes of pulses."""

Times = NDArray[np.int64]


async def tally(store: Store, bed: str, kind: str, edges_ms: Times, whose: Whose | None) -> Floats:
    """The sums for each span between two neighbours in `edges_ms`, with shape (spans, COLUMNS)."""
    starts, ends = edges_ms[:-1], edges_ms[1:]
    first = np.minimum(-(-starts // _MINUTE_MS) * _MINUTE_MS, ends)
    last = np.maximum(ends // _MINUTE_MS * _MINUTE_MS, first)
    # Each span is a head, whole minutes from `first` to `last`, and a tail.
    pieces = np.column_stack([starts, first, last, ends]).reshape(-1, 2)
    parts = await _from_items(store, bed, kind, pieces, whose)
    sums: Floats = parts[::2] + parts[1::2]
    if (whole := last > first).any():
        sums[whole] += await _from_minutes(store, bed, kind, first[whole], last[whole], whose)
    return sums


async def _from_minutes(
    store: Store, bed: str, kind: str, starts: Times, ends: Times, whose: Whose | None
) -> Floats:
    minutes = await store.minutes(bed, starts[0] / 1000, ends[-1] / 1000, whose, kind=kind)
    judged = (minutes.clean_ms, minutes.artifact_ms, minutes.no_pulse_ms)
    of_the_rate = (minutes.clean_pulses, minutes.score_ms, minutes.squares_ms2)
    unknown_ms = minutes.clean_ms - minutes.typical_ms - minutes.untypical_ms
    columns = (*judged, *of_the_rate, minutes.typical_ms, unknown_ms)
    running = np.vstack([np.zeros(COLUMNS), np.column_stack(columns).cumsum(axis=0)])
    sums: Floats = (
        running[(ends - starts[0]) // _MINUTE_MS] - running[(starts - starts[0]) // _MINUTE_MS]
    )
    return sums


async def _from_items(
    store: Store, bed: str, kind: str, pieces: Times, whose: Whose | None
) -> Floats:
    """Sum from stored items. `pieces` has shape (n, 2): spans in order, which may be empty."""
    sums = np.zeros((len(pieces), COLUMNS))
    wanted = np.flatnonzero(pieces[:, 1] > pieces[:, 0])
    breaks = np.flatnonzero(pieces[wanted[1:], 0] - pieces[wanted[:-1], 1] > _JOINED_MS) + 1
    for run in np.split(wanted, breaks) if len(wanted) else ():
        from_s, to_s = pieces[run[0], 0] / 1000, pieces[run[-1], 1] / 1000
        async for page in each_page(store, bed, kind, from_s, to_s, whose):
            sums[run] += sum_pulses(page.items, pieces[run])
    return sums


def sum_pulses(pulses: list[Item], pieces: Times) -> Floats:
    """Sum pulses over `pieces`, giving shape (pieces, COLUMNS).

    A pulse that crosses an edge is shared between the two sides by its time in each. The rate of a
    short span is then still right.
    """
    sums = np.zeros((len(pieces), COLUMNS))
    for column, verdict in enumerate(JUDGED):
        if not (own := [each for each in pulses if each.verdict is verdict]):
            continue
        spans = np.round(np.array([(each.start_s, each.end_s) for each in own]) * 1000)
        lengths_ms = spans[:, 1] - spans[:, 0]
        amounts = {column: lengths_ms}
        if verdict is Verdict.CLEAN:
            scores = np.array([each.p_artifact or 0.0 for each in own])
            amounts |= {3: np.ones(len(own)), 4: scores * lengths_ms, 5: lengths_ms**2}
            answers = [getattr(each, "typical", None) for each in own]
            amounts[6] = lengths_ms * [answer is True for answer in answers]
            amounts[7] = lengths_ms * [answer is None for answer in answers]
        for index, amount in amounts.items():
            running = np.column_stack([amount.cumsum() - amount, amount.cumsum()])
            before, after = np.interp(pieces, spans.ravel(), running.ravel()).T
            sums[:, index] = after - before
    return sums
