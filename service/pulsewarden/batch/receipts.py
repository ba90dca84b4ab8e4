"""Which tables are finished and what they were made from, so that a second run can resume.

Only content counts: neither a file's size nor its time says that it is unchanged.
"""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import pulsewarden
import pulsewarden_models
from pulsewarden.batch.job import ScoringJob
from pulsewarden.model_files import find_model

_FOLDER = "receipts-1"
"""With the format's version. A file has lines of two digests: a table's and its inputs'."""


class Receipts:
    """Those of one output folder.

    They are kept in the user's cache, since programs take all that is in the folder for tables.
    To lose them costs only time.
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
    """Of a recording, the options, the model and the program itself."""
    model = job.model and _digest_of_file(find_model(job.model))
    contents = (f"{file.name} {_digest_of_file(file)}" for file in files)
    return _digest([digest_of_program(), repr(replace(job, model=model)), *contents])


@cache
def digest_of_program() -> str:
    """Of the code and the shipped models, which change more often than the version number."""
    code = Path(pulsewarden.__file__).parent.rglob("*.py")
    return _digest(sorted(map(_digest_of_file, [*code, *pulsewarden_models.FOLDER.glob("*.onnx")])))


def _digest(parts: Iterable[str]) -> str:
    return hashlib.sha256(os.fsencode("\0".join(parts))).hexdigest()


def _digest_of_file(path: Path) -> str:
    with suppress(OSError):  # Whoever needs its content says why it cannot be had.
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return "unreadable"
