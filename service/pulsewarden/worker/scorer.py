"""Runs a batch through the engine and words the result as changes to the store. No I/O."""

import dataclasses
import logging
import time
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from zlib import crc32

from msgspec.structs import replace

from pulsewarden.engine import Engine, Fate, NewerSnapshotError, Outcome, SnapshotError
from pulsewarden.store import Limits
from pulsewarden.store.beds.bed_status import Pending, Summary
from pulsewarden.store.queue.change import BedChange
from pulsewarden.store.queue.consumer import DeadEntry, StayClosing
from pulsewarden.store.queue.staging import Staged
from pulsewarden.store.queue.state import (
    Arrival,
    StoredBed,
    pack_arrivals,
    pack_snapshot,
    unpack_state,
)
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.codec import WaveSegment
from pulsewarden.verdicts import Item
from pulsewarden.worker import pending
from pulsewarden.worker import summary as summaries

log = logging.getLogger(__name__)

_FAILURES_BEFORE_FRESH_START = 3
_PACKETS_A_SNAPSHOT = range(6, 11)
"""For each channel: what taking a bed over may have to play again. It differs from bed to bed, or
all that resumed together after an outage would write their snapshots together from then on."""


@dataclass
class BedJob:
    """What there is to do for one bed, in this order."""

    summary: Summary
    arrivals: list[Arrival] = field(default_factory=list)
    closing: StayClosing | None = None
    settle: bool = False
    """Nothing but live signal has come for long: stop doubting."""
    fill: bool = False
    """Its staged backfill is as whole as it will be."""
    flush: bool = False
    staged: tuple[Pending, Staged] | None = None

    @property
    def is_replayable(self) -> bool:
        """Whether its packets alone lead to its state. The rest depends on the clock."""
        return not (self.closing or self.settle or self.flush or self.staged)

    def after(self, summary: Summary) -> "BedJob":
        """Without the waits that its packets have turned out to break."""
        if not (self.flush or self.fill):
            return self
        is_quiet = summary.aside_ms == self.summary.aside_ms
        return dataclasses.replace(
            self,
            settle=self.settle and is_quiet,
            fill=self.fill and is_quiet,
            flush=self.flush and summary.heard_ms == self.summary.heard_ms,
        )


@dataclass
class BedResult:
    change: BedChange
    items: list[Item] = field(default_factory=list)
    """The live ones, for the metrics."""
    dead_letters: list[DeadEntry] = field(default_factory=list)


