"""Says whether something other than the heart has shaped a beat.

After its upstroke an artery's pressure runs off smoothly, but for one dicrotic wave. That holds for
a beat of any size or timing, and for a chest compression. Movement adds rises and dips of its own.

Most limits here are in usual heights, and say how much more than the usual beat a beat may have.
They were set by eye on made patients and on the training records.
"""

import math

from pulsewarden.detectors.arterial.baseline import UsualBeat
from pulsewarden.detectors.arterial.beats import SLOWEST_RISE_S, Beat
from pulsewarden.dsp import measures as m

_LEAST_HEIGHT_MMHG = 20.0
"""The usual height counts as at least this, so that a weak pulse is not held to a finer limit."""
_SLIGHT_RIPPLE, _RIPPLE, _GROSS_RIPPLE = 0.06, 0.3, 0.5
_DIP, _GROSS_DIP = 0.3, 0.7
"""A deep dicrotic notch is a dip too, but it comes without ripple."""
_TALL, _LIFTED = 0.7, 0.5
"""For the peak and for the mean. The beat after a pause is tall, but its mean is not lifted."""
_JOLT, _JOLT_MMHG = 1.2, 70.0
"""No pause makes the next beat's peak this much higher, both in usual heights and in mmHg."""
_SUNK, _LONG = 0.25, math.log(1.15)
_HELD, _HELD_S = 0.65, 0.7
"""A beat's mean lies at a third to a half of its height. If it lies this high in a beat this long,
a tap or a kink has held the pressure up."""
_BLOCKED = 0.3
"""No heart raises the pressure while its pulse shrinks to this share. A blocked line does."""
_OTHER_UPSTROKE, _SAME_SHAPE = 0.1, 0.01
"""Misfits: one minus a correlation."""
_CLIPPED, _CLIPPED_FROM_MMHG = 0.15, 30.0
"""A beat that spends this share of its time at its top is clipped. In a lower beat, rounding to
whole mmHg can flatten the top as much."""


def is_clipped(beat: Beat) -> bool:
    """Whether its peak lies above the monitor's scale."""
    return beat.height >= _CLIPPED_FROM_MMHG and beat.measures[m.TOP_SHARE] >= _CLIPPED


def is_bent(beat: Beat, usual: UsualBeat, *, after_pause: bool) -> bool:
    """Whether movement has shaped it. After a pause, only gross ripple shows that.

    Chest compressions and a returning heart are unlike all the beats before them.
    """
    height = _scale(beat, usual)
    ripple, dip = (beat.ripple - usual.ripple) / height, (beat.dip - usual.dip) / height
    is_lifted = beat.mean - usual.mean > _LIFTED * height
    if ripple > _GROSS_RIPPLE or after_pause:
        return ripple > _GROSS_RIPPLE
    if is_lifted and beat.height < _BLOCKED * usual.height:
        return True
    excess = beat.systolic - usual.systolic
    is_tall = excess > _TALL * height
    is_held = beat.mean - beat.diastolic > _HELD * beat.height and beat.length_s > _HELD_S
    return beat.is_strange and (
        ripple > _RIPPLE
        or excess > max(_JOLT * height, _JOLT_MMHG)
        or (_has_other_upstroke(beat) and _undershoots(beat, usual, height))
        or dip > (_DIP if ripple > _SLIGHT_RIPPLE else _GROSS_DIP)
        or (is_tall and is_lifted and _has_other_upstroke(beat))
        or ((is_held or beat.rise_s > SLOWEST_RISE_S) and beat.height > height / 2)
    )


def is_shaken(beat: Beat, usual: UsualBeat) -> bool:
    """Whether it shows enough of movement to be flagged near a beat that `is_bent`."""
    height = _scale(beat, usual)
    return beat.ripple - usual.ripple > _SLIGHT_RIPPLE * height or _undershoots(beat, usual, height)


def is_misshapen(beat: Beat) -> bool:
    """Whether it has a shape that either movement or an abnormal rhythm could give it."""
    return beat.is_strange and (beat.is_unsure or _has_other_upstroke(beat))


def _has_other_upstroke(beat: Beat) -> bool:
    return beat.measures[m.SLOPE_MISFIT] > _OTHER_UPSTROKE


def _undershoots(beat: Beat, usual: UsualBeat, height: float) -> bool:
    """Whether it sinks far below the usual diastolic pressure, as a swinging line does.

    In an even rhythm, the pressure gets there only after a long beat, or together with the mean.
    """
    # Beats that settle into a new shape are the patient's.
    if usual.typical < 1 or beat.measures[m.MISFIT_TO_LAST] < _SAME_SHAPE:
        return False
    length = beat.measures[m.DURATION_TO_USUAL]
    longest = max(length, length - beat.measures[m.DURATION_TO_LAST])
    sunk = usual.systolic - usual.height - beat.lowest
    return longest < _LONG and sunk - 2 * max(usual.mean - beat.mean_around, 0) > _SUNK * height


def _scale(beat: Beat, usual: UsualBeat) -> float:
    # Movement adds to a strange beat's height. A beat that repeats itself has its true height.
    return max(usual.height, beat.height / (2 if beat.is_strange else 1), _LEAST_HEIGHT_MMHG)
