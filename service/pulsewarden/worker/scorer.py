"""Runs a batch through the engine and words the result as changes to the store. No I/O."""

import logging
import time
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from pulsewarden.engine import Engine, NewerSnapshotError, Outcome, SnapshotError
from pulsewarden.store import layout
from pulsewarden.store.beds import Summary
from pulsewarden.store.codec import Segment
from pulsewarden.store.queue import BedChange, DeadEntry
from pulsewarden.store.state import Arrival, pack_snapshot, pack_turn, unpack_state
from pulsewarden.verdicts import Item, Pulse, Verdict
from pulsewarden.worker import summary as summaries

log = logging.getLogger(__name__)

_FAILURES_BEFORE_FRESH_START = 3
_PACKETS_A_SNAPSHOT = 8  # for each channel: what taking a bed over may have to play again
_LONGEST_OVERLAP_S = 60.0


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
        self._restore(states)
        results = {bed: Result(BedChange(replace(job.summary))) for bed, job in jobs.items()}
        arrivals = {bed: job.arrivals for bed, job in jobs.items()}
        for outcome in self._push(arrivals) + self._flush(jobs):
            _record(outcome, results[outcome.bed])
        for bed, job in jobs.items():
            self._conclude(bed, job, results[bed].change)
        return results

    def score_carefully(self, bed: str, job: Job, state: bytes) -> Result:
        """Do one bed's job a packet at a time from its stored state, setting aside what fails."""
        total = Result(BedChange(replace(job.summary), state))
        for arrivals in [[arrival] for arrival in job.arrivals] or [[]]:
            # With no room, each step gives a whole snapshot for the next to start from.
            step = Job(replace(total.change.summary, room_packets=0), arrivals)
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
                data = arrival.data[: layout.MAX_DEAD_LETTER_BYTES]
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

    def _restore(self, states: Mapping[str, bytes]) -> None:
        turns = {}
        for bed, state in states.items():
            try:
                snapshot, turns[bed] = unpack_state(bed, state)
            except (ValueError, TypeError) as error:
                raise SnapshotError(f"a bed's state is damaged: {error}") from error
            self._engine.restore(bed, snapshot)
        # In the same turns as the first time, and so to the same state. Their items are published.
        while turns := {bed: rest for bed, rest in turns.items() if rest}:
            self._push({bed: rest.pop(0) for bed, rest in turns.items()})

    def _push(self, arrivals: Mapping[str, Sequence[Arrival]]) -> list[Outcome]:
        outcomes = []
        runs = {bed: _runs(of_bed) for bed, of_bed in arrivals.items()}
        while runs := {bed: rest for bed, rest in runs.items() if rest}:
            packets = []
            for bed, rest in runs.items():
                run = rest.pop(0)
                self._engine.invert(bed, run[0].inverted)
                packets += [arrival.packet for arrival in run]
            outcomes += self._engine.push(packets)
        return outcomes

    def _flush(self, jobs: Mapping[str, Job]) -> list[Outcome]:
        silences: dict[float, list[str]] = {}
        for bed, job in jobs.items():
            if not job.arrivals:
                period_s, silent_ms = self._engine.period_s(bed) or 0.0, job.summary.flush_after_ms
                has_stopped = silent_ms >= summaries.patience_ms(period_s, self._stale_after_s)
                silent_s = max(silent_ms / 1000, period_s if has_stopped else 0.0)
                silences.setdefault(silent_s, []).append(bed)
        now_us = time.time_ns() // 1000
        return [
            outcome
            for silent_s, beds in silences.items()
            for outcome in self._engine.flush(beds, now_us, silent_s)
        ]

    def _conclude(self, bed: str, job: Job, change: BedChange) -> None:
        summary = change.summary
        summary.failures = 0
        for arrival in job.arrivals:
            summaries.note_arrival(summary, arrival, self._stale_after_s)
        summaries.note_period(summary, self._engine.period_s(bed), self._stale_after_s)
        if job.arrivals:
            summary.stale_after_ms = summary.flush_after_ms
            if self._engine.is_waiting(bed):  # for packets out of order, however long its period
                summary.flush_after_ms = summaries.patience_ms(0.0, self._stale_after_s)
        else:
            summaries.note_flush(summary)
        self._save(bed, job, change)
        if not summary.awaits_flush:
            self._engine.forget(bed)  # a silent bed takes no memory

    def _save(self, bed: str, job: Job, change: BedChange) -> None:
        summary = change.summary
        summary.room_packets -= len(job.arrivals)
        summary.room_bytes -= sum(len(arrival.data) for arrival in job.arrivals)
        # A flush depends on the clock, so it cannot be played again.
        if job.arrivals and summary.room_packets >= 0 and summary.room_bytes >= 0:
            change.state, change.extends_state = pack_turn(job.arrivals), True
        else:
            change.state = pack_snapshot(self._engine.snapshot(bed)) if bed in self._engine else b""
            summary.room_bytes = len(change.state)
            summary.room_packets = _PACKETS_A_SNAPSHOT * len(summary.channels) - 1


def _runs(arrivals: Sequence[Arrival]) -> list[list[Arrival]]:
    """Split where the patient or the invert setting changes: an outcome tells of one of each."""
    runs: list[list[Arrival]] = []
    inverted, patient = None, None
    for arrival in arrivals:
        named = arrival.packet.patient or patient  # a packet that names nobody changes nothing
        if (arrival.inverted, named) != (inverted, patient):
            runs.append([])
            inverted, patient = arrival.inverted, named
        runs[-1].append(arrival)
    return runs


def _record(outcome: Outcome, result: Result) -> None:
    change = result.change
    _join(outcome.items.get(Pulse.kind, []), change.summary.pulses_end_s)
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


def _join(pulses: list[Item], end_s: float | None) -> None:
    """Make pulses begin where the published ones end.

    They do by themselves, unless the bed's state was given up, or its last packets were played
    again by a release that cuts pulses differently.
    """
    if not pulses or end_s is None:
        return
    first = pulses[0]
    if end_s < first.start_s:
        hole = Pulse(end_s, first.start_s, Verdict.NO_DATA, None, "gap", first.model, None)
        pulses.insert(0, hole)
    elif 0 < end_s - first.start_s < _LONGEST_OVERLAP_S:
        pulses[:] = [pulse for pulse in pulses if pulse.end_s > end_s]
        if pulses:
            pulses[0].start_s = end_s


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
