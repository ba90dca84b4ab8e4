"""Names the channels that a caller gives, and checks that they suit a kind of verdict."""

import re
from collections.abc import Mapping

from pulsewarden.channels import (
    ARTERIAL,
    CHANNELS,
    ECG,
    WAVES,
    find_channel,
    is_ecg,
    is_wave,
    kind_of,
)
from pulsewarden.detectors.slow_channels import MAX_TREND_FS
from pulsewarden.recordings.rates import MAX_FILE_FS, MIN_FILE_FS
from pulsewarden.scoring.detectors import Detectors
from pulsewarden.scoring.errors import InputError
from pulsewarden.signals import MAX_WAVEFORM_FS, MIN_WAVEFORM_FS, PLETH
from pulsewarden.verdicts import Alarm, TrendSample

_AS_IN_A_PACKET = re.compile(r"[a-z][a-z0-9_]*")
_ALL_WAVES = (*WAVES, *ARTERIAL)
_TAKING_NUMBERS = (TrendSample.kind, Alarm.kind)
"""The kinds that take slow channels of any name."""


def channel_named(name: str, fs: float) -> str:
    """The service's name for a channel that is spelt as in a file.

    A lead or a number that a packet could carry under its own name keeps that name.

    >>> [channel_named(name, 125) for name in ("PLETH", "ppg", "II", "ecg_chest")]
    ['pleth', 'pleth', 'ecg_ii', 'ecg_chest']
    >>> [channel_named(name, 1) for name in ("SaO2", "heart_rate", "Mine")]
    ['spo2', 'heart_rate', 'Mine']
    """
    if _AS_IN_A_PACKET.fullmatch(name) and (fs <= MAX_TREND_FS or is_ecg(name)):
        return name
    return find_channel(name) or name


def takes(detectors: Detectors, channel: str, fs: float) -> bool:
    """Whether the last detector's verdicts can depend on a channel."""
    if detectors[-1].kind == Alarm.kind and MIN_WAVEFORM_FS <= fs <= MAX_WAVEFORM_FS:
        return is_wave(channel, fs)
    return fs <= MAX_WAVEFORM_FS and any(each.wants(channel, fs) for each in detectors)


def is_judged(detectors: Detectors, channel: str, fs: float = MAX_WAVEFORM_FS) -> bool:
    """Whether the last detector judges a channel, and does not merely consult it."""
    return detectors[-1].starts_on(channel, fs)


def of_other_kinds(detectors: Detectors, rates: Mapping[str, float]) -> set[str]:
    """The channels to pass over: those that the service knows, but that this kind has no use for.

    So one mapping of channels serves every kind. If nothing would be left to judge, no channel is
    passed over, and `check_channels` names the mistake.
    """
    kind = detectors[-1].kind
    if kind != Alarm.kind and not any(is_judged(detectors, *each) for each in rates.items()):
        return set()
    return {
        channel
        for channel, fs in rates.items()
        if (is_wave(channel, fs) or (channel in CHANNELS and kind not in _TAKING_NUMBERS))
        and not takes(detectors, channel, MAX_WAVEFORM_FS)
    }


def check_channels(detectors: Detectors, rates: Mapping[str, float]) -> None:
    """Raise `InputError` unless the last detector can judge channels of these names and rates."""
    detector = detectors[-1]
    kind = detector.kind
    for channel, fs in rates.items():
        is_waveform = MIN_WAVEFORM_FS <= fs <= MAX_WAVEFORM_FS
        # An ECG that is too slow to check another wave does no harm.
        is_taken = takes(detectors, channel, fs) or (
            takes(detectors, channel, MAX_WAVEFORM_FS) and not is_judged(detectors, channel)
        )
        if kind in _TAKING_NUMBERS:
            if not (0 < fs <= MAX_TREND_FS or (is_waveform and is_taken)):
                raise InputError(
                    f"a trend has at most one sample a second, but {channel!r} has {fs:g}. "
                    + names_that_work(detectors)
                )
        elif not is_waveform:
            raise InputError(
                f"fs is {fs:g}, but a waveform has {MIN_WAVEFORM_FS:g} to {MAX_WAVEFORM_FS:g} "
                f"samples a second, and from {MIN_FILE_FS:g} to {round(MAX_FILE_FS, -3):g} is "
                "resampled to that. Slower channels are judged as the kind 'trends'"
            )
        elif is_judged(detectors, channel) and not is_taken:
            raise InputError(f"{channel!r} has {fs:g} samples a second: too few for {kind!r}")
        elif not is_taken:
            raise InputError(
                f"the kind {kind!r} takes no channel named {channel!r}. "
                + names_that_work(detectors)
                + f". For {channel!r}, use the kind {kind_of(channel, fs)!r}" * is_wave(channel, fs)
            )
    if kind not in _TAKING_NUMBERS and not any(is_judged(detectors, each) for each in rates):
        judged = " or ".join(repr(wave) for wave in _ALL_WAVES if is_judged(detectors, wave))
        held = f"only {', '.join(map(repr, rates))}" if rates else "none"
        raise InputError(
            f"the kind {kind!r} needs a channel named {judged}, but has {held}. "
            + names_that_work(detectors)
        )
    if kind == TrendSample.kind and rates and min(rates.values()) > MAX_TREND_FS:
        raise InputError(
            "no channel suits the kind 'trends': a trend has at most one sample a second. "
            + names_that_work(detectors)
        )


def names_that_work(detectors: Detectors) -> str:
    """The end of an error, which lists the channels that the last detector can use."""
    waves = [wave for wave in _ALL_WAVES if takes(detectors, wave, MAX_WAVEFORM_FS)]
    waves.sort(key=lambda wave: not is_judged(detectors, wave))
    names = ", ".join(map(repr, waves)) + " and leads such as 'ecg_ii'" * (ECG in waves)
    if detectors[-1].kind in _TAKING_NUMBERS:
        names = f"any number's, such as 'spo2', 'hr' or 'abp_mean', and for waves {names}"
    spelt = "'PLETH' or 'II'" if PLETH in waves else "'II'"
    return f"Names that work are {names}. A file's spellings, such as {spelt}, work too"
