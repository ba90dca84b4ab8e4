"""Brings a file's values to the units in which the service judges them."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pulsewarden.channels import kind_of, known_as, scale_of
from pulsewarden.recordings.rates import MAX_TREND_FS, service_fs
from pulsewarden.recordings.signal import CHUNK_SAMPLES, RecordingError, Signal, SpooledArray
from pulsewarden.signals import Floats
from pulsewarden.units import PERCENTAGE
from pulsewarden.verdicts import ArterialBeat

_UNIT_IN_NAME = re.compile(
    r"(?<=[\W_])([kh]pa|mbar|psi|mm ?hg|cm ?h2o|torr|deg ?[cf]|°[cf]|[mμu]?v|volts?|counts?|ad[cu]"
    r"|a\.?u\.?|(?<=[(\[])[cf](?=[)\]]))(?![^\W_])",
    re.IGNORECASE,
)
"""The units that need a conversion or a refusal. Brackets may also hold a site, or a port."""
_USUAL_MMHG = (15.0, 300.0)
"""The median of an arterial wave. Kilopascals and volts lie below, and raw counts above."""
_NO_PULSE_RATE = (255.0, 500.0)
"""Some oximeters write these for "no pulse rate", though they are in the range of a heart rate."""


def unit_in(name: str) -> str:
    """The unit of pressure, temperature or voltage that a channel's name states, if any.

    >>> [unit_in(name) for name in ("ABP (kPa)", "abp_mmHg", "ABP [mV] left", "ABP (radial)")]
    ['kPa', 'mmHg', 'mV', '']
    """
    match = _UNIT_IN_NAME.search(unicodedata.normalize("NFKC", name))
    return match[0] if match else ""


def in_service_unit(signal: Signal) -> Signal:
    """Convert a signal from the unit that its file or its name states to its channel's unit.

    Raises:
        RecordingError: It is an arterial wave, and its unit is none of pressure.

    >>> in_kpa = replace(Signal.from_samples([10.0], 125, "abp"), name="ABP (kPa)")
    >>> in_service_unit(in_kpa).samples.round()
    array([75.])
    """
    if not (scale := scale_of(signal.channel)):
        return signal
    unit = signal.unit or unit_in(signal.name)
    is_arterial = kind_of(signal.channel, service_fs(signal.fs)) == ArterialBeat.kind
    conversion = scale.conversion(unit)
    if conversion is None and is_arterial:
        raise RecordingError(
            f"{signal.name} is in {unit!r}, which is no unit of pressure. An arterial wave must be "
            "in mmHg, kPa, hPa or cmH2O"
        )
    factor, offset = conversion or (1.0, 0.0)
    if (factor, offset) != (1, 0):
        converted = _mapped(signal, lambda values: np.round(values * factor + offset, 4))
        return replace(converted, unit=scale.unit)
    if is_arterial and not unit:
        return _with_doubt_of_unit(signal)
    return _as_percentage(signal) if scale is PERCENTAGE else signal


def without_marks(signals: list[Signal]) -> list[Signal]:
    """Take a pulse rate of 255 or 500 for missing wherever the SpO2 beside it is a mark too."""
    slow = {known_as(s.channel): s for s in signals if s.fs <= MAX_TREND_FS}
    spo2, pulse = slow.get("spo2"), slow.get("pulse") or slow.get("hr")
    if not (spo2 and pulse and (spo2.fs, spo2.runs) == (pulse.fs, pulse.runs)):
        return signals
    saturations, rates = (each.spool.read(0, len(each.spool)) for each in (spo2, pulse))
    is_mark = (saturations <= PERCENTAGE.lowest) | (saturations > PERCENTAGE.highest)
    rates = np.where(is_mark & np.isin(rates, _NO_PULSE_RATE), np.nan, rates)
    return [replace(s, spool=SpooledArray(rates)) if s is pulse else s for s in signals]


def _mapped(signal: Signal, change: Callable[[Floats], Floats]) -> Signal:
    spool = SpooledArray()
    for first in range(0, len(signal.spool), CHUNK_SAMPLES):
        with np.errstate(over="ignore", invalid="ignore"):
            spool.append(change(signal.spool.read(first, first + CHUNK_SAMPLES)))
    return replace(signal, spool=spool)


def _first_values(signal: Signal) -> Floats:
    values = signal.spool.read(0, CHUNK_SAMPLES)
    return values[np.isfinite(values)]


def _with_doubt_of_unit(signal: Signal) -> Signal:
    values = _first_values(signal)
    if not len(values) or _USUAL_MMHG[0] <= (median := np.median(values)) <= _USUAL_MMHG[1]:
        return signal
    doubt = f"{signal.name} states no unit and is taken for mmHg, but its median is {median:.4g}"
    return replace(signal, warnings=[*signal.warnings, doubt])


def _as_percentage(signal: Signal) -> Signal:
    """Scale a saturation that is given as a fraction, which would otherwise be a clean 0.97%."""
    values = _first_values(signal)
    values = values[values > 0]
    if signal.fs > MAX_TREND_FS or not (len(values) and values.max() <= 1 and values.min() < 1):
        return signal
    note = f"{signal.name} is never above 1, so it is taken for a fraction and multiplied by 100"
    scaled = _mapped(signal, lambda values: np.round(100 * values, 4))
    return replace(scaled, warnings=[*signal.warnings, note])
