"""The rules for a saturation or an arterial pressure that has crossed a limit."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from pulsewarden.detectors.alarms.findings import (
    Finding,
    contradicted,
    poor_signal,
    supported,
    unchecked,
)
from pulsewarden.detectors.readings.rules import AVERAGED_S, SPOILT_S
from pulsewarden.signals import Block, Floats
from pulsewarden.verdicts import ArterialBeat, Item, Pulse, TrendSample, Verdict

Tile = TypeVar("Tile", bound=Item)

PRESSURES = {"sys": "systolic", "dia": "diastolic", "mean": "mean"}
"""A beat's field for each ending of a channel's name."""

_LOW_SPO2 = 90.0
"""A saturation this low supports an alarm that gave no limit."""
_SETTLING_S, _LOST_S = 30.0, 8.0
"""An oximeter is still settling if it lost the pulses for `_LOST_S` of the last `_SETTLING_S`."""
_PRESSURE_S = 20.0
"""A monitor averages a pressure for some seconds, and may wait 10 s more before it alarms."""
_UNSEEN_S = 1.5
"""Less than this of a pressure wave, such as the beat that the alarm cut, raises no alarm."""
_MARGIN_MMHG, _MARGIN = 4.0, 0.05
"""A monitor's pressure may be this far from ours: the greater of the two."""
_STRAYS_MMHG, _LAST_S = 2.0, 3.0
"""A wave has changed if it goes this far outside its range in the last so many seconds."""
_AVERAGED_BEATS = 3
_FAULTS = {"flush": "was flushed", "zeroing": "was open to the air", "damped": "is damped"}


def judge_saturation(
    pulses: Sequence[Pulse],
    readings: Sequence[TrendSample],
    alarm_s: float,
    limit: float | None,
    *,
    is_low: bool,
) -> Finding:
    """Judge an SpO2 by the pleth that it was measured from. No wave can contradict a saturation."""
    recent = _since(pulses, alarm_s - AVERAGED_S)
    if all(pulse.verdict is Verdict.NO_DATA for pulse in recent):
        return unchecked("No pleth had come for the seconds before the alarm.")
    if any(pulse.verdict is Verdict.NO_PULSE for pulse in recent):
        return poor_signal("The pleth shows no pulse, so the saturation cannot be checked.")
    settling_s = min(_SETTLING_S, alarm_s - pulses[0].start_s)
    if (
        _unclean_s(pulses, alarm_s, AVERAGED_S) >= SPOILT_S
        or _unclean_s(pulses, alarm_s, settling_s) >= _LOST_S
    ):
        return poor_signal("The pleth was too poor to tell whether the saturation is right.")
    readings = [each for each in readings if each.start_s >= alarm_s - AVERAGED_S]
    if any(each.verdict is Verdict.ARTIFACT for each in readings):
        return poor_signal("The pleth is clean, but the oximeter may not have been following it.")
    values = [each.value for each in readings if each.verdict is Verdict.CLEAN and each.value]
    if not values:
        return unchecked("The pleth is clean, but no saturation had come to compare with it.")
    value = min(values) if is_low else max(values)
    clause = f"The saturation was {value:g}% over a clean pleth"
    if value <= (limit or _LOW_SPO2) if is_low else value >= (limit or math.inf):
        return supported(f"{clause}.")
    if limit is None:
        return unchecked(f"{clause}, and the alarm gave no limit to compare that with.")
    return unchecked(f"{clause}, but a moment beyond {limit:g}% cannot be ruled out.")


