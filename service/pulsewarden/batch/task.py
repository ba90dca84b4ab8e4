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
    """What scoring one recording gave: a summary or an error, and any warnings."""

    summary: str = ""
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    inputs: str | None = None
    """The digest of all that the table was made from."""
    up_to_date: bool = False
    """True if the existing table has the same inputs, so no table was written."""


@dataclass(frozen=True)
class Task:
    """A recording, the job to do on it, and where the results go."""

    job: ScoringJob
    name: str
    """The recording's name in messages."""
    files: tuple[Path, ...]
    """The file to open, and then the files that it refers to."""
    outputs: Outputs
    resumable: bool = False
    earlier_inputs: str | None = None
    """`TaskResult.inputs` of the existing table, if that table is complete."""
    unpacked: bool = False
    """Whether `files` are copies, which only this machine has."""

    def run(
        self, warn: Callable[[str], None] | None = None, bar: Callable[[float], Bar] = no_bar
    ) -> TaskResult:
        """Score the recording. Warnings go to `warn` as they arise, or else into the result."""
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
        """Begin a reader's error with the recording's name, not the path of a temporary copy."""
        opened = self.files[0]
        if message.startswith(f"{opened}: "):
            return self.name + message.removeprefix(str(opened))
        return f"{self.name}: {message.removeprefix(f'{opened.parent}{os.sep}')}"
