"""Writes a stay's verdicts as rows of a table and as WFDB annotations.

Times are converted to seconds from the start of a record. The columns and the time fields follow
from the kind's class. A kind with a field `peak_s` also gets a beat annotation at each peak.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pulsewarden.channels import kind_of
from pulsewarden.client.wire import Json, to_us
from pulsewarden.export.records import ExportedRecord
from pulsewarden.item_fields import fields_of, time_names
from pulsewarden.signals import PLETH
from pulsewarden.verdicts import KINDS, Alarm, Verdict

_ITEMS_AT_ONCE = 5000
_QUALITY_CHANGE = "~"
_BEAT_SYMBOLS = {Verdict.CLEAN: "N", Verdict.ARTIFACT: "|"}
"""WFDB's beat detectors call every beat N. It says nothing of the rhythm."""
_TYPICAL_BEAT = 1
"""The subtype of a typical pulse's N."""
_UNJUDGED = "unjudged"
_SIGNALS_A_SUBTYPE = 4
"""In a quality change's subtype, four bits mark noisy signals and four mark unreadable ones."""
_ALL_UNREADABLE = -1
_LEAST_UNJUDGED_S = 0.05
"""Less than this is rounding: a sample at the slowest rate of a waveform lasts 0.04 s."""


class _Annotation(NamedTuple):
    sample: int
    symbol: str
    subtype: int = 0
    note: str = ""


def columns(kind: str) -> list[str]:
    """A kind's columns: those of `pulsewarden score`, and those that only the service knows."""
    fields = fields_of(KINDS[kind])
    first = [field.name for field in fields if not field.is_appended]
    appended = [field.name for field in fields if field.is_appended]
    return ["record", *first, "start", "end", "stay", "backfilled", *appended]


def write_verdicts(
    folder: Path,
    kind: str,
    items: Iterable[Json],
    records: Sequence[ExportedRecord],
    add_row: Callable[[Iterable[object]], None],
) -> int:
    """Write one stay's items of a kind, given oldest first. Returns their number."""
    names = columns(kind)[1:]
    times = time_names(KINDS[kind])
    records_of_kind = _timing_records(kind, records)
    # An annotation file holds one series of verdicts on a signal. Readings are several series, and
    # an alarm's verdict is not on the signal.
    annotated = [] if KINDS[kind].is_per_channel or kind == Alarm.kind else records_of_kind
    annotators = {record.name: _Annotator(kind, record) for record in annotated}
    count, last = 0, None
    for record, group in groupby(_with_times(items, times), _finder(records_of_kind)):
        if record and last and record is not last and last.name in annotators:
            annotators.pop(last.name).write(folder)
        last = record or last
        while some := list(islice(group, _ITEMS_AT_ONCE)):
            count += len(some)
            for name in times:
                _count_from(record, some, name)
            for item in some:
                add_row([record and record.name, *map(item.get, names)])
            if record and record.name in annotators:
                annotators[record.name].add(some)
    for annotator in annotators.values():
        annotator.write(folder)
    return count


def _timing_records(kind: str, records: Sequence[ExportedRecord]) -> list[ExportedRecord]:
    """The records by whose samples a kind's items are timed.

    These are the records that hold a channel which the kind judges. Windows, which have no channel
    of their own, readings and alarms are timed by the pleth's records. In a stay without a pleth,
    its first channel stands in.
    """
    own = [record for record in records if any(_judged_by(kind, record))]
    if own and not KINDS[kind].is_per_channel:
        return own
    channels = [channel for record in records for channel in record.fs]
    lead = PLETH if PLETH in channels else next(iter(channels), None)
    return [record for record in records if lead in record.fs]


def _judged_by(kind: str, record: ExportedRecord) -> list[bool]:
    """For each of a record's channels, whether this kind judges it."""
    return [kind_of(channel, fs) == kind for channel, fs in record.fs.items()]


def _finder(records_of_kind: Sequence[ExportedRecord]) -> Callable[[Json], ExportedRecord | None]:
    """Return a function that finds an item's record.

    That is the record in which the item starts, or else the next record if the item reaches into
    it.
    """
    edges_s = [
        max(later.start_s, earlier.lead_end_s) for earlier, later in pairwise(records_of_kind)
    ]

    def find(item: Json) -> ExportedRecord | None:
        first = bisect_right(edges_s, item["start_s"])
        for record in records_of_kind[first : first + 2]:
            if item["start_s"] < record.end_s and item["end_s"] > record.start_s:
                return record
        return None

    return find


