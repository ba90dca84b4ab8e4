"""Finds the clock by which stored signal was stamped, and so its offset.

A run of a clock can have stamped its own time, and the outages on either side of it. Mostly that
leaves one offset. Example: a clock is 30 s fast, and is put right in an outage from 60 to 150 s.
A stored packet stamped 100 s is then from 70 s by the first run, or from 100 s by the second. Only
its whole series can tell: stamps that begin at 90 s continue the first run.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from pulsewarden.engine.timeline.pace import LATE_US, SAME_LAG_US, joins
from pulsewarden.engine.timeline.source import ClockRun, StoredSpan, is_same_source
from pulsewarden.signals import Packet

_MOST_OPEN_SERIES = 8


@dataclass(frozen=True)
class Reach:
    """The stamps that one run can have given. All times here are stamps of its clock."""

    run: ClockRun
    start_us: float
    end_us: float

    def has(self, first: Packet, last: Packet, slack_us: int = 0) -> bool:
        """Whether any time from the first packet to the last lies within it."""
        return last.end_us > self.start_us - slack_us and first.start_us < self.end_us + slack_us

    @property
    def outages_us(self) -> list[tuple[float, float]]:
        """The time between the run and its neighbours."""
        offset_us = self.run.offset_us
        before = self.start_us, self.run.start_us - offset_us
        after = self.run.end_us - offset_us, self.end_us
        return [span for span in (before, after) if 0 < span[1] - span[0] < math.inf]


def reaches(runs: Sequence[ClockRun], latest_us: float) -> Iterator[Reach]:
    """Each run's reach. `latest_us` is the latest date that the newest run can have given.

    Signal from before the first run can be dated only if the clock has never stepped.
    """
    has_stepped = len({run.offset_us for run in runs}) > 1
    for index, run in enumerate(runs):
        start_us: float = run.start_us if has_stepped else -math.inf
        start_us = min(runs[index - 1].end_us, run.start_us) if index else start_us
        end_us = max(runs[index + 1].start_us, run.end_us) if runs[index + 1 :] else latest_us
        yield Reach(run, start_us - run.offset_us, end_us - run.offset_us)


def offsets_of(options: Iterable[Reach]) -> set[int]:
    return {each.run.offset_us for each in options}


def choose(
    series: Sequence[Packet],
    options: Sequence[Reach],
    gaps_us: Sequence[tuple[int, int]],
    known: Sequence[StoredSpan],
) -> set[int]:
    """Of several offsets, those that put a series into a gap, and then those that fit it exactly.

    `known` is the stored signal that has been dated before, and so has filled part of a gap.
    Readings have no series, so a reading takes the offset of the known signal around it.
    """
    start_us, end_us = series[0].start_us, series[-1].end_us
    if series[0].is_reading:
        around = {span.offset_us for span in known if span.start_us <= start_us <= span.end_us}
        return around & offsets_of(options)
    fitting, exact = set(), set()
    for option in options:
        offset_us = option.run.offset_us
        gaps = [(from_us - offset_us, to_us - offset_us) for from_us, to_us in gaps_us]
        shifts_us = [(span, span.offset_us - offset_us) for span in known]
        filled_us = [(span.start_us + by_us, span.end_us + by_us) for span, by_us in shifts_us]
        if any(min(end_us, to_us) - max(start_us, at_us) > LATE_US for at_us, to_us in filled_us):
            continue
        ends_us = [to_us for _, to_us in filled_us]
        for from_us, to_us in (*option.outages_us, *gaps):
            if from_us - LATE_US <= start_us and end_us <= to_us + LATE_US:
                fitting.add(offset_us)
                misses_us = (to_us - end_us, *(at_us - start_us for at_us in (from_us, *ends_us)))
                if min(map(abs, misses_us)) <= SAME_LAG_US:
                    exact.add(offset_us)
    return exact if len(fitting) > 1 else fitting


def split_into_series(packets: Iterable[Packet]) -> list[list[Packet]]:
    """Join packets that follow one another, first as they arrived and then by their stamps.

    The order of arrival keeps two series apart whose stamps overlap, as after a step back.
    """
    as_arrived = _join([packet] for packet in packets)
    return _join(sorted(as_arrived, key=lambda series: series[0].start_us))


def _join(parts: Iterable[list[Packet]]) -> list[list[Packet]]:
    joined: list[list[Packet]] = []
    for part in parts:
        for index in reversed(range(len(joined))[-_MOST_OPEN_SERIES:]):
            if joins(joined[index][-1].end_us, part[0]) and is_same_source(
                joined[index][-1], part[0]
            ):
                joined.append(joined.pop(index) + part)
                break
        else:
            joined.append(part)
    return joined
