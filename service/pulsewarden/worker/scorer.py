"""Runs a batch through the engine and words the result as changes to the store. No I/O."""

import logging
import math
import time
import traceback
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from pulsewarden.engine import Engine, NewerSnapshotError, Outcome, SnapshotError
from pulsewarden.store import codec, layout
from pulsewarden.store.beds import Summary
from pulsewarden.store.codec import Segment
from pulsewarden.store.queue import Arrival, BedChange, DeadEntry
from pulsewarden.verdicts import Item
from pulsewarden.worker import summary as summaries

log = logging.getLogger(__name__)

_FAILURES_BEFORE_FRESH_START = 3


@dataclass
class Job:
    """What there is to do for one bed: its packets or, with none, a flush."""

    summary: Summary
    arrivals: list[Arrival] = field(default_factory=list)


@dataclass
class Result:
    change: BedChange
    items: list[Item] = field(default_factory=list)
    late: int = 0
    duplicates: int = 0
    dead_letters: list[DeadEntry] = field(default_factory=list)


class Scorer:
    def __init__(self, engine: Engine, stale_after_s: float) -> None:
        self._engine, self._stale_after_s = engine, stale_after_s

    def score(self, jobs: Mapping[str, Job], states: Mapping[str, bytes]) -> dict[str, Result]:
        """Do all jobs together, given the states of beds that the engine does not hold.

        If it raises, `score_carefully` finds the cause. The jobs are left as they were.
        """
        for bed, state in states.items():
            self._engine.restore(bed, state)
        results = {bed: Result(BedChange(replace(job.summary))) for bed, job in jobs.items()}
        for outcome in (*self._push(jobs), *self._flush(jobs)):
            _record(outcome, results[outcome.bed])
        for bed, job in jobs.items():
            self._conclude(bed, job, results[bed].change)
        return results

    def score_carefully(self, bed: str, job: Job, state: bytes) -> Result:
        """Do one bed's job a packet at a time from its stored state, setting aside what fails."""
        total = Result(BedChange(replace(job.summary), state))
        for arrivals in [[arrival] for arrival in job.arrivals] or [[]]:
            step = Job(total.change.summary, arrivals)
            result = self._attempt(bed, step, total.change.state)
            if isinstance(result, Exception) and total.change.state and _is_stuck(step, result):
                afresh = self._attempt(bed, step, b"")
                if isinstance(afresh, Result):
                    reason = f"the bed's state was given up: {_describe(result)}"
                    afresh.dead_letters.append(DeadEntry(bed, reason))
                    result = afresh
            if isinstance(result, Result):
                _extend(total, result)
                continue
            for arrival in arrivals:
                data = codec.pack_packet(arrival.packet)[: layout.MAX_DEAD_LETTER_BYTES]
                total.dead_letters.append(DeadEntry(bed, _describe(result), data))
                total.change.summary.scored_ms = arrival.time_ms
                total.change.summary.failures += 1
        return total

    def _attempt(self, bed: str, job: Job, state: bytes) -> Result | Exception:
        self._engine.forget(bed)
        try:
            return self.score({bed: job}, {bed: state} if state else {})[bed]
        except (NewerSnapshotError, MemoryError):
            raise  # no fault of the bed's
        except Exception as error:
            self._engine.forget(bed)
            # Its message may quote samples, so that goes to the dead letter alone.
            place = traceback.extract_tb(error.__traceback__)[-1]
            details = {"error": type(error).__name__, "at": f"{place.filename}:{place.lineno}"}
            log.error("the engine failed on a bed", extra={"bed": bed, **details})
            return error

    def _push(self, jobs: Mapping[str, Job]) -> Iterator[Outcome]:
        runs = {bed: _runs(job.arrivals) for bed, job in jobs.items()}
        while runs := {bed: rest for bed, rest in runs.items() if rest}:
            packets = []
            for bed, rest in runs.items():
                run = rest.pop(0)
                self._engine.invert(bed, run[0].inverted)
                packets += [arrival.packet for arrival in run]
            yield from self._engine.push(packets)

    def _flush(self, jobs: Mapping[str, Job]) -> Iterator[Outcome]:
        silences: dict[float, list[str]] = {}
        for bed, job in jobs.items():
            if not job.arrivals:
                period_s = self._engine.period_s(bed) or math.inf
                silent_s = max(period_s, job.summary.flush_after_ms / 1000)
                silences.setdefault(silent_s, []).append(bed)
        for silent_s, beds in silences.items():
            yield from self._engine.flush(beds, time.time_ns() // 1000, silent_s)

    def _conclude(self, bed: str, job: Job, change: BedChange) -> None:
        summary = change.summary
        summary.failures = 0
        for arrival in job.arrivals:
            summaries.note_arrival(summary, arrival, self._stale_after_s)
        summaries.note_period(summary, self._engine.period_s(bed), self._stale_after_s)
        if job.arrivals:
            summary.stale_after_ms = summary.flush_after_ms
        else:
            summaries.note_flush(summary)
        if bed in self._engine:
            change.state = self._engine.snapshot(bed)
        if not summary.awaits_flush:
            self._engine.forget(bed)  # a silent bed takes no memory


def _runs(arrivals: Sequence[Arrival]) -> list[list[Arrival]]:
    """Split where the patient or the invert setting changes: an outcome tells of one of each."""
    runs: list[list[Arrival]] = []
    last = None
    for arrival in arrivals:
        if (setting := (arrival.inverted, arrival.packet.patient)) != last:
            runs.append([])
            last = setting
        runs[-1].append(arrival)
    return runs


def _record(outcome: Outcome, result: Result) -> None:
    change = result.change
    earlier_patient = change.summary.patient
    summaries.note_outcome(change.summary, outcome)
    since_s = outcome.patient_since_s
    for block in outcome.blocks:
        is_earlier = since_s is not None and block.end_s <= since_s + 0.001
        patient = earlier_patient if is_earlier else change.summary.patient
        segment = Segment(block.start_s, block.end_s, block.fs, block.samples, patient)
        change.add_segment(block.channel, segment)
    for kind, items in outcome.items.items():
        change.add_items(kind, items)
        result.items += items
    result.late += outcome.late + outcome.strays
    result.duplicates += outcome.duplicates


def _extend(total: Result, step: Result) -> None:
    total.change.summary, total.change.state = step.change.summary, step.change.state
    total.change.segments += step.change.segments
    total.change.chunks += step.change.chunks
    total.items += step.items
    total.late += step.late
    total.duplicates += step.duplicates
    total.dead_letters += step.dead_letters


def _is_stuck(job: Job, error: Exception) -> bool:
    """Whether the fault may lie in the bed's state, which would then fail all later packets."""
    return (
        isinstance(error, SnapshotError)
        or not job.arrivals
        or job.summary.failures + 1 >= _FAILURES_BEFORE_FRESH_START
    )


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:500].encode(errors="replace").decode()
