"""Where a run's tables go: a folder or standard output.

Each table is first written as a draft. It is renamed or printed only once it is complete.
"""

import os
import shutil
import sys
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from pulsewarden.batch.catalogue import Catalogue, Recording
from pulsewarden.batch.job import writing
from pulsewarden.batch.tables import Format
from pulsewarden.errors import PulsewardenError


class OutputFolder:
    """A table for each recording."""

    def __init__(self, out: Path, format: Format) -> None:
        self.out, self._format = out, format
        self._run_id = os.urandom(4).hex()  # so that two runs never write to one draft

    def table(self, recording: Recording) -> Path:
        return self.out / f"{recording.place}.{self._format}"

    def draft(self, _index: int, recording: Recording) -> Path:
        return Path(f"{self.table(recording)}.{self._run_id}.partial")

    def finish(self, index: int, recording: Recording, whole: bool) -> None:
        try:
            if whole:
                with writing(table := self.table(recording)):
                    self.draft(index, recording).replace(table)
        finally:
            self.discard(index, recording)

    def discard(self, index: int, recording: Recording) -> None:
        with suppress(OSError):
            self.draft(index, recording).unlink()

    def check(self, catalogue: Catalogue) -> None:
        """Refuse to put results where they would replace a recording, or be taken for one."""
        for folder in catalogue.folders:
            if folder.resolve() == self.out.resolve():
                raise PulsewardenError(f"--out {self.out} is also an input: choose another folder")
        tables = {os.path.realpath(self.table(each)) for each in catalogue.recordings}
        for each in catalogue.recordings:
            if not each.archive and os.path.realpath(each.files[0]) in tables:
                raise PulsewardenError(
                    f"--out {self.out} would overwrite {each.name}: choose another folder"
                )
        with writing(self.out):
            self.out.mkdir(exist_ok=True)

    def sweep(self, catalogue: Catalogue) -> None:
        """Remove the drafts of these recordings that a killed run has left."""
        tables = set(map(self.table, catalogue.recordings))
        for folder in {table.parent for table in tables}:
            with suppress(OSError):
                for draft in folder.glob("*.*.partial"):
                    if draft.with_suffix("").with_suffix("") in tables:
                        draft.unlink()


class StandardOutput:
    """One table on standard output, in the catalogue's order whichever recording is done first.

    A reader such as `head` may close it early. That ends the run, unless it `has_plots` to draw.
    """

    def __init__(self, scratch: Path, has_plots: bool = False) -> None:
        self._scratch, self._has_plots = scratch, has_plots
        self._done: dict[int, bool] = {}
        self._next = 0
        self._has_header = False

    def draft(self, index: int, _recording: Recording) -> Path:
        return self._scratch / f"{index}.csv"

    def finish(self, index: int, recording: Recording, whole: bool) -> None:
        self._done[index] = whole
        while self._next in self._done:
            if self._done.pop(self._next):
                self._print(self.draft(self._next, recording))
            self.discard(self._next, recording)
            self._next += 1

    def discard(self, index: int, recording: Recording) -> None:
        self.draft(index, recording).unlink(missing_ok=True)

    def _print(self, draft: Path) -> None:
        with draft.open(encoding="utf-8", newline="") as text:
            if self._has_header:
                text.readline()
            try:
                shutil.copyfileobj(text, sys.stdout)
                sys.stdout.flush()
            except BrokenPipeError:
                if not self._has_plots:
                    raise
                with Path(os.devnull).open("wb") as nowhere:
                    os.dup2(nowhere.fileno(), sys.stdout.fileno())
        self._has_header = True


def check_places(catalogue: Catalogue) -> None:
    """Refuse recordings whose results would share a file."""
    names = defaultdict(list)
    for recording in catalogue.recordings:
        names[recording.place].append(recording.name)
    for place, shared in names.items():
        if len(shared) > 1:
            raise PulsewardenError(
                f"{len(shared)} files are named {str(place)!r}: their results would share a file. "
                f"Name the folders that hold {shared[0]} and {shared[1]} instead"
            )