def judge_pressure(
    wave: Sequence[Block],
    beats: Sequence[ArterialBeat],
    pulses: Sequence[Pulse],
    part: str,
    alarm_s: float,
    limit: float | None,
    *,
    is_low: bool,
) -> Finding:
    """Judge a pressure by its own line. `part` is a key of `PRESSURES`, or "" for any."""
    beats = _since(beats, alarm_s - _PRESSURE_S)
    if all(beat.verdict is Verdict.NO_DATA for beat in beats):
        if len(_samples(wave, alarm_s - _PRESSURE_S, alarm_s)):
            return unchecked("That line's wave came, but was not the one that was judged.")
        return unchecked("No wave of that line had come for the seconds before the alarm.")
    if is_low and (pauses := [beat for beat in beats if beat.verdict is Verdict.NO_PULSE]):
        if _unclean_s(pulses, alarm_s, _PRESSURE_S) < _UNSEEN_S:
            return poor_signal("The arterial line shows no pulse, but the pleth beats on.")
        lowest = _samples(wave, pauses[0].start_s, pauses[-1].end_s).min(initial=math.inf)
        if limit is not None and limit < lowest < math.inf:
            return poor_signal(f"The arterial line shows no pulse, but stays above {limit:g} mmHg.")
        return supported("The arterial line shows no pulse.")
    if limit is None:
        return unchecked("The alarm gave no limit to compare the arterial line with.")
    # With no part named, the alarm is sure only if all three are beyond the limit, and is ruled
    # out only if none is.
    inner, outer = ("systolic", "diastolic") if is_low else ("diastolic", "systolic")
    inner, outer = PRESSURES.get(part, inner), PRESSURES.get(part, outer)
    sign = -1 if is_low else 1
    values = sign * _values(beats, inner)
    if len(values) >= _AVERAGED_BEATS:
        furthest = np.convolve(values, np.ones(_AVERAGED_BEATS), "valid").max() / _AVERAGED_BEATS
        if furthest >= sign * limit:
            return supported(f"Clean beats reach a {inner} pressure of {sign * furthest:.0f} mmHg.")
    if fault := next((_FAULTS[beat.reason] for beat in beats if beat.reason in _FAULTS), None):
        return poor_signal(f"The arterial line {fault}, so the pressure cannot be checked.")
    values = _values(beats, outer)
    if not len(values) or _unclean_s(beats, alarm_s, _PRESSURE_S) > _UNSEEN_S:
        return poor_signal("The arterial line is not clean enough to check the pressure.")
    span = f"a {outer} pressure of {values.min():.0f} to {values.max():.0f} mmHg"
    if (sign * (limit - values)).min() <= max(_MARGIN_MMHG, _MARGIN * limit):
        return poor_signal(f"Clean beats have {span}, which does not rule out {limit:g} mmHg.")
    if _strays_at_the_end(wave, alarm_s):
        return poor_signal(f"Clean beats have {span}, but the wave changes just before the alarm.")
    return contradicted(f"The arterial line is clean throughout, with {span}.")


def _strays_at_the_end(wave: Sequence[Block], alarm_s: float) -> bool:
    """Whether the wave leaves its range at the very end, where no whole beat measures it yet."""
    earlier = _samples(wave, alarm_s - _PRESSURE_S, alarm_s - _LAST_S)
    last = _samples(wave, alarm_s - _LAST_S, alarm_s)
    return bool(max(earlier.min() - last.min(), last.max() - earlier.max()) > _STRAYS_MMHG)


def _samples(wave: Sequence[Block], start_s: float, end_s: float) -> Floats:
    """The samples of a span that are not missing."""
    parts = [np.empty(0)]
    for block in wave:
        times_s = np.linspace(block.start_s, block.end_s, len(block.samples), endpoint=False)
        parts.append(block.samples[(times_s >= start_s) & (times_s < end_s)])
    samples = np.concatenate(parts)
    return np.asarray(samples[np.isfinite(samples)])


def _since(items: Sequence[Tile], start_s: float) -> list[Tile]:
    return [item for item in items if item.end_s > start_s]


def _unclean_s(items: Sequence[Item], alarm_s: float, span_s: float) -> float:
    """How much of the `span_s` before the alarm has no clean item."""
    start_s = alarm_s - span_s
    clean = (item for item in _since(items, start_s) if item.verdict is Verdict.CLEAN)
    return span_s - sum(item.end_s - max(item.start_s, start_s) for item in clean)


def _values(beats: Sequence[ArterialBeat], field: str) -> Floats:
    return np.array([value for beat in beats if (value := getattr(beat, field)) is not None])
