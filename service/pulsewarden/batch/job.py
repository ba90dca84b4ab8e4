"""Scores one recording and writes its table, with the options of the `score` command."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from pulsewarden.batch.tables import Format, Table
from pulsewarden.channels import is_ecg
from pulsewarden.detectors.slow_channels import DERIVED, MAX_TREND_FS
from pulsewarden.errors import PulsewardenError
from pulsewarden.recordings import (
    ReadOptions,
    RecordingError,
    Signal,
    read_signals,
    read_with_pleth,
    stem,
)
from pulsewarden.scoring import OF_PLETH, InputError, detectors_for, score_signals
from pulsewarden.signals import MIN_WAVEFORM_FS
from pulsewarden.verdicts import KINDS, Item, Pulse, TrendSample, Verdict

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

    kind: str = Pulse.kind
    model: str | None = None
    channels: tuple[str, ...] = ()
    fs: float | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    with_ecg: bool = False
    format: Format = "csv"
    clock: bool = False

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
        signals = self._read(file)
        for warning in dict.fromkeys(each for signal in signals for each in signal.warnings):
            warn(warning)
        origin = next((signal.start for signal in signals if signal.start), None)
        if self.clock and origin is None:
            warn(_NO_DATE)
        items = score_signals(signals, kind=self.kind, model=self.model)
        tally = _Tally(self.kind, max(signal.duration_s for signal in signals))
        with bar(tally.duration_s) as advance:
            items = tally.counting(items, advance)
            kept = list(items) if outputs.plot else []
            self._write(Table(KINDS[self.kind], self.clock, origin), kept or items, outputs)
        if outputs.plot:
            from pulsewarden.plot import draw  # Matplotlib takes a second to load

            with writing(outputs.plot):
                draw(outputs.plot, f"{stem(file)}: {self.kind}", signals, kept)
        return str(tally)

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

    def _read(self, file: Path) -> list[Signal]:
        if self.kind in OF_PLETH:
            return self._read_pleth(file)
        wants = detectors_for(self.kind, self.model)[-1].wants
        signals = read_signals(file, self.channels, self.fs, wants=wants, **self.options)
        if self.kind != TrendSample.kind:
            return signals
        if not any(signal.channel in DERIVED for signal in signals):
            return [signal for signal in signals if signal.fs <= MAX_TREND_FS] or signals
        if self.channels:
            # --channel chooses what is judged, not what it is judged by.
            chosen = {name for signal in signals for name in (signal.name, signal.channel)}
            with suppress(RecordingError):  # The file has no other channel of use.
                others = read_signals(file, None, self.fs, wants=wants, **self.options)
                signals += [
                    each
                    for each in others
                    if each.fs > MAX_TREND_FS and not {each.name, each.channel} & chosen
                ]
        return signals

    def _read_pleth(self, file: Path) -> list[Signal]:
        pleth, leads = next(iter(self.channels), None), self.channels[1:]
        if leads and not self.with_ecg:
            raise InputError(
                f"the kind {self.kind!r} takes one --channel, the pleth. More need --with-ecg"
            )
        wants = _is_lead if self.with_ecg and not leads else None
        signals = read_with_pleth(file, pleth, self.fs, wants=wants, **self.options)
        if leads:
            signals += read_signals(file, leads, self.fs, wants=_is_lead, **self.options)
        if self.with_ecg:
            signals[0].warnings += _ecg_warnings(signals[1:])
        return signals


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Make a file's folder, and name the file if it cannot be written."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise PulsewardenError(f"cannot write {path}: {error.strerror or error}") from error


@dataclass
class _Tally:
    """Counts a table's rows and the time of each verdict, for the summary line."""

    kind: str
    duration_s: float
    rows: int = 0
    seconds: dict[Verdict, float] = field(default_factory=lambda: dict.fromkeys(Verdict, 0.0))

    def counting(self, items: Iterable[Item], advance: Callable[[float], None]) -> Iterator[Item]:
        counted_s = 0.0
        for item in items:
            # Windows overlap, so each counts for the time that it adds.
            start_s = max(item.start_s, counted_s) if item.overlap_s else item.start_s
            self.seconds[item.verdict] += item.end_s - start_s
            counted_s = item.end_s
            self.rows += 1
            if self.rows % 500 == 0:
                advance(item.end_s)
            yield item

    def __str__(self) -> str:
        whole_s, total_s = self.duration_s, sum(self.seconds.values())
        length = f"{whole_s / 3600:,.1f} h" if whole_s >= 7200 else f"{whole_s:,.0f} s"
        shares = [f"{verdict} {s / total_s:.1%}" for verdict, s in self.seconds.items() if s]
        return ", ".join([f"{self.rows:,} rows of {self.kind} in {length}", *shares])


def _is_lead(channel: str, fs: float) -> bool:
    return is_ecg(channel) and fs >= MIN_WAVEFORM_FS


def _ecg_warnings(leads: list[Signal]) -> list[str]:
    # Imported here, because Numba takes a second to load.
    from pulsewarden.detectors.evidence.bed_evidence import MIN_ECG_FS

    if any(lead.fs >= MIN_ECG_FS for lead in leads):
        return []
    return [
        f"--with-ecg finds no ECG of {MIN_ECG_FS:g} Hz or more. If one goes by an unusual name, "
        "give --channel PLETH --channel NAME=ecg"
    ]
