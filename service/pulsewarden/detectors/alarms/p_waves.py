"""Looks for the P wave that shows a beat to have begun above the ventricles."""

import numpy as np
from scipy import ndimage, signal

from pulsewarden.detectors.alarms.leads import LOOKS_BACK_S, Lead
from pulsewarden.dsp.resample import FS

_FEWEST_BEATS = 8
_COMPLEX = round(0.05 * FS)
"""A complex reaches this many samples to each side of its middle."""
_EARLIEST_S, _EARLIEST_SHARE = 0.24, 0.45
"""A P wave peaks no longer before its complex than this, or than this share of the interval. The
last beat's T wave peaks earlier."""
_HEIGHT, _ABOVE_NOISE = 0.025, 10.0
"""The least height of a P wave: as a share of its complex's, and in units of the noise that the
median leaves."""
_WIDEST_S = 0.09
"""At half its height. A T wave is wider."""


def has_p_waves(lead: Lead, start_s: float) -> bool:
    """Whether the lead's median beat since `start_s` has a P wave before its complex."""
    times_s = lead.usual_beats.since(start_s, -2 * _COMPLEX / FS)
    if len(times_s) < _FEWEST_BEATS:
        return False
    interval_s = float(np.median(np.diff(times_s)))
    middle = round(0.8 * interval_s * FS)
    places = np.round((times_s + LOOKS_BACK_S) * FS).astype(int)[:, None]
    beats = lead.level[places + np.arange(-middle, _COMPLEX + 1)]
    before = ndimage.uniform_filter1d(beats[:, : middle - _COMPLEX], 3)
    usual = np.median(before, axis=0)
    error = np.median(np.abs(np.diff(before - usual))) / np.sqrt(len(beats))
    height = max(_HEIGHT * np.median(np.ptp(beats, axis=1)), _ABOVE_NOISE * error)
    earliest = middle - min(_EARLIEST_S, _EARLIEST_SHARE * interval_s) * FS
    peaks = (
        signal.find_peaks(wave, prominence=height, width=(2, _WIDEST_S * FS))[0]
        for wave in (usual, -usual)
    )
    return any((each >= earliest).any() for each in peaks)