class Scorer:
    def __init__(self, engine: Engine, limits: Limits) -> None:
        self._engine, self._stale_after_s = engine, limits.stale_after_s
        self._retention_us = limits.verdict_retention_s * 1e6

    def score(
        self, jobs: Mapping[str, BedJob], stored: Mapping[str, StoredBed]
    ) -> dict[str, BedResult]:
        """Do all jobs together, given what is stored of beds that the engine does not hold.

        If it raises, `score_carefully` finds the cause. The jobs are left as they were.
        """
        self._restore(stored, jobs)
        results = {bed: BedResult(BedChange(replace(job.summary))) for bed, job in jobs.items()}
        for bed in stored:
            if self._engine.adjust(bed):  # No turn at this hop may follow a snapshot at the other.
                results[bed].change.summary.room_packets = 0
        for bed, job in jobs.items():
            for arrival in job.arrivals:
                summaries.note_arrival(results[bed].change.summary, arrival)
        engine = self._engine
        outcomes = self._push({bed: job.arrivals for bed, job in jobs.items()})
        for bed, stay, how in (job.closing for job in jobs.values() if job.closing):
            outcomes.append(engine.end(bed, stay, erase=how == "erase"))
        for outcome in outcomes:
            self._record(outcome, results[outcome.bed], jobs[outcome.bed].arrivals)
        jobs = {bed: job.after(results[bed].change.summary) for bed, job in jobs.items()}
        for outcome in engine.settle(b for b, job in jobs.items() if job.settle) + self._flush(
            jobs
        ):
            self._record(outcome, results[outcome.bed])
        for bed, job in jobs.items():
            if job.staged:
                self._fill(bed, *job.staged, results[bed])
            self._conclude(bed, job, results[bed].change)
        return results

    def score_carefully(self, bed: str, job: BedJob, stored: StoredBed) -> BedResult:
        """Do one bed's job a packet at a time from its stored state, setting aside what fails."""
        total = BedResult(BedChange(replace(job.summary), stored.state))
        steps = [BedJob(job.summary, [arrival]) for arrival in job.arrivals]
        if job.fill or not job.is_replayable:
            steps.append(dataclasses.replace(job, arrivals=[]))
        for step in (each.after(total.change.summary) for each in steps):
            # With no room, each step gives a whole snapshot for the next to start from.
            step.summary = replace(total.change.summary, room_packets=0)
            stored = stored._replace(state=total.change.state)
            result = self._attempt(bed, step, stored)
            if isinstance(result, Exception) and stored.state and _is_stuck(step, result):
                afresh = self._attempt(bed, step, stored._replace(state=b""))
                if isinstance(afresh, BedResult):
                    reason = f"the bed's state was given up: {_describe(result)}"
                    afresh.dead_letters.append(DeadEntry(bed, reason))
                    result = afresh
            if isinstance(result, BedResult):
                total.change.extend(result.change)
                total.items += result.items
                total.dead_letters += result.dead_letters
            else:
                _set_aside(bed, step, result, total)
        return total

    def _attempt(self, bed: str, job: BedJob, stored: StoredBed) -> BedResult | Exception:
        self._engine.forget(bed)
        try:
            return self.score({bed: job}, {bed: stored})[bed]
        except (NewerSnapshotError, MemoryError):
            raise  # no fault of the bed's
        except Exception as error:
            self._engine.forget(bed)
            log.error("the engine failed on a bed", extra={"bed": bed, **where(error)})
            return error

    def _restore(self, stored: Mapping[str, StoredBed], jobs: Mapping[str, BedJob]) -> None:
        turns = {}
        for bed, (state, stays) in stored.items():
            try:
                snapshot, turns[bed] = unpack_state(bed, state)
            except (ValueError, TypeError) as error:
                raise SnapshotError(f"a bed's state is damaged: {error}") from error
            if snapshot:
                self._engine.restore(bed, snapshot, to_replay=True)
            summary = jobs[bed].summary
            self._engine.adopt(
                bed,
                [
                    replace(stay, end_us=summary.stay_end_us, is_open=True)
                    if stay.id == summary.stay
                    else replace(stay)
                    for stay in stays
                ],
            )
        # In the same turns as the first time, and so to the same state. Their items are published.
        while turns := {bed: rest for bed, rest in turns.items() if rest}:
            self._push({bed: rest.pop(0) for bed, rest in turns.items()})
        for bed in stored:
            self._engine.continue_tiling(bed, jobs[bed].summary.tiled_spans)

    def _push(self, arrivals: Mapping[str, Sequence[Arrival]]) -> list[Outcome]:
        outcomes = []
        runs = {
            bed: [list(run) for _, run in groupby(of_bed, lambda arrival: arrival.inverted)]
            for bed, of_bed in arrivals.items()
        }
        while runs := {bed: rest for bed, rest in runs.items() if rest}:
            packets = []
            for bed, rest in runs.items():
                run = rest.pop(0)
                self._engine.invert(bed, run[0].inverted)
                packets += [arrival.packet for arrival in run]
            outcomes += self._engine.push(packets)
        return outcomes

    def _flush(self, jobs: Mapping[str, BedJob]) -> list[Outcome]:
        silences: dict[float, list[str]] = {}
        for bed, job in jobs.items():
            if job.flush:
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

    def _fill(self, bed: str, due: Pending, staged: Staged, result: BedResult) -> None:
        change = result.change
        if staged.slice:
            outcome = self._engine.fill(bed, due.stay, staged.slice)
            _write(outcome, result, backfilled=True)
            for kind, items in outcome.items.items():
                change.add_items(kind, items, outcome.by_stay[due.stay].stay, is_news=False)
            summaries.note_slice(change.summary, outcome, time.time_ns() // 1_000_000)
        _unstage(due, staged, change)

    def _record(
        self, outcome: Outcome, result: BedResult, arrivals: Sequence[Arrival] = ()
    ) -> None:
        change, summary = result.change, result.change.summary
        if outcome.backfill:
            oldest_us = (summary.signal_end_s or 0) * 1e6 - self._retention_us
            for each in outcome.backfill:
                if each.packet.end_us < oldest_us:
                    outcome.drop(each.packet, Fate.LATE)
            outcome.backfill = [b for b in outcome.backfill if b.packet.end_us >= oldest_us]
            for stay, packet in outcome.backfill:
                change.stage(stay, packet)
            pending.note_backfill(summary, outcome, summary.scored_ms)
        summaries.note_heard(summary, outcome, self._stale_after_s)
        summaries.note_outcome(summary, outcome)
        _write(outcome, result, arrivals, backfilled=False)

    def _conclude(self, bed: str, job: BedJob, change: BedChange) -> None:
        summary, engine = change.summary, self._engine
        summary.failures = 0
        summaries.note_stay(summary, engine.stay(bed))
        summaries.note_wave(summary, engine.wrong_wave(bed), inverted=engine.is_inverted(bed))
        summary.admitting = engine.is_admitting(bed)
        summary.tiled_spans = engine.tiled_spans(bed)
        if job.closing and job.closing.how == "erase":
            pending.forget(summary, job.closing.stay)
        if job.fill:
            pending.make_due(summary)
        summary.awaits_quiet = engine.is_unsettled(bed) or bool(summary.pending)
        if job.flush:
            summaries.note_flush(summary)
        summaries.note_period(summary, engine.period_s(bed), self._stale_after_s)
        if job.arrivals:
            summary.stale_after_ms = summary.flush_after_ms
        if engine.is_waiting(bed):  # for packets out of order, however long its period
            summary.flush_after_ms = summaries.patience_ms(0.0, self._stale_after_s)
        self._save(bed, job, change)
        if not (summary.awaits_flush or summary.awaits_quiet):
            engine.forget(bed)  # a silent bed takes no memory

    def _save(self, bed: str, job: BedJob, change: BedChange) -> None:
        summary = change.summary
        summary.room_packets -= len(job.arrivals)
        summary.room_bytes -= sum(len(arrival.data) for arrival in job.arrivals)
        if (
            job.arrivals
            and job.is_replayable
            and min(summary.room_packets, summary.room_bytes) >= 0
        ):
            change.state, change.extends_state = pack_arrivals(job.arrivals), True
        else:
            change.state = pack_snapshot(self._engine.snapshot(bed)) if bed in self._engine else b""
            summary.room_bytes = len(change.state)
            packets = _PACKETS_A_SNAPSHOT[crc32(bed.encode()) % len(_PACKETS_A_SNAPSHOT)]
            summary.room_packets = packets * len(summary.channels) - 1


def where(error: Exception) -> dict[str, str]:
    """For the log. An error's message may quote samples, so that goes to the dead letter alone."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    return {"error": type(error).__name__, "at": f"{place.filename}:{place.lineno}"}


def _write(
    outcome: Outcome, result: BedResult, arrivals: Sequence[Arrival] = (), *, backfilled: bool
) -> None:
    change = result.change
    # The engine hands on the very array that it was given, unless it has cut it or turned it over.
    packed = {id(arrival.packet.samples): arrival.data for arrival in arrivals}
    change.fates += outcome.fates.items()
    for stay in outcome.stays.values():
        change.add_stay(outcome.bed, stay)
    for output in outcome.by_stay.values():
        if (stay := output.stay).is_erased:
            continue
        for block in output.blocks:
            if not block.is_reading:  # its item has its value
                segment = WaveSegment(
                    block.start_s, block.end_s, block.fs, block.samples, stay.patient
                )
                packet = packed.get(id(block.samples))
                change.add_segment(
                    block.channel, segment, stay, backfilled=backfilled, packet=packet
                )
        for kind, items in output.items.items():
            change.add_items(kind, items, stay, backfilled=backfilled)
            if not backfilled:
                result.items += items


def _unstage(due: Pending, staged: Staged, change: BedChange) -> None:
    assert due.due_us
    change.unstage(due.stay, due.due_us[0], staged.until_us)
    pending.note_slice(change.summary, due, staged.until_us, is_last=staged.is_last)


def _set_aside(bed: str, step: BedJob, error: Exception, total: BedResult) -> None:
    """Count the packets of a step that failed, and go past it."""
    change, reason = total.change, _describe(error)
    packets = [arrival.packet for arrival in step.arrivals]
    for arrival in step.arrivals:
        total.dead_letters.append(
            DeadEntry(bed, reason, arrival.data[: layout.MAX_DEAD_LETTER_BYTES])
        )
        change.summary.scored_ms = arrival.time_ms
        change.summary.failures += 1
    if step.staged:
        due, staged = step.staged
        packets += staged.slice.packets if staged.slice else ()
        total.dead_letters.append(DeadEntry(bed, f"a slice of backfill was given up: {reason}"))
        _unstage(due, staged, change)
    change.fates += (
        ((p.sender or "", Fate.DEAD_LETTER.value), 1) for p in packets if not p.refused
    )


def _is_stuck(job: BedJob, error: Exception) -> bool:
    """Whether the fault may lie in the bed's state, which would then fail all later packets."""
    return (
        isinstance(error, SnapshotError)
        or not (job.arrivals or job.staged)
        or (bool(job.arrivals) and job.summary.failures + 1 >= _FAILURES_BEFORE_FRESH_START)
    )


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:500].encode(errors="replace").decode()
