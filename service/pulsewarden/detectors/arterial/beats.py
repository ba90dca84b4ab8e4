"""Measures one beat in mmHg, and says whether something other than the heart has shaped it.

After its upstroke an artery's pressure runs off smoothly, but for one dicrotic wave. That holds for
a beat of any size or timing, and for a chest compression. Movement adds rises and dips of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from pulsewarden.detectors.arterial.baseline import UsualBeat
from pulsewarden.dsp import measures as m
from pulsewarden.dsp.conditioning import ConditionedPleth
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats

_NOISE_LIMIT = 0.09
"""In lower quartiles of the eighth difference, which a beat hardly enters: about 3 standard
deviations of white noise."""
_BEFORE_FOOT = 2
"""The finder's foot may be this many samples after the lowest one."""
_NOISE_MMHG = 1.0
"""So much of each rise is put down to noise and rounding."""
_FAINT_MMHG, _WEAK_MMHG = 3.0, 12.0
"""A wave below the first height is no pulse. Below the second it must prove that it is one."""
_LOWEST_MEAN_MMHG = 3.0
_SURE_BEAT, _CERTAIN_BEAT = 0.9, 0.98
"""The finder's likelihoods. It must be certain of a wave that is both weak and strange."""
_SLOWEST_RISE_S = 0.45
_STRANGE, _FAMILIAR = 0.04, 0.01
"""Distances to the second most similar of the beats before it."""
_SLIGHT_RIPPLE, _RIPPLE, _GROSS_RIPPLE = 0.06, 0.3, 0.5
_DIP, _GROSS_DIP, _TALL, _LIFTED = 0.3, 0.7, 0.7, 0.5
"""How much more than the usual beat a beat may have, in usual heights. A deep dicrotic notch is a
dip too, but it comes without ripple."""
_HELD, _HELD_S = 0.65, 0.7
"""A beat's mean lies at a third to a half of its height. If it lies this high in a beat this long,
a tap or a kink has held the pressure up."""
_BLOCKED = 0.3
"""No heart raises the pressure while its pulse shrinks to this share. A blocked line does."""
_VANISHED = 0.15
"""A weak wave is no pulse if it has less than this share of the usual height."""
_LEAST_HEIGHT_MMHG = 20.0
"""The usual height counts as at least this, so that a weak pulse is not held to a finer limit."""
_OTHER_UPSTROKE = 0.1
_CLIPPED, _CLIPPED_FROM_MMHG = 0.15, 30.0
"""A beat that spends this share of its time at its top is clipped. In a lower beat, rounding to
whole mmHg can flatten the top as much."""
_TYPICAL_HEIGHT, _TYPICAL_LENGTH, _TYPICAL_MISFIT = math.log(1.25), math.log(1.2), 0.05


class Beat(NamedTuple):
    """One beat. Pressures are in mmHg."""

    systolic: float
    diastolic: float
    mean: float
    peak: int
    """The sample of its highest pressure."""
    rise_s: float
    length_s: float
    ripple: float
    """The sum of its rises, but for the two largest: the upstroke, and a dicrotic wave or a beat
    too weak to find."""
    dip: float
    """How far it sinks below both of its feet."""
    measures: list[float]
    """See `pulsewarden.dsp.measures`."""

    @property
    def height(self) -> float:
        return self.systolic - self.diastolic

    @property
    def summary(self) -> UsualBeat:
        return UsualBeat(self.systolic, self.mean, self.height, self.ripple, self.dip)

    @property
    def is_strange(self) -> bool:
        """Whether it is unlike the beats before it. Part of a beat cannot be compared, so it is."""
        return not self.measures[m.SECOND_DISTANCE] <= _STRANGE

    @property
    def has_other_upstroke(self) -> bool:
        return self.measures[m.SLOPE_MISFIT] > _OTHER_UPSTROKE

    @property
    def is_unsure(self) -> bool:
        return self.measures[m.LIKELIHOOD] < _SURE_BEAT or self.rise_s > _SLOWEST_RISE_S

    @property
    def is_misshapen(self) -> bool:
        """Either movement or an abnormal rhythm can make it so."""
        return self.is_strange and (self.is_unsure or self.has_other_upstroke)

    def is_faint(self, usual: UsualBeat | None) -> bool:
        """Whether it may be no pulse, but a breath or a tremor on a line without one."""
        if self.height < _FAINT_MMHG or self.mean < _LOWEST_MEAN_MMHG:
            return True
        if self.height >= _WEAK_MMHG:
            return False
        if self.rise_s > _SLOWEST_RISE_S or (usual and self.height < _VANISHED * usual.height):
            return True
        if self.is_strange:
            return self.measures[m.LIKELIHOOD] < _CERTAIN_BEAT
        return self.is_unsure and not self.measures[m.SECOND_DISTANCE] < _FAMILIAR

    @property
    def is_typical(self) -> bool:
        """Whether it has its neighbours' height, length and shape."""
        return (
            abs(self.measures[m.HEIGHT_TO_USUAL]) < _TYPICAL_HEIGHT
            and abs(self.measures[m.DURATION_TO_USUAL]) < _TYPICAL_LENGTH
            and max(self.measures[m.SHAPE_MISFIT], self.measures[m.SLOPE_MISFIT]) < _TYPICAL_MISFIT
        )


