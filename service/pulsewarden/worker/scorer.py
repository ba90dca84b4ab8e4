"""Runs a batch through the engine, and turns the outcomes into changes for the store. No I/O."""

import dataclasses
import logging
import time
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from zlib import crc32

from msgspec.structs import replace

from pulsewarden.engine import (
    DueWork,
    Engine,
    Fate,
    NewerSnapshotError,
    Outcome,
    PendingBackfill,
    PendingEvent,
    Scheduler,
    SnapshotError,
)
from pulsewarden.signals import Packet, WaveSegment
from pulsewarden.store import Limits
from pulsewarden.store.beds.summary import BedSummary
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
from pulsewarden.verdicts import Item
from pulsewarden.worker import summary as summaries

log = logging.getLogger(__name__)

_FAILURES_BEFORE_FRESH_START = 3
_PACKETS_A_SNAPSHOT = range(6, 11)
"""How many packets of each channel lie between two snapshots, and so may have to be replayed.

The number differs from bed to bed. Otherwise all the beds that resumed together after an outage
would write their snapshots in the same round from then on.
"""


@dataclass
class BedJob:
    """What there is to do for one bed in one round, in the order of the fields."""

    summary: BedSummary
    arrivals: list[Arrival] = field(default_factory=list)
    closing: StayClosing | None = None
    due: DueWork = field(default_factory=DueWork)
    staged: tuple[PendingBackfill, Staged] | None = None
    """A slice of backfill to judge."""
    event: tuple[PendingEvent, list[Packet]] | None = None
    """An event to judge, and the stored signal before it."""

    @property
    def is_replayable(self) -> bool:
        """Whether replaying the arrivals gives the same state. If not, a snapshot is needed."""
        return not (self.closing or self.due.settle or self.due.flush or self.staged or self.event)

    def after(self, summary: BedSummary) -> "BedJob":
        """The job without the due work that its own arrivals, which led to `summary`, postpone."""
        due = self.due.unless_postponed(self.summary.deadlines, summary.deadlines)
        return self if due == self.due else dataclasses.replace(self, due=due)


@dataclass
class BedResult:
    """What a job gave, ready to be committed."""

    change: BedChange
    items: list[Item] = field(default_factory=list)
    """The new live items, for the metrics."""
    dead_letters: list[DeadEntry] = field(default_factory=list)


