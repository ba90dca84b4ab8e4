"""Finds the flat stretches that hide part of a pulse: clipping, and a value that a monitor holds.

Both can be too slight to make a pulse an artifact, and still spoil a measurement.
"""

import math

from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats

MARGIN = 4
"""The samples that must be present to each side of a plateau, and before a foot."""

RAIL = 0.0053
"""A sample counts as at a pulse's top or bottom within this share of its height. The share is odd
on purpose: with a round one, whole-numbered samples would fall exactly on the limit. Trained models
depend on it."""
_MOST_LOST = 0.03
"""A plateau is clipping if it hides more than this share of the height."""
_LONGEST_HIDDEN = FS // 4
"""A longer plateau is taken to hide no more than one of this length. Diastole can be flat."""
_LEVEL = 1e-4
"""The middle of a rail varies by no more than this share of the height."""
_SHORTEST_HOLD, _JUMP = FS // 16, 0.06
"""A hold lasts this many samples, and ends in a jump of this share of the height."""
_MIDWAY = 0.1
"""A hold lies this share of the height away from the foot and the peak, where a pulse may rest."""


@compiled
def _slope_of_rest(raw: Floats, left: int, right: int, height: float) -> float:
    """The slope at which a fall comes to rest in the trough from `left` to `right`.

    It is read from the parabola through three samples before the trough. It is infinite if the
    trough is as level as a rail.
    """
    quarter = (right - left) // 4
    middle = raw[left + quarter : right - quarter + 1]
    if left < 5 or middle.max() - middle.min() <= _LEVEL * height:
        return math.inf
    return float(3 * raw[left - 3] - 2 * raw[left - 1] - raw[left - 5]) / 2


@compiled
def clipped_slope(raw: Floats, first: int, stop: int, sign: int, height: float) -> float:
    """The slope at which the upstroke meets a rail, or 0 if the pulse is not clipped.

    The highest point of `raw[first:stop]` is examined if `sign` is 1, and the lowest if it is -1.
    A wave runs into a rail at a slope, but comes to rest gradually.
    """
    extreme = first
    for i in range(first, stop):
        if sign * raw[i] > sign * raw[extreme]:
            extreme = i
    left = right = extreme
    while left > 0 and abs(raw[left - 1] - raw[extreme]) <= RAIL * height:
        left -= 1
    while right < len(raw) - 1 and abs(raw[right + 1] - raw[extreme]) <= RAIL * height:
        right += 1
    span = min((right - left) // 2, MARGIN, left, len(raw) - 1 - right)
    if span == 0:
        return 0.0
    before = sign * (raw[left] - raw[left - span]) / span
    after = sign * (raw[right] - raw[right + span]) / span
    least = min(before, after)
    if sign < 0:  # A fast pulse comes to rest so soon that its mean slope is still steep.
        least = min(least, _slope_of_rest(raw, left, right, height))
    # A parabola with this slope at the plateau's ends would reach this far beyond it.
    lost = least * min(right - left, _LONGEST_HIDDEN) / 4
    return float(before if sign > 0 else after) if lost > _MOST_LOST * height else 0.0


@compiled
def is_interrupted(raw: Floats, foot: int, peak: int, end: int, height: float) -> bool:
    """Whether a sample is missing from just before `foot` to `end`, or a value is held there."""
    held = 0
    for i in range(foot - MARGIN, end):
        if math.isnan(raw[i]):
            return True
        if raw[i + 1] == raw[i]:
            held += 1
            continue
        is_midway = raw[foot] + _MIDWAY * height < raw[i] < raw[peak] - _MIDWAY * height
        if held >= _SHORTEST_HOLD and is_midway and abs(raw[i + 2] - raw[i]) > _JUMP * height:
            return True
        held = 0
    return False
