"""Measures one beat of a pressure wave, in mmHg."""

import math
from typing import NamedTuple

import numpy as np

from pulsewarden.detectors.arterial.baseline import UsualBeat
from pulsewarden.dsp import measures as m
from pulsewarden.dsp.conditioning import ConditionedPleth
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats

SLOWEST_RISE_S = 0.45
"""No heart takes longer from foot to peak."""

_NOISE_LIMIT = 0.09
"""In lower quartiles of the eighth difference, which a beat hardly enters. For white noise this is
about 3 standard deviations."""
_BEFORE_FOOT = 2
"""The finder's foot may be this many samples after the lowest one."""
_SHORT = round(0.33 * FS)
_ONE_RISE = 0.17
"""One rise counts for at most this share of a beat's height. A balloon pump adds a large one."""
_NOISE_MMHG = 1.0
"""So much of each rise is put down to noise and rounding."""
_FAINT_MMHG, _WEAK_MMHG = 3.0, 12.0
"""A wave below the first height is no pulse. Below the second it must prove that it is one."""
_VANISHED = 0.15
"""A weak wave is no pulse if it has less than this share of the usual height."""
_LOWEST_MEAN_MMHG = 3.0
_SURE_BEAT, _CERTAIN_BEAT = 0.9, 0.98
"""The finder's likelihoods. It must be certain of a wave that is both weak and strange."""
_STRANGE, _FAMILIAR = 0.04, 0.01
"""Distances to the second most similar of the beats before it."""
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
    too weak to find. A short beat has room for neither, so only its upstroke is left out."""
    dip: float
    """How far it sinks below both of its feet."""
    lowest: float
    mean_around: float
    """The mean pressure from a second before it to a second after it."""
    measures: list[float]
    """See `pulsewarden.dsp.measures`."""

    @property
    def height(self) -> float:
        return self.systolic - self.diastolic

    @property
    def summary(self) -> UsualBeat:
        return UsualBeat(
            self.systolic, self.mean, self.height, self.ripple, self.dip, float(self.is_typical)
        )

    @property
    def is_strange(self) -> bool:
        """Whether it is unlike the beats before it. Part of a beat cannot be compared, so it is."""
        return not self.measures[m.SECOND_DISTANCE] <= _STRANGE

    @property
    def is_unsure(self) -> bool:
        return self.measures[m.LIKELIHOOD] < _SURE_BEAT or self.rise_s > SLOWEST_RISE_S

    def is_faint(self, usual: UsualBeat | None) -> bool:
        """Whether it may be no pulse, but a breath or a tremor on a line without one."""
        if self.height < _FAINT_MMHG or self.mean < _LOWEST_MEAN_MMHG:
            return True
        if self.height >= _WEAK_MMHG:
            return False
        if self.rise_s > SLOWEST_RISE_S or (usual and self.height < _VANISHED * usual.height):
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
        return waves.level + float(known[:1].sum())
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
    extra = rises[:-1] if end - start < _SHORT else rises[:-2].clip(max=_ONE_RISE * np.ptp(own))
    return Beat(
        systolic=float(own[top]),
        diastolic=float(pressure[max(start - _BEFORE_FOOT, 0) : start + top + 1].min()),
        mean=float(own[: end - start].mean()),
        peak=start + top,
        rise_s=top / FS,
        length_s=(end - start) / FS,
        ripple=float(np.maximum(extra - _NOISE_MMHG, 0).sum()),
        dip=max(float(min(smooth[0], smooth[-1]) - smooth.min()), 0.0) if len(smooth) else 0.0,
        lowest=float(own.min()),
        mean_around=float(pressure[max(start - FS, 0) : end + FS].mean()),
        measures=measures,
    )
