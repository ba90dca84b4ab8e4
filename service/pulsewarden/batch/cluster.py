"""Runs tasks on the workers of a Dask cluster.

Workers read recordings from disk, so they need the same paths as this machine. Files that were
unpacked from an archive are sent with their task. Results are sent back.
"""

import logging
import warnings
from concurrent.futures import CancelledError
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pulsewarden.batch.job import Outputs, writing
from pulsewarden.batch.processes import Processes
from pulsewarden.batch.receipts import digest_of_program
from pulsewarden.batch.task import Task, TaskResult
from pulsewarden.errors import PulsewardenError

_TASKS_A_THREAD = 2
"""One task runs and one waits, so that no worker is idle while results are sent."""

_processes = Processes()
"""On a worker: a child for each of its threads, which stays until the worker ends."""


class Cluster:
    """A `Runner` that submits tasks to the Dask scheduler at `address`."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ModuleNotFoundError as error:
            raise PulsewardenError(
                "--scheduler needs the package distributed: install it with "
                "pip install 'pulsewarden[cluster]'"
            ) from error
        # Dask advises passing a path instead of data, which is not possible for unpacked files.
        warnings.filterwarnings("ignore", "Sending large graph")
        # Each failure is reported once, with its recording.
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._address = address
        try:
            self._client: Any = Client(address, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            raise PulsewardenError(f"no Dask scheduler answers at {address}: {error}") from error

    def slots(self) -> int:
        """How many tasks to give it at once. Workers may come and go."""
        try:
            return _TASKS_A_THREAD * int(sum(self._client.nthreads().values()))
        except Exception as error:  # Dask's errors share no narrower base.
            raise PulsewardenError(f"lost the Dask scheduler at {self._address}") from error

    def run(self, task: Task) -> TaskResult:
        carried = {file.name: file.read_bytes() for file in task.files if task.unpacked}
        parcel = (digest_of_program(), task, carried)
        try:
            future = self._client.submit(_work, *parcel, pure=False)
            answer: tuple[TaskResult, dict[Path, bytes]] = future.result()
        except ModuleNotFoundError as error:
            return task.failure(f"a Dask worker lacks {error.name}: install Pulsewarden on each")
        except (Exception, CancelledError) as error:
            return task.failure(f"the Dask cluster failed ({type(error).__name__}: {error})")
        result, written = answer
        for path, content in written.items():
            with writing(path):
                path.write_bytes(content)
        return result

    def close(self) -> None:
        self._client.close()


def _work(
    program: str, task: Task, carried: dict[str, bytes]
) -> tuple[TaskResult, dict[Path, bytes]]:
    """Run a task on a worker. Return its result, and the content of each of its outputs."""
    if program != digest_of_program():
        return task.failure("a Dask worker has another version of Pulsewarden"), {}
    if not carried and not task.files[0].parent.is_dir():
        return task.failure(f"a Dask worker has no folder {task.files[0].parent}: share it"), {}
    with TemporaryDirectory(prefix="pulsewarden-") as scratch:
        (inputs := Path(scratch, "inputs")).mkdir()
        for name, content in carried.items():
            (inputs / name).write_bytes(content)
        files = tuple(inputs / name for name in carried) or task.files
        wanted = task.outputs
        plot = wanted.plot and Path(scratch, f"plot{wanted.plot.suffix}")
        here = Outputs(Path(scratch, "table"), plot, wanted.file_column)
        result = _processes.run(replace(task, files=files, outputs=here))
        if result.error or result.up_to_date:
            return result, {}
        pairs = (wanted.table, here.table), (wanted.plot, here.plot)
        return result, {there: path.read_bytes() for there, path in pairs if there and path}
