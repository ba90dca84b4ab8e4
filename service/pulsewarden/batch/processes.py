"""Runs each task in a child process, so that a task which crashes stops no other.

A `ProcessPoolExecutor` would fail all its tasks when one process dies, and cannot say which or why.
`multiprocessing` may not start a child inside a Dask worker.
"""

import os
import pickle
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from queue import SimpleQueue
from tempfile import mkdtemp
from threading import Lock, Thread

from pulsewarden.batch.task import Task, TaskResult

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
"""Work is spread over processes, whose libraries' threads would only get in each other's way."""


class Processes:
    """A `Runner` with one child for each thread that calls `run`. A child serves many tasks."""

    def __init__(self, jobs: int = 1) -> None:
        self._jobs = jobs
        self._lock = Lock()
        self._idle: list[_Child] = []
        self._all: set[_Child] = set()
        self._closed = False

    def slots(self) -> int:
        """How many tasks to give it at once."""
        return self._jobs

    def run(self, task: Task) -> TaskResult:
        with self._lock:
            if self._closed:
                return task.failure("the run was stopped")
            child = self._take()
        try:
            result = child.run(task)
        except (EOFError, OSError, pickle.UnpicklingError):
            return task.failure(
                f"the process that was scoring it {_describe_exit(self._end(child))}"
            )
        with self._lock:
            self._idle.append(child)
        return result

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for child in list(self._all):
            child.process.kill()
            self._end(child)

    def _take(self) -> "_Child":
        while self._idle:
            if (child := self._idle.pop()).process.poll() is None:
                return child
            self._end(child)  # It died between two tasks, which is the fault of neither.
        self._all.add(child := _Child())
        return child

    def _end(self, child: "_Child") -> int:
        self._all.discard(child)
        return child.end()


class _Child:
    def __init__(self) -> None:
        # The child gets its own temporary folder, which the parent removes. A killed child would
        # otherwise leave copies of patients' signal behind.
        self._scratch = mkdtemp(prefix="pulsewarden-")
        places = {"TMPDIR": self._scratch, "PYTHONPATH": os.pathsep.join(sys.path)}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as m; m.serve({self._scratch!r})"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_ONE_THREAD | dict(os.environ) | places,
            start_new_session=True,  # Ctrl-C is for the parent
        )

    def run(self, task: Task) -> TaskResult:
        assert self.process.stdin
        assert self.process.stdout
        self.process.stdin.write(pickle.dumps(task))
        self.process.stdin.flush()
        result: TaskResult = pickle.load(self.process.stdout)
        return result

    def end(self) -> int:
        """Wait for the child to end, clean up after it, and return its exit status."""
        with suppress(OSError), self.process:  # closing its pipes makes it exit
            pass
        shutil.rmtree(self._scratch, ignore_errors=True)
        return self.process.wait()


def _describe_exit(status: int) -> str:
    if status >= 0:
        return f"ended with status {status}"
    if status == -signal.SIGKILL:
        return "was killed (SIGKILL), as happens when memory runs out"
    return f"died: {signal.strsignal(-status)}"


def serve(scratch: str) -> None:
    """The child: tasks come on standard input, and results leave by standard output."""
    results = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever a library prints
    tasks: SimpleQueue[Task] = SimpleQueue()

    def listen() -> None:
        try:
            with suppress(EOFError):
                while True:
                    tasks.put(pickle.load(sys.stdin.buffer))
        finally:  # The parent has gone, so abandon the current task.
            shutil.rmtree(scratch, ignore_errors=True)
            os._exit(1)

    Thread(target=listen, daemon=True).start()
    while True:
        task = tasks.get()
        try:
            result = task.run()
        except Exception as error:
            result = task.failure(f"scoring it failed ({type(error).__name__}: {error})")
        results.write(pickle.dumps(result))
        results.flush()
