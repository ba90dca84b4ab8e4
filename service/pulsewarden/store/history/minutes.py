"""Sums the time of each verdict by the minute, for each tiling kind.

The sums are stored with each commit, so that a report on a night need not decode every pulse. The
comments say "pulse" for an item of any tiling kind.
"""

import math
import operator
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsewarden.signals import Floats
from pulsewarden.store.beds.stays import Scope
from pulsewarden.store.beds.summary import read_summary
from pulsewarden.store.history.series import BucketReader, SeriesScan, packed
from pulsewarden.store.redis import codec, layout
from pulsewarden.verdicts import Item, Verdict

_MINUTE_MS = 60_000
_COLUMNS = {Verdict.CLEAN: 0, Verdict.ARTIFACT: 1, Verdict.NO_PULSE: 2}
_RECORD = struct.Struct("<6HI")
"""A place, and six sums.

A place below `_SECOND_RECORD` is the minute within its bucket. The sums are then the first six of
`Minutes`, with pulses counted in hundredths.
"""
_SECOND_RECORD = 0x100
"""Added to the place of a record with the last two sums of `Minutes`, and four that are 0.

Layout 2 wrote no such record, so its clean time counts as neither typical nor untypical.
"""
_SUMS = 8
_RECORDS = np.dtype([("minute", "<u2"), ("sums", "<u2", 5), ("squares", "<u4")])


class Minutes(NamedTuple):
    """Arrays of shape (n,), for n minutes from `first_s`. The rest of a minute is `no_data`."""

    first_s: int
    clean_ms: NDArray[np.int64]
    artifact_ms: NDArray[np.int64]
    no_pulse_ms: NDArray[np.int64]
    clean_pulses: Floats
    """A pulse that spans two minutes counts in each by its share of the time."""
    score_ms: NDArray[np.int64]
    """The sum over clean pulses of `p_artifact` times duration."""
    squares_ms2: NDArray[np.int64]
    """The sum of their squared durations. `rates` finds a doubtful rate from this and `score_ms`.
    """
    typical_ms: NDArray[np.int64]
    untypical_ms: NDArray[np.int64]
    """The time of clean pulses whose `typical` is false.

    The rest of `clean_ms`, beyond this and `typical_ms`, is of pulses whose `typical` is null.
    """


def pack_minutes(pulses: Iterable[Item]) -> Iterator[tuple[str, bytes]]:
    """Yield a bucket and a record for each minute. Readers add up a minute's records."""
    for minute, sums in _tally(pulses).items():
        time_ms = minute * _MINUTE_MS
        place = time_ms % layout.VERDICT_BUCKET_MS // _MINUTE_MS
        record = _RECORD.pack(place, *(min(each, 0xFFFF) for each in sums[:5]), sums[5])
        if any(sums[6:]):
            typical_ms, untypical_ms = (min(each, 0xFFFF) for each in sums[6:])
            record += _RECORD.pack(place + _SECOND_RECORD, typical_ms, untypical_ms, 0, 0, 0, 0)
        yield layout.bucket_of(time_ms, layout.VERDICT_BUCKET_MS), record


def fold_minutes(data: bytes) -> bytes:
    """Add up a bucket's records to one for each place, unless a sum would overflow."""
    minutes: dict[int, list[int]] = {}
    try:
        for place, *sums in _RECORD.iter_unpack(data):
            minutes[place] = list(map(operator.add, minutes.get(place, [0] * len(sums)), sums))
        return b"".join(_RECORD.pack(place, *sums) for place, sums in minutes.items())
    except struct.error:
        return data


async def read_minutes(
    buckets: BucketReader, bed: str, kind: str, from_s: float, to_s: float, scope: Scope
) -> Minutes:
    first = math.floor(from_s / 60)
    sums = np.zeros((max(math.ceil(to_s / 60) - first, 0), _SUMS), np.int64)
    from_ms, to_ms = first * _MINUTE_MS, (first + len(sums)) * _MINUTE_MS

    def add(minutes: NDArray[np.int64], values: NDArray[np.int64]) -> None:
        inside = (minutes >= first) & (minutes < first + len(sums))
        np.add.at(sums, minutes[inside] - first, values[inside])

    series = SeriesScan(layout.minutes_series(kind), layout.VERDICT_BUCKET_MS, from_ms, to_ms)
    (found,) = await buckets.read_all(bed, series)
    parts = [(b.start_ms, packed(p for p in b.parts if scope.has(p.stay))) for b in found]
    if parts:
        records = np.frombuffer(b"".join(data for _, data in parts), _RECORDS)
        counts = [len(data) // _RECORD.size for _, data in parts]
        starts = np.repeat([start_ms // _MINUTE_MS for start_ms, _ in parts], counts)
        stored = np.column_stack([records["sums"], records["squares"]])
        is_second = records["minute"] >= _SECOND_RECORD
        values = np.zeros((len(records), _SUMS), np.int64)
        values[~is_second, :6], values[is_second, 6:] = stored[~is_second], stored[is_second, :2]
        add(starts + records["minute"] % _SECOND_RECORD, values)

    # Layout 1 stored no sums, so its pulses are summed now.
    until_s = (await read_summary(buckets.connection, bed)).untallied_until_s
    if until_s is not None and from_ms < until_s * 1000:
        series = SeriesScan(kind, layout.VERDICT_BUCKET_MS, from_ms, min(to_ms, until_s * 1000))
        (found,) = await buckets.read_all(bed, series)
        pulses = (
            codec.to_item(kind, *entry)
            for bucket in found
            for part in bucket.parts
            if scope.has(part.stay)
            for entry in part.rows(kind, from_ms)
        )
        if tally := _tally(pulse for pulse in pulses if pulse.start_s < until_s):
            add(np.array(list(tally)), np.array(list(tally.values())))
    clean, artifact, no_pulse, hundredths, *others = sums.T
    return Minutes(60 * first, clean, artifact, no_pulse, hundredths / 100, *others)


def _tally(pulses: Iterable[Item]) -> dict[int, list[int]]:
    minutes: dict[int, list[int]] = {}
    for pulse in pulses:
        if (column := _COLUMNS.get(pulse.verdict)) is None:
            continue
        at_ms, end_ms = round(pulse.start_s * 1000), round(pulse.end_s * 1000)
        whole_ms = end_ms - at_ms
        while at_ms < end_ms:
            minute = at_ms // _MINUTE_MS
            to_ms = min(end_ms, (minute + 1) * _MINUTE_MS)
            sums = minutes.setdefault(minute, [0] * _SUMS)
            sums[column] += (part_ms := to_ms - at_ms)
            if pulse.verdict is Verdict.CLEAN:
                sums[3] += round(100 * part_ms / whole_ms)
                sums[4] += round(part_ms * (pulse.p_artifact or 0.0))
                sums[5] += part_ms * min(whole_ms, _MINUTE_MS)
                if (is_typical := getattr(pulse, "typical", None)) is not None:
                    sums[6 if is_typical else 7] += part_ms
            at_ms = to_ms
    return minutes