def _with_times(items: Iterable[Json], names: Sequence[str]) -> Iterator[Json]:
    for item in items:
        for name in names:
            text = item.get(name.removesuffix("_s"))
            item[name] = math.nan if text is None else to_us(text) / 1e6
        yield item


def _count_from(record: ExportedRecord | None, items: list[Json], name: str) -> None:
    """Convert one time field of the items to seconds from the record's start, or to None."""
    times_s = np.array([item[name] for item in items])
    offsets_s = record.offsets_s(times_s).round(3) + 0.0 if record else times_s * math.nan
    for item, offset_s in zip(items, offsets_s.tolist(), strict=True):
        item[name] = None if math.isnan(offset_s) else offset_s


class _Annotator:
    """A mark at each pulse's peak, and one wherever the verdict changes."""

    def __init__(self, kind: str, record: ExportedRecord) -> None:
        self._kind, self._name = kind, record.name
        self._fs = next(iter(record.fs.values()))
        self._length_s = float(record.offsets_s(record.end_s))
        self._last_sample = max(round(self._length_s * self._fs) - 1, 0)
        is_judged = _judged_by(kind, record)
        if not any(is_judged):  # a kind with no channel of its own, such as windows
            is_judged = [channel == PLETH for channel in record.fs]
        self._subtypes = _subtypes(is_judged)
        self._judged_s = 0.0
        self._annotations: list[_Annotation] = []
        self._note = ""

    def add(self, items: Iterable[Json]) -> None:
        for item in items:
            verdict = Verdict(item["verdict"])
            self._mark_unjudged(item["start_s"])
            self._mark(item["start_s"], verdict, f"{verdict} {item['reason'] or ''}".strip())
            self._judged_s = max(self._judged_s, item["end_s"])
            if item.get("peak_s") is not None and verdict in _BEAT_SYMBOLS:
                at = round(item["peak_s"] * self._fs)
                if 0 <= at <= self._last_sample:
                    subtype = _TYPICAL_BEAT if item.get("typical") else 0
                    self._annotations.append(_Annotation(at, _BEAT_SYMBOLS[verdict], subtype))

    def write(self, folder: Path) -> None:
        import wfdb  # slow to load

        if not self._annotations:
            return
        self._mark_unjudged(self._length_s)
        self._annotations.sort(key=lambda annotation: annotation.sample)
        samples, symbols, subtypes, notes = map(list, zip(*self._annotations, strict=True))
        wfdb.wrann(
            self._name,
            self._kind,
            np.array(samples),
            symbols,
            np.array(subtypes),
            aux_note=notes,
            fs=self._fs,
            write_dir=str(folder),
        )

    def _mark(self, at_s: float, verdict: Verdict, note: str) -> None:
        if note != self._note:
            self._note = note
            at = min(max(round(at_s * self._fs), 0), self._last_sample)
            subtype = self._subtypes[verdict]
            self._annotations.append(_Annotation(at, _QUALITY_CHANGE, subtype, note))

    def _mark_unjudged(self, until_s: float) -> None:
        """A mark holds until the next, so `clean` must not run on past its verdicts."""
        if until_s - self._judged_s > _LEAST_UNJUDGED_S:
            self._mark(self._judged_s, Verdict.NO_DATA, _UNJUDGED)


def _subtypes(is_judged: list[bool]) -> dict[Verdict, int]:
    """The WFDB subtype for each verdict, which marks the signals that the kind judges.

    A subtype has bits for only the first four signals. If none of those is judged, it marks all
    signals.
    """
    noisy = sum(judged << n for n, judged in enumerate(is_judged[:_SIGNALS_A_SUBTYPE]))
    unreadable = int(np.uint8(noisy << _SIGNALS_A_SUBTYPE | noisy).view(np.int8))
    if all(is_judged) or not noisy:
        unreadable = _ALL_UNREADABLE
    return {
        Verdict.CLEAN: 0,
        Verdict.ARTIFACT: noisy or 2**_SIGNALS_A_SUBTYPE - 1,
        Verdict.NO_PULSE: unreadable,
        Verdict.NO_DATA: unreadable,
    }