class Scorer:
    """Does jobs with one engine, which keeps the states of active beds between rounds."""

    def __init__(self, engine: Engine, scheduler: Scheduler, limits: Limits) -> None:
        self._engine, self._scheduler = engine, scheduler
        self._retention_us = limits.verdict_retention_s * 1e6

    def score(
        self, jobs: Mapping[str, BedJob], stored: Mapping[str, StoredBed]
    ) -> dict[str, BedResult]:
        """Do all the jobs together. `stored` has the beds that the engine does not hold.

        The jobs are not changed, so that if this raises, `score_carefully` can repeat each of them.
        """
        self._restore(stored, jobs)
        results = {bed: BedResult(BedChange(job.summary.copy())) for bed, job in jobs.items()}
        for bed in stored:
            if self._engine.adjust(bed):
                # The hop length changed. Force a snapshot, because logged packets are replayed
                # with the snapshot's hop.
                results[bed].change.summary.log_packets_left = 0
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
        work = {bed: (job.due, job.summary.deadlines) for bed, job in jobs.items() if job.due}
        for outcome in self._scheduler.run(work, time.time_ns() // 1000):
            self._record(outcome, results[outcome.bed])
        for bed, job in jobs.items():
            if job.staged:
                self._fill(bed, *job.staged, results[bed])
            if job.event:
                self._judge(bed, *job.event, results[bed])
            self._conclude(bed, job, results[bed].change)
        return results

    def score_carefully(self, bed: str, job: BedJob, stored: StoredBed) -> BedResult:
        """Do one bed's job from its stored state, one packet at a time.

        A packet that makes the engine raise becomes a dead letter, and the others are scored. If
        the state itself seems to be at fault, the bed starts again without it.
        """
        total = BedResult(BedChange(job.summary.copy(), stored.state))
        steps = [BedJob(job.summary, [arrival]) for arrival in job.arrivals]
        if job.due or not job.is_replayable:
            steps.append(dataclasses.replace(job, arrivals=[]))
        for step in (each.after(total.change.summary) for each in steps):
            # Force a snapshot after each step, for the next step to start from.
            step.summary = replace(total.change.summary, log_packets_left=0)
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
                _give_up(bed, step, result, total)
        return total

    def _attempt(self, bed: str, job: BedJob, stored: StoredBed) -> BedResult | Exception:
        self._engine.forget(bed)
        try:
            return self.score({bed: job}, {bed: stored})[bed]
        except (NewerSnapshotError, MemoryError):
            raise  # the bed is not at fault, so its state and packets must be kept
        except Exception as error:
            self._engine.forget(bed)
            log.error("the engine failed on a bed", extra={"bed": bed, **error_fields(error)})
            return error

    def _restore(self, stored: Mapping[str, StoredBed], jobs: Mapping[str, BedJob]) -> None:
        """Load each bed's snapshot into the engine, and replay the packets logged after it."""
        logs = {}
        for bed, (state, stays) in stored.items():
            try:
                snapshot, logs[bed] = unpack_state(bed, state)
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
        # The same packets in the same groups lead to the same state. The outcomes are discarded,
        # because their items were published the first time.
        while logs := {bed: rest for bed, rest in logs.items() if rest}:
            self._push({bed: rest.pop(0) for bed, rest in logs.items()})
        for bed in stored:
            self._engine.continue_tiling(bed, jobs[bed].summary.tiled_spans)

    def _push(self, arrivals: Mapping[str, Sequence[Arrival]]) -> list[Outcome]:
        """Push all beds together, with a new call wherever a bed's `invert` setting changes."""
        outcomes = []
        runs = {
            bed: [list(run) for _, run in groupby(of_bed, lambda arrival: arrival.inverted)]
            for bed, of_bed in arrivals.items()
        }
        while runs := {bed: rest for bed, rest in runs.items() if rest}:
            inputs = []
            for bed, rest in runs.items():
                run = rest.pop(0)
                self._engine.invert(bed, run[0].inverted)
                inputs += [arrival.content for arrival in run]
            outcomes += self._engine.push(inputs)
        return outcomes

    def _fill(self, bed: str, due: PendingBackfill, staged: Staged, result: BedResult) -> None:
        """Judge a slice of backfill, and take its packets out of staging."""
        change = result.change
        if staged.slice:
            outcome = self._engine.fill(bed, due.stay, staged.slice)
            _write(outcome, result, backfilled=True)
            for kind, items in outcome.items.items():
                change.add_items(kind, items, outcome.by_stay[due.stay].stay, is_news=False)
            summaries.note_past(change.summary, outcome, time.time_ns() // 1_000_000)
        _unstage(due, staged, change)

    def _judge(self, bed: str, due: PendingEvent, stored: list[Packet], result: BedResult) -> None:
        outcome, summary = self._engine.judge(bed, due, stored), result.change.summary
        _write(outcome, result, backfilled=False)
        summaries.note_past(summary, outcome, summary.scored_ms)
        summary.deadlines.forget_event(due)

    def _record(
        self, outcome: Outcome, result: BedResult, arrivals: Sequence[Arrival] = ()
    ) -> None:
        """Add an outcome of live signal to the result, and stage the backfill in it."""
        change, summary = result.change, result.change.summary
        if outcome.backfill:
            # Backfill that is older than the retention of verdicts is not worth judging.
            oldest_us = summary.stay_end_us - self._retention_us
            for each in outcome.backfill:
                if each.packet.end_us < oldest_us:
                    outcome.drop(each.packet, Fate.LATE)
            outcome.backfill = [b for b in outcome.backfill if b.packet.end_us >= oldest_us]
            for stay, packet in outcome.backfill:
                change.stage(stay, packet)
        self._scheduler.note(summary.deadlines, outcome, summary.scored_ms)
        summaries.note_outcome(summary, outcome)
        _write(outcome, result, arrivals, backfilled=False)

    def _conclude(self, bed: str, job: BedJob, change: BedChange) -> None:
        """Copy what the engine now knows of the bed to its summary, and save its state."""
        summary, deadlines, engine = change.summary, change.summary.deadlines, self._engine
        summary.failures = 0
        summaries.note_stay(summary, engine.stay(bed))
        summaries.note_wave(summary, engine.wrong_wave(bed), inverted=engine.is_inverted(bed))
        summary.admitting = engine.is_admitting(bed)
        summary.tiled_spans = engine.tiled_spans(bed)
        if job.closing and job.closing.how == "erase":
            deadlines.forget_backfill(job.closing.stay)
        had_input = bool(job.arrivals)
        self._scheduler.renew(bed, deadlines, job.due, summary.scored_ms, had_input=had_input)
        self._save(bed, job, change)
        if deadlines.is_idle:
            engine.forget(bed)  # a silent bed takes no memory

    def _save(self, bed: str, job: BedJob, change: BedChange) -> None:
        """Append the arrivals to the replay log, or replace the stored state with a snapshot.

        The log may grow until it is as large as the snapshot, or has `_PACKETS_A_SNAPSHOT`.
        """
        summary = change.summary
        summary.log_packets_left -= len(job.arrivals)
        summary.log_bytes_left -= sum(len(arrival.data) for arrival in job.arrivals)
        fits = min(summary.log_packets_left, summary.log_bytes_left) >= 0
        if job.arrivals and job.is_replayable and fits:
            change.state, change.extends_state = pack_arrivals(job.arrivals), True
        else:
            change.state = pack_snapshot(self._engine.snapshot(bed)) if bed in self._engine else b""
            summary.log_bytes_left = len(change.state)
            packets = _PACKETS_A_SNAPSHOT[crc32(bed.encode()) % len(_PACKETS_A_SNAPSHOT)]
            summary.log_packets_left = packets * len(summary.channels) - 1


def error_fields(error: Exception) -> dict[str, str]:
    """An error's type and place, for the log. Its message is left out: it may quote samples."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    return {"error": type(error).__name__, "at": f"{place.filename}:{place.lineno}"}


def _write(
    outcome: Outcome, result: BedResult, arrivals: Sequence[Arrival] = (), *, backfilled: bool
) -> None:
    """Add an outcome's fates, stays, samples and items to the change."""
    change = result.change
    # The engine passes on the same array unless it has cut or inverted the samples. Such a block
    # can reuse its packet's packed bytes.
    packed = {id(a.content.samples): a.data for a in arrivals if isinstance(a.content, Packet)}
    change.fates += outcome.fates.items()
    for stay in outcome.stays.values():
        change.add_stay(outcome.bed, stay)
    for output in outcome.by_stay.values():
        if (stay := output.stay).is_erased:
            continue
        for block in output.blocks:
            if not block.is_reading:  # a reading's value is stored in its item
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


def _unstage(due: PendingBackfill, staged: Staged, change: BedChange) -> None:
    assert due.due_us
    change.unstage(due.stay, due.due_us[0], staged.until_us)
    change.summary.deadlines.note_slice(due, staged.until_us, is_last=staged.is_last)


def _give_up(bed: str, step: BedJob, error: Exception, total: BedResult) -> None:
    """Turn a failed step's packets into dead letters, so that the bed can move on."""
    change, reason = total.change, _describe(error)
    lost = [arrival.content for arrival in step.arrivals if not arrival.refused]
    for arrival in step.arrivals:
        total.dead_letters.append(
            DeadEntry(bed, reason, arrival.data[: layout.MAX_DEAD_LETTER_BYTES])
        )
        change.summary.scored_ms = arrival.time_ms
        change.summary.failures += 1
    if step.staged:
        due, staged = step.staged
        lost += staged.slice.packets if staged.slice else ()
        total.dead_letters.append(DeadEntry(bed, f"a slice of backfill was given up: {reason}"))
        _unstage(due, staged, change)
    if step.event:
        lost.append(step.event[0].event)
        total.dead_letters.append(DeadEntry(bed, f"an event was given up: {reason}"))
        change.summary.deadlines.forget_event(step.event[0])
    change.fates += (((each.sender or "", Fate.DEAD_LETTER.value), 1) for each in lost)


def _is_stuck(job: BedJob, error: Exception) -> bool:
    """Whether the bed's state may be at fault, in which case every later packet would fail too."""
    return (
        isinstance(error, SnapshotError)
        or not (job.arrivals or job.staged or job.event)
        or (bool(job.arrivals) and job.summary.failures + 1 >= _FAILURES_BEFORE_FRESH_START)
    )


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:500].encode(errors="replace").decode()
