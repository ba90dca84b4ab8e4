"""Runs a task for each recording in a catalogue, and reports the outcome of each."""

import os
from collections import Counter, deque
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Protocol

from pulsewarden.batch.catalogue import Catalogue, Recording, listing
from pulsewarden.batch.destination import OutputFolder, StandardOutput, check_places
from pulsewarden.batch.job import Bar, Outputs, ScoringJob
from pulsewarden.batch.receipts import Receipts
from pulsewarden.batch.task import Task, TaskResult
from pulsewarden.errors import PulsewardenError
from pulsewarden.recordings.source import naming

_MOST_AT_ONCE = 2048
"""Each task in flight has a thread that waits for it."""
_LOOK_AGAIN_S = 5.0
"""How often to check whether workers have joined a cluster."""


class Runner(Protocol):
    """Where tasks run: in child processes, or on a cluster."""

    def slots(self) -> int: ...
    def run(self, task: Task) -> TaskResult: ...
    def close(self) -> None: ...


class BatchRun:
    """One run of the `score` command. `say` prints its messages."""

    def __init__(
        self,
        job: ScoringJob,
        catalogue: Catalogue,
        out: Path | None,
        plot: Path | None,
        say: Callable[[str], None],
    ) -> None:
        self._job, self._catalogue, self._plot, self._say = job, catalogue, plot, say
        self.several = catalogue.several
        self._folder = OutputFolder(out, job.format) if out else None
        # A receipt covers only a table, so a run that plots cannot be resumed.
        self._receipts = Receipts(out) if out and not plot else None
        self._counts: Counter[str] = Counter()
        if out or plot:
            check_places(catalogue)
        if self._folder:
            self._folder.check(catalogue)
            self._folder.sweep(catalogue)
        for error in catalogue.errors:
            self._fail(error)
        if names := catalogue.passed_over:
            say(f"passed over {len(names):,} side files or other files: {listing(names)}")
        for note in catalogue.notes:
            say(note)

    @property
    def failed(self) -> bool:
        return self._counts["failed"] > 0

    def here(self, bar: Callable[[float], Bar]) -> None:
        """Score a lone file in this process, which starts sooner and prints rows as they come."""
        for recording in self._catalogue.recordings:
            task = self._task(0, recording, self._folder)
            try:
                result = task.run(partial(self._warn, recording), bar)
                self._finish(0, recording, result, self._folder)
            finally:
                if self._folder:
                    self._folder.discard(0, recording)

    def spread(self, runner: Runner, bar: Bar) -> None:
        """Score everything on `runner`, and close it. `bar` counts recordings."""
        with TemporaryDirectory(prefix="pulsewarden-") as scratch, bar as advance:
            destination = self._folder or StandardOutput(Path(scratch), bool(self._plot))
            with closing(self._results(runner, destination)) as results:
                for done, (index, result) in enumerate(results, 1):
                    self._finish(index, self._catalogue.recordings[index], result, destination)
                    advance(done)
        if self.several:
            outcomes = ("scored", "up to date", "failed")
            self._say(", ".join(f"{self._counts[each]:,} {each}" for each in outcomes))

    def _results(
        self, runner: Runner, destination: OutputFolder | StandardOutput
    ) -> Generator[tuple[int, TaskResult], None, None]:
        """Yield results as tasks finish. Few run at once, since each may have unpacked files."""
        recordings = self._catalogue.recordings
        waiting = deque(range(len(recordings)))
        left = Counter(recording.archive for recording in recordings)
        flying: dict[Future[TaskResult], int] = {}
        if not runner.slots():
            self._say("waiting for the cluster's first worker")
        try:
            # The runner is closed first, which ends the tasks that the threads wait for.
            with ThreadPoolExecutor(_MOST_AT_ONCE) as threads, closing(runner):
                while waiting or flying:
                    for _ in range(min(max(runner.slots(), 1) - len(flying), len(waiting))):
                        index = waiting.popleft()
                        flying[threads.submit(self._attempt, runner, index, destination)] = index
                    for future in wait(flying, _LOOK_AGAIN_S, FIRST_COMPLETED).done:
                        archive = recordings[flying[future]].archive
                        left[archive] -= 1
                        if archive and not left[archive]:
                            archive.close()
                        yield flying.pop(future), future.result()
        finally:
            for index in flying.values():
                destination.discard(index, recordings[index])

    def _attempt(
        self, runner: Runner, index: int, destination: OutputFolder | StandardOutput
    ) -> TaskResult:
        recording = self._catalogue.recordings[index]
        task = self._task(index, recording, destination)
        try:
            if not recording.archive:
                return runner.run(task)
            with TemporaryDirectory(prefix="pulsewarden-") as folder:
                with naming(Path(recording.name)):
                    for member in recording.files:
                        recording.archive.unpack(PurePosixPath(member), Path(folder))
                files = tuple(Path(folder, member.name) for member in recording.files)
                return runner.run(replace(task, files=files, unpacked=True))
        except PulsewardenError as error:
            return TaskResult(error=str(error))
        except OSError as error:  # as when no more processes can be started
            return task.failure(str(error))

    def _task(
        self, index: int, recording: Recording, destination: OutputFolder | StandardOutput | None
    ) -> Task:
        plot = self._plot
        if plot and self.several:
            plot = plot.parent / recording.place.parent / plot.name
            plot = plot.with_stem(f"{plot.stem}-{recording.place.name}")
        outputs = Outputs(
            destination.draft(index, recording) if destination else None,
            plot,
            recording.name if self.several and not self._folder else None,
        )
        # A cluster's workers have another working folder.
        files = tuple(Path(file).absolute() for file in recording.files)
        task = Task(replace(self._job, alarms=recording.alarms), recording.name, files, outputs)
        if not (self._receipts and self._folder):
            return task
        earlier = self._receipts.inputs_of(self._folder.table(recording))
        return replace(task, resumable=True, earlier_inputs=earlier)

    def _finish(
        self,
        index: int,
        recording: Recording,
        result: TaskResult,
        destination: OutputFolder | StandardOutput | None,
    ) -> None:
        for warning in result.warnings:
            self._warn(recording, warning)
        error = result.error
        if destination:
            try:
                destination.finish(index, recording, not (error or result.up_to_date))
            except PulsewardenError as refusal:
                error = str(refusal)
        table = self._folder and self._folder.table(recording)
        if error:
            stale = table and os.path.isfile(table)
            self._fail(f"{error}. {table} is from an earlier run" if stale else error)
        elif result.up_to_date:
            self._counts["up to date"] += 1
            if not self.several:
                self._say(f"{recording.name}: {table} is up to date")
        else:
            if table and result.inputs:
                self._keep_receipt(table, result.inputs)
            self._counts["scored"] += 1
            self._say(f"{recording.name}: {result.summary}")

    def _keep_receipt(self, table: Path, inputs: str) -> None:
        if not (receipts := self._receipts):
            return
        try:
            receipts.add(table, inputs)
        except OSError as error:
            self._say(
                f"warning: a second run cannot resume, since {receipts.path.parent} cannot be "
                f"written ({error.strerror}): set XDG_CACHE_HOME"
            )
            self._receipts = None

    def _warn(self, recording: Recording, warning: str) -> None:
        self._say(f"warning: {recording.name}: {warning}")

    def _fail(self, error: str) -> None:
        self._counts["failed"] += 1
        self._say(f"error: {error}")
