"""The methods that a model has to beat: NeuroKit2's template match and the two-sigma rule."""

import warnings
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import signal

from pulsewarden.signals import Floats
from pulsewarden_training.evaluation.judgement import Ints, Judgement, Method
from pulsewarden_training.evaluation.two_sigma import (
    MAX_SIGMAS,
    WINDOW_S,
    band_pass,
    bridge_gaps,
    sigmas_from_usual,
)

MIN_TEMPLATE_CORRELATION = 0.86  # Orphanidou et al. 2015, whose method NeuroKit2 implements
_WINDOW_EDGE_S = 3.0
"""NeuroKit2 gives a window's outermost pulses a neighbour's quality, so windows overlap."""
_MIN_RECORD_S = 2.0
_TOO_FEW_PULSES = (ValueError, IndexError, KeyError, TypeError, ZeroDivisionError)
"""What NeuroKit2 raises on a flat or short signal."""


def peers() -> list[Method]:
    return [
        Method("NeuroKit2 elgendi", partial(neurokit, detector="elgendi")),
        Method("NeuroKit2 charlton", partial(neurokit, detector="charlton")),
        Method("2-sigma rule", two_sigma),
    ]


def neurokit(samples: Floats, fs: float, detector: str) -> Judgement:
    """`ppg_clean` and `ppg_findpeaks`, then the template-match `ppg_quality` in 30 s windows.

    A pulse's quality holds from halfway to the peak before until halfway to the peak after, which
    serves NeuroKit2 better than its own layout from one peak to the next.
    """
    import neurokit2 as nk  # Takes seconds, so a run without peers does not import it.

    if not _can_judge(samples, fs):
        return Judgement.of_rows([])
    samples, fs = _at_whole_rate(bridge_gaps(samples), fs)
    with warnings.catch_warnings(action="ignore"):
        cleaned = nk.ppg_clean(samples, sampling_rate=fs)
        try:
            peaks = np.unique(nk.ppg_findpeaks(cleaned, fs, method=detector)["PPG_Peaks"])
        except _TOO_FEW_PULSES:
            return Judgement.of_rows([])
        quality = _template_match(cleaned, fs, peaks)
    if not len(peaks):
        return Judgement.of_rows([])
    edges_s = np.r_[0, (peaks[:-1] + peaks[1:]) / 2, len(samples)] / fs
    flagged = quality < MIN_TEMPLATE_CORRELATION
    return Judgement(edges_s[:-1], edges_s[1:], (1 - quality) / 2, flagged, peaks / fs)


def neurokit_landmarks(samples: Floats, fs: float) -> dict[str, Floats]:
    """NeuroKit2's points, by the field of `Pulse` that they stand for.

    The peaks are from its default detector, `elgendi`. Only `charlton` gives the feet.
    """
    import neurokit2 as nk

    samples, fs = _at_whole_rate(bridge_gaps(samples), fs)
    with warnings.catch_warnings(action="ignore"):
        cleaned = nk.ppg_clean(samples, sampling_rate=fs)
        peaks = nk.ppg_findpeaks(cleaned, fs, method="elgendi")["PPG_Peaks"]
        feet = nk.ppg_findpeaks(cleaned, fs, method="charlton")["PPG_Onsets"]
    return {"foot_s": np.unique(feet) / fs, "peak_s": np.unique(peaks) / fs}


def two_sigma(samples: Floats, fs: float) -> Judgement:
    """The rule as Macabiau et al. ran it, on pulses cut at every local minimum."""
    if not _can_judge(samples, fs):
        return Judgement.of_rows([])
    filtered = band_pass(samples, fs)
    (minima,) = signal.argrelmin(filtered)
    start_s, end_s = minima[:-1] / fs, minima[1:] / fs
    sigmas = sigmas_from_usual(filtered, fs, start_s, end_s).max(axis=1)
    peaks = np.array([a + filtered[a:b].argmax() for a, b in pairwise(minima)], dtype=float)
    score = sigmas / (sigmas + MAX_SIGMAS)  # Keeps the ranking, and lies between 0 and 1.
    return Judgement(start_s, end_s, score, sigmas > MAX_SIGMAS, peaks / fs)


def _template_match(cleaned: Floats, fs: int, peaks: Ints) -> Floats:
    """Each pulse's correlation with its window's template; 0 where there is no template."""
    import neurokit2 as nk

    size, edge = round(WINDOW_S * fs), round(_WINDOW_EDGE_S * fs)
    quality = np.zeros(len(peaks))
    for first in range(0, len(cleaned), size - 2 * edge):
        start = max(0, min(first - edge, len(cleaned) - size))
        inside = peaks[(peaks >= start) & (peaks < start + size)] - start
        try:
            by_sample = nk.ppg_quality(cleaned[start : start + size], inside, fs, "templatematch")
        except _TOO_FEW_PULSES:
            continue
        wanted = (peaks >= first) & (peaks < first + size - 2 * edge)
        quality[wanted] = np.nan_to_num(by_sample[peaks[wanted] - start])
    return quality


def _can_judge(samples: Floats, fs: float) -> bool:
    return bool(np.isfinite(samples).sum() >= _MIN_RECORD_S * fs)


def _at_whole_rate(samples: Floats, fs: float) -> tuple[Floats, int]:
    """NeuroKit2's `charlton` detector takes only an integer rate."""
    whole = round(fs)
    places = np.arange(int(len(samples) * whole / fs)) * (fs / whole)
    return np.interp(places, np.arange(len(samples)), samples), whole
