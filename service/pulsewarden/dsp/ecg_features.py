"""Describes about 10 s of one ECG lead, whatever its rate, gain, offset and polarity.

The first six features are those of Benquet (docs/studies.md), with these departures:

- Mean and standard deviation are left out, since a gateway may send any scale and offset. Band
  powers are shares of the whole for the same reason, and skewness has no sign.
- Mains is 50 or 60 Hz. The paper's 70 Hz is a slip.
- Every lead is first brought to 125 Hz, the lowest common rate, so that one model serves all.

The rest say how plainly the beats stand out. No feature asks for a regular rhythm.
"""

import numpy as np
from scipy import fft, ndimage, signal

from pulsewarden.signals import Floats

FS = 125.0
MAINS_HZ = (50.0, 60.0)
_TINY = 1e-9
_REFRACTORY_S = 0.17
"""Shorter than a beat at 300 bpm."""
_BAND_EDGES_HZ = (0.7, 2.0, 4.0, 7.0, 12.0, 20.0, 30.0, 45.0)

PAPER_FEATURES = (
    "skewness",
    "share_1_to_3_hz",
    "share_below_20_hz",
    "share_above_20_hz",
    "mains_ratio",
    "cepstral_distance",
)
FEATURES = (
    *PAPER_FEATURES,
    *(f"band_to_{edge:g}_hz" for edge in _BAND_EDGES_HZ),
    "spectral_peak",
    "clipped_share",
    "flat_share",
    "wave_skewness",
    "wave_kurtosis",
    "qrs_kurtosis",
    "high_kurtosis",
    "wave_repetition",
    "envelope_repetition",
    *(f"envelope_p{percent}" for percent in (10, 30, 50, 75)),
    "loudest_second",
    "quietest_second",
    "worst_floor",
    "baseline_jump",
    "swing_over_usual",
    "swing_over_calmest",
    "waves_over_calmest",
    "beat_count",
    "doubtful_peaks",
    "faint_peaks",
    "weakest_beat",
    "tallest_beat",
    "tallest_rest",
    "shortest_interval",
    "longest_interval",
    "interval_spread",
    "mean_likeness",
    "worst_likeness",
    "mean_twin",
    "worst_twin",
)


def describe_lead(samples: Floats, fs: float) -> tuple[Floats, float]:
    """The `FEATURES` of a lead, and the height of its waves in its own units.

    `samples` has shape (n,), is finite and is not constant.
    """
    span = float(np.ptp(samples))
    # The cosine transform resamples and filters without a jump at the epoch's two ends.
    count = round(len(samples) * FS / fs)
    spectrum = np.zeros(count)
    spectrum[: len(samples)] = fft.dct((samples - samples.mean()) / span, norm="forward")[:count]
    hz = np.arange(count) * FS / (2 * count)

    def band(low_hz: float, high_hz: float) -> Floats:
        gain = (hz / low_hz) ** 4 / (1 + (hz / low_hz) ** 4) / (1 + (hz / high_hz) ** 12)
        return np.asarray(fft.idct(spectrum * gain, norm="forward"))

    whole = np.asarray(fft.idct(spectrum, norm="forward"))
    wave, qrs, high = band(1.0, 35.0), band(7.0, 28.0), band(25.0, 40.0)
    envelope = np.sqrt(np.abs(ndimage.uniform_filter1d(qrs**2, round(0.07 * FS))) + _TINY**2)
    power = spectrum**2
    features = (
        *_paper_features(whole, power, hz),
        *_spectral_shape(power, hz),
        np.mean(np.abs(samples - (samples.min() + span / 2)) >= span * (0.5 - 1e-6)),
        np.mean(ndimage.minimum_filter1d(np.diff(samples) == 0, round(0.3 * fs))),
        _log(0.1 + abs(_moment(wave, 3))),
        *(_log(_moment(x, 4)) for x in (wave, qrs, high)),
        _repetition(wave),
        _repetition(envelope),
        *_steadiness(envelope),
        _log(np.abs(np.diff(band(0.01, 1.0))).max() / envelope.max()),
        *_swings(whole, wave),
        *_beat_features(envelope, band(3.0, 30.0)),
    )
    return np.array(features), span * float(np.percentile(np.abs(wave), 99))


def _log(value: float) -> float:
    return float(np.log(value + _TINY))


def _moment(x: Floats, order: int) -> float:
    standard = (x - x.mean()) / (x.std() + _TINY)
    squared = standard * standard
    return float(np.mean(squared * (standard if order == 3 else squared)))


