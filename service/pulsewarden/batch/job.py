"""Scores one recording and writes its table, with the options of the `score` command."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from pulsewarden.batch.tables import Format, Table
from pulsewarden.batch.tally import Tally
from pulsewarden.channels import is_ecg
from pulsewarden.errors import PulsewardenError
from pulsewarden.recordings import Signal, stem
from pulsewarden.recordings.source import naming
from pulsewarden.scoring import score_signals
from pulsewarden.scoring.alarm_table import RecordedAlarm
from pulsewarden.scoring.files import Reader
from pulsewarden.verdicts import KINDS, Alarm, Item, Pulse, Window

Bar: TypeAlias = AbstractContextManager[Callable[[float], None]]
"""A progress bar. Entering it gives a function to call with the amount done."""

_NO_DATE = (
    "--clock finds no date in it, so start and end are empty. If it has one whose day and month "
    "could be either way round, give --date-order"
)


def no_bar(_total: float) -> Bar:
    return nullcontext(lambda _done: None)


@dataclass(frozen=True)
class Outputs:
    """Where one recording's results go."""

    table: Path | None
    """None is standard output."""
    plot: Path | None = None
    file_column: str | None = None
    """The value of the column `file`, if several recordings share one table."""


@dataclass(frozen=True)
class ScoringJob:
    """Every option that a recording's table depends on."""

    reader: Reader = field(default_factory=Reader)
    format: Format = "csv"
    clock: bool = False
    alarms: tuple[RecordedAlarm, ...] = ()
    """For the kind `alarms`, those of this recording."""

    def score(
        self,
        file: Path,
        outputs: Outputs,
        warn: Callable[[str], None],
        bar: Callable[[float], Bar] = no_bar,
    ) -> str:
        """Write a recording's results, and return their summary.

        `bar` is called with the recording's duration in seconds.
        """
        kind = self.reader.kind
        if kind == Alarm.kind and not self.alarms:
            with naming(file):
                file.stat()  # It need not be read, but a name that is misspelt is still an error.
            self._put_out(file, [], [], outputs)
            return "the table of alarms has no row for it"
        signals = self.reader.read(file)
        for warning in self._warnings(signals):
            warn(warning)
        items = score_signals(signals, kind=kind, model=self.reader.model, alarms=self.alarms)
        tally = Tally(kind, max(signal.duration_s for signal in signals))
        with bar(tally.duration_s) as advance:
            self._put_out(file, signals, tally.counting(items, advance), outputs)
        return str(tally)

    def _warnings(self, signals: list[Signal]) -> Iterator[str]:
        yield from dict.fromkeys(each for signal in signals for each in signal.warnings)
        if self.reader.with_ecg and self.reader.kind in (Pulse.kind, Window.kind):
            # Imported here, because Numba takes a second to load.
            from pulsewarden.detectors.evidence.bed_evidence import MIN_ECG_FS

            if not any(is_ecg(each.channel) and each.fs >= MIN_ECG_FS for each in signals):
                yield (
                    f"--with-ecg finds no ECG of {MIN_ECG_FS:g} Hz or more. If one goes by an "
                    "unusual name, give --channel PLETH --channel NAME=ecg"
                )
        if self.clock and not any(signal.start for signal in signals):
            yield _NO_DATE

    def _put_out(
        self, file: Path, signals: list[Signal], items: Iterable[Item], outputs: Outputs
    ) -> None:
        """The plot comes first, because a reader of the table, such as `head`, may end the run."""
        kind = self.reader.kind
        if outputs.plot:
            from pulsewarden.drawing import draw  # Matplotlib takes a second to load

            items = list(items)
            with writing(outputs.plot):
                draw(f"{stem(file)}: {kind}", kind, signals, items).savefig(outputs.plot)
        origin = next((signal.start for signal in signals if signal.start), None)
        self._write(Table(KINDS[kind], self.clock, origin), items, outputs)

    def _write(self, table: Table, items: Iterable[Item], outputs: Outputs) -> None:
        if outputs.table is None:
            table.write_csv(sys.stdout, items)
            return
        with writing(outputs.table):
            if self.format == "parquet":
                table.write_parquet(outputs.table, items)
                return
            with outputs.table.open("w", encoding="utf-8", newline="") as text:
                table.write_csv(text, items, outputs.file_column)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Make a file's folder, and name the file if it cannot be written."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise PulsewardenError(f"cannot write {path}: {error.strerror or error}") from error
