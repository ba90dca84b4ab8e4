"""Fits a file's signals to what a kind of verdict takes, and names those that are left out."""

import shlex
from collections.abc import Callable, Sequence
from typing import TypeAlias

from pulsewarden.channels import CHANNELS, is_ecg, is_wave, known_as, quantity_of
from pulsewarden.recordings.rates import MAX_TREND_FS, MIN_FILE_FS, as_trend, at_service_rate
from pulsewarden.recordings.signal import RecordingError, Signal
from pulsewarden.recordings.units import in_service_unit, without_marks
from pulsewarden.signals import PLETH

Wants: TypeAlias = Callable[[str, float], bool]
"""Whether a channel is of use, by the service's name for it and its rate."""

_MOST_NAMED = 20


def fit(signals: list[Signal], wants: Wants | None) -> tuple[list[Signal], dict[Signal, str]]:
    """The wanted signals, at rates and in units that the service takes, and the others.

    Each of the others comes with the reason why it cannot be used, or with none if it is unwanted.
    """
    kept, left_out = [], {}
    for signal in signals:
        fitted = signal
        if wants and not wants(signal.channel, signal.fs):
            fitted = at_service_rate(as_trend(signal))
        if wants and not wants(fitted.channel, fitted.fs):
            left_out[signal] = ""
            continue
        try:
            kept.append(in_service_unit(fitted))
        except RecordingError as error:
            left_out[signal] = str(error)
    return without_marks(kept), left_out


def name_unchecked(kept: list[Signal]) -> list[str]:
    """A warning for a saturation under a name of its own, if the pleth has no other to check."""
    channels = {known_as(signal.channel) for signal in kept}
    return [
        f"the pleth does not check {signal.name!r}, which may be another probe's. If it is the "
        f"same probe's SpO2, give --channel {shlex.quote(f'{signal.name}=spo2')}"
        for signal in kept
        if PLETH in channels and "spo2" not in channels
        if "spo2" in signal.channel.split("_") and quantity_of(signal.channel)
    ]


def takes_trends(wants: Wants) -> bool:
    """Whether the caller judges slow channels."""
    return wants("spo2", MAX_TREND_FS)


def name_left_out(
    left_out: dict[Signal, str], texts: Sequence[str], wants: Wants | None, *, every: bool = False
) -> list[str]:
    """Warnings that name the channels which a user may have expected to be judged.

    Args:
        left_out: The second result of `fit`.
        texts: The names of the columns that hold no numbers.
        wants: Which channels the caller can use.
        every: Whether to name even a channel that is plainly of another kind.
    """

    def is_expected(signal: Signal) -> bool:
        if is_for_trends:
            return not is_wave(signal.channel, signal.fs)
        is_known = signal.channel in CHANNELS or is_ecg(signal.channel)
        return signal.fs >= MIN_FILE_FS and not is_known

    is_for_trends = bool(wants and takes_trends(wants))
    notes = [f"{reason}. It is left out" for reason in left_out.values() if reason]
    names = [
        f"{signal.name!r} ({signal.fs:.4g} Hz)"
        for signal, reason in left_out.items()
        if not reason and (every or is_expected(signal))
    ]
    names += [repr(name) for name in texts if is_for_trends]
    if names:
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        listed = ", ".join(names[:_MOST_NAMED])
        notes.append(f"left out, since this kind cannot judge them: {listed}{more}")
    return notes
