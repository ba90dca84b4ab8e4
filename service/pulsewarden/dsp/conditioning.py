"""Makes a stretch of pleth at 128 Hz ready for finding and measuring its pulses."""

from typing import NamedTuple

from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.filters import BAND_PASS, LOW_PASS, bridge_gaps, filter_both_ways
from pulsewarden.dsp.tones import may_hold_interference, remove_interference
from pulsewarden.signals import Floats


class ConditionedPleth(NamedTuple):
    """One stretch in four forms, each of shape (n,)."""

    raw: Floats
    """As it came. NaN is a missing sample."""
    level: Floats
    """With gaps bridged and interference removed, less the first sample of `raw`."""
    band: Floats
    """`level` through `BAND_PASS`."""
    wide: Floats
    """`level` through `LOW_PASS`."""
    interference: float
    """The height of what was removed."""


@compiled
def _filter(level: Floats) -> tuple[Floats, Floats, bool]:
    band = filter_both_ways(BAND_PASS, level)
    return band, filter_both_ways(LOW_PASS, level), may_hold_interference(level, band)


def condition(raw: Floats) -> ConditionedPleth:
    """Bridge gaps, remove interference and filter. `raw` has shape (n,), at 128 Hz."""
    level, interference = bridge_gaps(raw), 0.0
    band, wide, suspect = _filter(level)
    if suspect:
        level, interference = remove_interference(level)
    if interference:
        first = level[0]  # The filters start from rest.
        band, wide, _ = _filter(level - first)
        wide += first
    return ConditionedPleth(raw, level, band, wide, interference)