def denoise(waves: ConditionedPleth) -> Floats:
    """A hop's pressure in mmHg, with gaps bridged and without hum or noise.

    Noise would raise each beat's highest sample, and a low-pass filter would blunt a fast beat. So
    what lies above 12 Hz is kept only where it stands out from the noise (a non-negative garrote).
    """
    known = waves.raw[np.isfinite(waves.raw)]
    if len(known) < FS // 2:
        return waves.level + known[:1].sum()
    limit = _NOISE_LIMIT * np.quantile(np.abs(np.diff(known, 8)), 0.25)
    fast = waves.level - waves.wide
    kept = 1 - limit**2 / np.maximum(fast**2, limit**2 + 1e-12)
    return np.asarray(known[0] + waves.wide + kept * fast)


def measure_beat(pressure: Floats, start: int, end: int, measures: list[float]) -> Beat:
    """Measure the beat [start, end) of a wave at 128 Hz that has no missing samples."""
    own = pressure[start : end + 1]
    top = int(own[: end - start].argmax())
    smooth = np.convolve(own, (0.25, 0.5, 0.25), "valid")
    turns = np.flatnonzero(np.diff(np.diff(smooth) > 0, prepend=False, append=False))
    rises = np.sort(smooth[turns[1::2]] - smooth[turns[::2]])
    return Beat(
        systolic=float(own[top]),
        diastolic=float(pressure[max(start - _BEFORE_FOOT, 0) : start + top + 1].min()),
        mean=float(own[: end - start].mean()),
        peak=start + top,
        rise_s=top / FS,
        length_s=(end - start) / FS,
        ripple=float(np.maximum(rises[:-2] - _NOISE_MMHG, 0).sum()),
        dip=max(float(min(smooth[0], smooth[-1]) - smooth.min()), 0.0) if len(smooth) else 0.0,
        measures=measures,
    )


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
    is_tall = beat.systolic - usual.systolic > _TALL * height
    is_held = beat.mean - beat.diastolic > _HELD * beat.height and beat.length_s > _HELD_S
    return beat.is_strange and (
        ripple > _RIPPLE
        or dip > (_DIP if ripple > _SLIGHT_RIPPLE else _GROSS_DIP)
        or (is_tall and is_lifted and beat.has_other_upstroke)
        or ((is_held or beat.rise_s > _SLOWEST_RISE_S) and beat.height > height / 2)
    )


def is_rippled(beat: Beat, usual: UsualBeat) -> bool:
    """Whether it ripples enough to be flagged near a beat that `is_bent`."""
    return beat.ripple - usual.ripple > _SLIGHT_RIPPLE * _scale(beat, usual)


def _scale(beat: Beat, usual: UsualBeat) -> float:
    return max(usual.height, beat.height / 2, _LEAST_HEIGHT_MMHG)
