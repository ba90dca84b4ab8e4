"""Prepares an ECG lead for the network that finds its beats and its ventricular runs."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats

CHANNELS = 2
STEP = 4
"""The network answers once for this many samples."""
STEPS_PER_S = FS // STEP

_BASELINE = round(0.7 * FS) | 1
_NEARBY = round(1.5 * FS) | 1
_SLOWEST_BEAT = 2 * FS


def without_baseline(lead: Floats) -> Floats:
    """All above about 0.7 Hz. `lead` is at 128 Hz and has no NaN."""
    lead = lead - lead[0]
    baseline = uniform_filter1d(uniform_filter1d(lead, _BASELINE), _BASELINE)
    return np.asarray(lead - baseline)


def usual_height(level: Floats) -> float:
    """The height of the complexes in a lead without its baseline, or 0 if the lead is flat."""
    whole = len(level) // _SLOWEST_BEAT * _SLOWEST_BEAT
    heights = np.abs(level[len(level) - whole :]).reshape(-1, _SLOWEST_BEAT).max(axis=1)
    heights = heights[heights > 1e-3 * heights.max()]
    return float(np.median(heights)) if len(heights) else 0.0


def network_input(level: Floats, height: float) -> NDArray[np.float32]:
    """The lead beside its usual height, and beside its size nearby. Shape (CHANNELS, samples).

    The first row tells P waves from complexes. The second shows complexes that have shrunk.
    """
    scaled = level / height if height else np.zeros(len(level))
    nearby = np.sqrt(np.abs(uniform_filter1d(scaled**2, _NEARBY))) + 0.02
    return np.array([np.arcsinh(2 * scaled), 0.5 * scaled / nearby], np.float32)
