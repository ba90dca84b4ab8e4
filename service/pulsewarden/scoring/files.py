"""Reads those channels of a recording that one kind of verdict needs."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from pulsewarden.channels import ARTERIAL, find_channel, is_ecg
from pulsewarden.detectors.slow_channels import MAX_TREND_FS, Line, derived, line_kind
from pulsewarden.recordings import (
    ReadOptions,
    RecordingError,
    Signal,
    read_signals,
    read_with_pleth,
)
from pulsewarden.recordings.reading import Recording, Wants
from pulsewarden.scoring.channels import takes
from pulsewarden.scoring.detectors import Model, detectors_for
from pulsewarden.scoring.errors import InputError
from pulsewarden.signals import MIN_WAVEFORM_FS
from pulsewarden.verdicts import ArterialBeat, Pulse, TrendSample, Window

_LEFT_OUT, _UNUSABLE = "left out, since", ". It is left out"
"""How the reader begins its warning of unwanted channels, and ends that of an unusable one."""


@dataclass(frozen=True)
class Reader:
    """How to read recordings for one kind. Each field is a flag of the `score` command."""

    kind: str = Pulse.kind
    model: Model = None
    channels: tuple[str, ...] = ()
    fs: float | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    with_ecg: bool = False
    """Whether the ECG checks a pleth. The other kinds always read every wave that they can use."""

    def read(self, file: Recording) -> list[Signal]:
        """The channels to judge, and the waves to judge them by."""
        if self.kind in (Pulse.kind, Window.kind):
            return self._pleth(file)
        wants = partial(takes, detectors_for(self.kind, self.model))
        if self.kind == ArterialBeat.kind:
            return self._line(file, wants)
        signals = self._signals(file, self.channels, wants)
        if self.kind != TrendSample.kind:
            return signals
        if not any(_has_a_wave(signal.channel) for signal in signals if signal.fs <= MAX_TREND_FS):
            return [signal for signal in signals if signal.fs <= MAX_TREND_FS] or signals
        return self._with_other_waves(file, signals, wants)

    def _signals(self, file: Recording, channels: Sequence[str], wants: Wants) -> list[Signal]:
        unnamed = ARTERIAL[0] if self.kind == ArterialBeat.kind else None
        return read_signals(file, channels, self.fs, wants=wants, unnamed=unnamed, **self.options)

    def _pleth(self, file: Recording) -> list[Signal]:
        pleth, leads = next(iter(self.channels), None), self.channels[1:]
        if leads and not self.with_ecg:
            raise InputError(
                f"the kind {self.kind!r} takes one --channel, the pleth. More need --with-ecg"
            )
        wants = _is_lead if self.with_ecg and not leads else None
        signals = read_with_pleth(file, pleth, self.fs, wants=wants, **self.options)
        return signals + (self._signals(file, leads, _is_lead) if leads else [])

    def _line(self, file: Recording, wants: Wants) -> list[Signal]:
        channels = list(self.channels)
        # As for a pleth, the first --channel is the wave to judge, whatever its name.
        if channels and "=" not in channels[0] and not find_channel(channels[0]):
            channels[0] += f"={ARTERIAL[0]}"
        signals = self._signals(file, channels, wants)
        signals = self._with_other_waves(
            file, signals, lambda c, fs: c not in ARTERIAL and wants(c, fs)
        )
        if not (lines := [signal for signal in signals if signal.channel in ARTERIAL]):
            raise InputError(_why_no_line(signals))
        if len(lines) > 1:
            lines[0].warnings.append(
                f"of the lines {', '.join(repr(line.name) for line in lines)}, only one is judged "
                "at a time, and each row names it. To choose the line, give --channel"
            )
        return signals

    def _with_other_waves(
        self, file: Recording, signals: list[Signal], wants: Wants
    ) -> list[Signal]:
        """--channel chooses what is judged, but not what it is judged by."""
        if not self.channels:
            return signals
        chosen = {name for signal in signals for name in (signal.name, signal.channel)}
        others = []
        with suppress(RecordingError):  # The file has no other channel of use.
            others = self._signals(file, (), wants)
        waves = [s for s in others if s.fs > MAX_TREND_FS and not {s.name, s.channel} & chosen]
        for wave in waves:  # What this second reading left out may be what was chosen.
            wave.warnings = [each for each in wave.warnings if not each.startswith(_LEFT_OUT)]
        return signals + waves


def _why_no_line(signals: list[Signal]) -> str:
    notes = signals[0].warnings
    if unusable := [note.removesuffix(_UNUSABLE) for note in notes if note.endswith(_UNUSABLE)]:
        return ". ".join(unusable)
    names = [repr(signal.name) for signal in signals]
    names += [note.partition(": ")[2] for note in notes if note.startswith(_LEFT_OUT)]
    return (
        f"no channel is named as an arterial wave ({', '.join(ARTERIAL)}): it has "
        f"{', '.join(names)}. If one is such a wave, say so, as in --channel NAME=abp"
    )


def _is_lead(channel: str, fs: float) -> bool:
    return is_ecg(channel) and fs >= MIN_WAVEFORM_FS


def _has_a_wave(channel: str) -> bool:
    """Whether a monitor works this number out from a wave that can be judged."""
    return bool(derived(channel)) or line_kind(channel) is Line.ARTERIAL