def _paper_features(whole: Floats, power: Floats, hz: Floats) -> tuple[float, ...]:
    shares = power / (power.sum() + _TINY**2)
    is_mains = np.min([np.abs(hz - mains_hz) for mains_hz in MAINS_HZ], axis=0) <= 1.0
    # White noise has a level log spectrum, so all its cepstrum but the first term is zero, and by
    # Parseval's theorem the distance from it is the spread of the log spectrum.
    smooth = ndimage.uniform_filter1d(shares, 20)
    cepstral_distance = np.log(np.abs(smooth) + _TINY).std()
    return (
        _log(0.1 + abs(_moment(whole, 3))),
        _log(1e-5 + shares[(hz >= 1) & (hz < 3)].sum()),
        _log(1e-5 + shares[hz < 20].sum()),
        _log(1e-5 + shares[hz >= 20].sum()),
        _log(1e-4 + shares[is_mains].sum()),
        _log(0.1 + cepstral_distance),
    )


def _spectral_shape(power: Floats, hz: Floats) -> tuple[float, ...]:
    """Power by band, and in the strongest line, over the power that filters would leave."""
    edges = np.searchsorted(hz, (0.0, *_BAND_EDGES_HZ))
    bands = np.add.reduceat(power, edges)[:-1]
    kept = bands[1:].sum() + _TINY**2
    line = np.convolve(power[edges[2] : edges[-1]], np.ones(12)).max()
    return (*np.log(1e-4 + bands / kept), line / kept)


def _repetition(x: Floats) -> float:
    """The best autocorrelation at the lag of a beat."""
    correlation = fft.irfft(np.abs(fft.rfft(x - x.mean(), 2048)) ** 2)
    lags = correlation[round(_REFRACTORY_S * FS) : round(2.5 * FS)]
    return float(lags.max() / (correlation[0] + _TINY**2))


def _steadiness(envelope: Floats) -> tuple[float, ...]:
    """How far the beats rise above what lies between them, overall and second by second."""
    *quantiles, top = np.percentile(envelope, (10, 30, 50, 75, 97))
    seconds = np.sort(envelope[: len(envelope) // int(FS) * int(FS)].reshape(-1, int(FS)))
    peaks, floors = seconds[:, -1], seconds[:, int(0.4 * FS)]
    levels = np.array([*quantiles, peaks.max(), peaks.min(), floors.max()])
    return tuple(np.log(0.003 + levels / top))


def _swings(whole: Floats, wave: Floats) -> tuple[float, ...]:
    """The largest excursion over the height of the waves: a stand-in for millivolts."""
    heights = np.array([np.ptp(part) for part in np.array_split(wave, 5)]) + 1e-4
    swing = np.ptp(whole)
    ratios = swing / np.median(heights), swing / heights.min(), heights.max() / heights.min()
    return tuple(_log(ratio) for ratio in ratios)


def _beat_features(envelope: Floats, wave: Floats) -> tuple[float, ...]:
    """Whether the envelope's peaks fall plainly into beats and the rest, and beats look alike."""
    peaks = signal.find_peaks(np.pad(envelope, 1), distance=round(_REFRACTORY_S * FS))[0] - 1
    # The third tallest is still a beat at 30 bpm, and is not swayed by one or two spikes.
    heights = envelope[peaks] / np.sort(envelope[peaks])[-3:][0]
    is_beat = heights >= 0.4
    beats = peaks[is_beat]
    intervals_s = np.diff(beats) / FS if len(beats) > 1 else np.array([len(wave) / FS])
    usual_s = np.median(intervals_s)
    return (
        _log(len(beats)),
        _log(0.05 + np.sum((heights > 0.25) & (heights < 0.6)) / len(beats)),
        _log(0.05 + np.sum((heights > 0.12) & ~is_beat) / len(beats)),
        heights[is_beat].min(),
        _log(heights.max() / np.median(heights[is_beat])),
        heights[~is_beat].max(initial=0.0),
        _log(intervals_s.min() / usual_s),
        _log(intervals_s.max() / usual_s),
        _log(0.02 + np.mean(np.abs(intervals_s - usual_s)) / usual_s),
        *_likeness(wave, beats),
    )


def _likeness(wave: Floats, beats: np.typing.NDArray[np.intp]) -> tuple[float, ...]:
    """Each beat's distance from the others, and from its closest twin.

    An ectopic beat differs from most beats but tends to have a twin; a burst of noise has none.
    """
    reach, slide = round(0.1 * FS), 2
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(wave, reach + slide), 2 * reach + 1)
    shapes = windows[beats[:, None] + np.arange(2 * slide + 1)]
    shapes = shapes / (np.linalg.norm(shapes, axis=-1, keepdims=True) + _TINY**2)
    correlations = (shapes @ shapes[:, slide].T).max(axis=1)
    np.fill_diagonal(correlations, 0.0)
    from_all = 1 - correlations.sum(axis=1) / max(len(beats) - 1, 1)
    from_twin = 1 - correlations.max(axis=1)
    return tuple(np.log(0.005 + f(x)) for x in (from_all, from_twin) for f in (np.mean, np.max))
