"""One recording's work, in a form that can be sent to another process or machine."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from pulsewarden.batch.job import Bar, Outputs, ScoringJob, no_bar
from pulsewarden.batch.receipts import digest_of_inputs
from pulsewarden.errors import PulsewardenError
from pulsewarden.scoring import InputError


@dataclass
class TaskResult:
    summary: str = ""
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    inputs: str | None = None
    """The digest of all that the table was made from."""
    up_to_date: bool = False
    """The table that is there would come out the same, so none was written."""


@dataclass(frozen=True)
class Task:
    job: ScoringJob
    name: str
    """What the user knows the recording as."""
    files: tuple[Path, ...]
    """The one to open, and then those that it refers to."""
    outputs: Outputs
    resumable: bool = False
    earlier_inputs: str | None = None
    """`Result.inputs` of the table that is there, if it is whole."""
    unpacked: bool = False
    """Whether `files` are copies, which only this machine has."""

    def run(
        self, warn: Callable[[str], None] | None = None, bar: Callable[[float], Bar] = no_bar
    ) -> TaskResult:
        """Warnings go to `warn` as they arise, or else into the result."""
        result = TaskResult()
        try:
            if self.resumable:
                result.inputs = digest_of_inputs(self.job, self.files)
                result.up_to_date = result.inputs == self.earlier_inputs
            if not result.up_to_date:
                warn = warn or result.warnings.append
                result.summary = self.job.score(self.files[0], self.outputs, warn, bar)
        except InputError as error:
            result.error = f"{self.name}: {error}"
        except PulsewardenError as error:
            result.error = self._named(str(error))
        return result

    def failure(self, cause: str) -> TaskResult:
        return TaskResult(error=f"{self.name}: {cause}")

    def _named(self, message: str) -> str:
        """Readers begin with the path that they opened, which may be a copy's."""
        opened = self.files[0]
        if message.startswith(f"{opened}: "):
            return self.name + message.removeprefix(str(opened))
        return f"{self.name}: {message.removeprefix(f'{opened.parent}{os.sep}')}"
