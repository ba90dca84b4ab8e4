"""Records which tables are finished and what they were made from, so that a run can resume.

Files are compared by content, because an equal size and time do not prove that one is unchanged.
"""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import pulsewarden_models
from pulsewarden.batch.job import ScoringJob
from pulsewarden.model_files import find_model

_FOLDER = "receipts-1"
"""The name holds the format's version. A line has two digests: of a table and of its inputs."""


class Receipts:
    """The receipts of one output folder.

    They are kept in the user's cache, because other programs expect only tables in the output
    folder. If they are lost, the recordings are scored again.
    """

    def __init__(self, out: Path) -> None:
        cache_home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        self._out = out
        self.path = Path(cache_home, "pulsewarden", _FOLDER, _digest([str(out.resolve())]))
        self._inputs: dict[str, str] = {}
        with suppress(OSError):
            for line in self.path.read_text("ascii", "ignore").splitlines():
                table, _, inputs = line.partition(" ")
                self._inputs[table] = inputs

    def inputs_of(self, table: Path) -> str | None:
        """What a table was made from. None if it is absent, cut short or changed."""
        return self._inputs.get(self._digest_of_table(table)) if self._inputs else None

    def add(self, table: Path, inputs: str) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("a", encoding="ascii") as file:
            # The line end comes first, so that a line that was broken off spoils no other.
            file.write(f"\n{self._digest_of_table(table)} {inputs}")

    def _digest_of_table(self, table: Path) -> str:
        return _digest([str(table.relative_to(self._out)), _digest_of_file(table)])


def digest_of_inputs(job: ScoringJob, files: Iterable[Path]) -> str:
    """A digest of a recording, the options, its alarms, the model and the program itself."""
    model = job.reader.model and _digest_of_file(find_model(os.fspath(job.reader.model)))
    options = repr(replace(job, reader=replace(job.reader, model=model)))
    contents = (f"{file.name} {_digest_of_file(file)}" for file in files)
    return _digest([digest_of_program(), options, *contents])


@cache
def digest_of_program() -> str:
    """A digest of the code and the shipped models, which change more often than the version."""
    code = Path(__file__).parents[1].rglob("*.py")
    return _digest(sorted(map(_digest_of_file, [*code, *pulsewarden_models.FOLDER.glob("*.onnx")])))


def _digest(parts: Iterable[str]) -> str:
    return hashlib.sha256(os.fsencode("\0".join(parts))).hexdigest()


def _digest_of_file(path: Path) -> str:
    with suppress(OSError):  # The code that opens the file reports the error.
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return "unreadable"
