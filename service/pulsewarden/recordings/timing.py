"""Finds the sample rate and the gaps from times that may be rounded, shared or jittery.

Samples keep their order and an even spacing. The times are used only to measure that spacing, and
to find lasting jumps, which are gaps.
"""

import math
from typing import NamedTuple

import numpy as np

from pulsewarden.recordings.signal import RecordingError, SpooledArray, UnbrokenSpan, runs_at
from pulsewarden.signals import Floats

_IGNORE_TIMES = "To ignore the times, give --time-column none and --fs"
_HEAD_STAMPS = 50_000
_BLOCK_STAMPS = 16_384
_LAG_STAMPS = 128
_SETTLE_S = 5.0
"""A jump counts if it holds for most of this long. GE loggers' clocks lead for up to 2 s."""
_MAX_SETTLE_STAMPS = 10_000
_MAX_BURST_S = 1.5
_MAX_WANDER_S = 2.0
_MAX_DRIFT = 2e-4
"""How much a sample clock's rate may vary within a file; quartz keeps well inside it."""
_MAX_SPAN_S = 200 * 365 * 86_400
_MOST_MOVED_S = 30.0
_MOST_DROPPED = 0.05
"""How far, and at what loss, uneven readings may be moved to the steps of their usual pace."""


class Stamps:
    """The indices of the samples at which the stated time changes, and the times there."""

    def __init__(self) -> None:
        self.places, self.times_s = SpooledArray(), SpooledArray()
        self.samples = 0
        self.first_s = self._last_s = math.nan

    def __len__(self) -> int:
        return len(self.places)

    @property
    def span_s(self) -> float:
        """From the first time to the last."""
        return self._last_s - self.first_s

    def add(self, times_s: Floats, lengths: int | np.ndarray) -> None:
        """Add rows of `lengths` samples. A row without a time continues the one before it."""
        lengths = np.broadcast_to(lengths, times_s.shape)
        places = self.samples + np.cumsum(lengths) - lengths
        self.samples += int(lengths.sum())
        stated = np.isfinite(times_s)
        places, times_s = places[stated], times_s[stated]
        if len(times_s):
            if math.isnan(self.first_s):
                self.first_s = float(times_s[0])
            if max(times_s.max() - self.first_s, self.first_s - times_s.min()) > _MAX_SPAN_S:
                raise RecordingError(f"its times span more than 200 years. {_IGNORE_TIMES}")
            changed = np.diff(times_s, prepend=self._last_s) != 0
            self.places.append(places[changed])
            self.times_s.append(times_s[changed] - self.first_s)
            self._last_s = times_s[-1]

    def read(self, first: int, stop: int) -> tuple[Floats, Floats]:
        return self.places.read(first, stop), self.times_s.read(first, stop)


class Timing(NamedTuple):
    """A signal's measured rate, and its spans between gaps."""

    fs: float
    runs: list[UnbrokenSpan]
    warnings: list[str]


class _SamplePeriod(NamedTuple):
    period_s: float
    tolerance_s: float
    """A jump in the times is a gap only if it is larger than this."""
    stamp_s: float
    """The usual time from one stamp to the next."""


def find_timing(stamps: Stamps, stated_fs: float | None = None, *, exact: bool = False) -> Timing:
    """Measure the rate and find the gaps.

    `stated_fs` is used if the times agree with it, or if `exact` is set.
    """
    if exact and stated_fs:
        places, times_s = stamps.read(0, _HEAD_STAMPS)
        stamp_s = float(np.median(np.diff(places))) / stated_fs if len(places) > 1 else 1.0
        pace = _SamplePeriod(1 / stated_fs, 0.5 / stated_fs, stamp_s)
    else:
        stamps = _join_bursts(stamps)
        pace = _rough_pace(*stamps.read(0, _HEAD_STAMPS))
    gaps, places, times_s = _find_gaps(stamps, pace)
    warnings: list[str] = []
    if exact and stated_fs:
        fs = stated_fs
    else:
        fs = _fit_rate(places, times_s, pace, len(gaps), warnings)
        if stated_fs and math.isclose(fs, stated_fs, rel_tol=1e-3):
            fs = stated_fs
        elif stated_fs:
            warnings.append(f"the file states {stated_fs:g} Hz, but its times give {fs:g} Hz")

    firsts = [0, *gaps]
    skipped = np.cumsum(np.rint(np.array([0.0, *gaps.values()]) * fs))
    runs = [
        UnbrokenSpan(first + int(skip), first, stop - first)
        for first, stop, skip in zip(firsts, [*gaps, stamps.samples], skipped, strict=True)
    ]
    if gaps:
        warnings.append(
            f"the times jump ahead in {len(gaps):,} place{'s' * (len(gaps) > 1)}, first at "
            f"{firsts[1] / fs:,.1f} s: {_seconds(sum(gaps.values()))} s in all are missing"
        )
    return Timing(fs, runs, warnings)


def place_readings(times_s: Floats, values: Floats) -> tuple[SpooledArray, Timing]:
    """Put each of some unevenly timed readings at the nearest step of their usual pace.

    Readings that have no usual pace, such as a cuff's, go to the nearest second.

    >>> place_readings(np.array([0, 2, 4, 5.9, 7.9, 12]), np.zeros(6))[1].fs
    0.5
    """
    if not len(times_s):
        return SpooledArray(), Timing(1.0, [], [])
    steps_s = np.diff(np.unique(times_s))
    period_s = float(np.median(steps_s)) if len(steps_s) else 1.0
    jitter_s = float(np.median(np.abs(steps_s - period_s))) if len(steps_s) else 0.0
    if abs(round(period_s, 3) - period_s) <= jitter_s + 1e-6:
        period_s = max(round(period_s, 3), 0.001)
    places = np.rint(times_s / period_s)
    dropped = 1 - len(np.unique(places)) / (len(steps_s) + 1)
    moved_s = np.abs(places * period_s - times_s).max()
    if period_s >= 2 and (dropped > _MOST_DROPPED or moved_s > _MOST_MOVED_S):
        period_s, places = 1.0, np.rint(times_s)
    places, kept = np.unique(places, return_index=True)
    return SpooledArray(values[kept]), Timing(1 / period_s, runs_at(places), [])


def _join_bursts(stamps: Stamps) -> Stamps:
    """Keep only the first stamp of each burst of rows.

    Some loggers stamp each row as they write it. Their times show only when each packet arrived.
    """
    places, times_s = stamps.read(0, _HEAD_STAMPS)
    steps_s = np.diff(times_s)
    mean_s = float(np.mean(np.clip(steps_s, -_MAX_BURST_S, _MAX_BURST_S)))
    pauses_s = steps_s[steps_s > mean_s]
    if len(pauses_s) < 8 or np.median(pauses_s) > _MAX_BURST_S:
        return stamps
    if np.median(np.abs(steps_s)) > mean_s / 3 or len(pauses_s) > len(steps_s) / 2:
        return stamps
    joined, pause_s = Stamps(), np.median(pauses_s) / 3
    for first in range(0, len(stamps), _HEAD_STAMPS):
        places, times_s = stamps.read(max(0, first - 1), first + _HEAD_STAMPS)
        begins = np.append(first == 0, np.diff(times_s) > pause_s)
        joined.places.append(places[begins])
        joined.times_s.append(times_s[begins])
    joined.samples = stamps.samples
    return joined


def _rough_pace(places: Floats, times_s: Floats) -> _SamplePeriod:
    """Estimate the sample period from the first stamps."""
    steps_s, counts = np.diff(times_s), np.diff(places)
    if np.mean(steps_s < -_MAX_BURST_S) > 0.2 or np.mean(steps_s < 0) > 0.6:
        raise RecordingError(f"its rows are not in order of time: sort them. {_IGNORE_TIMES}")
    stamp_s = float(np.median(np.abs(steps_s)))
    if len(counts) > 1 and counts[0] < counts[1]:  # The file began within a stamp's span.
        places, times_s, steps_s, counts = places[1:], times_s[1:], steps_s[1:], counts[1:]
    periods_s = steps_s / counts
    if periods_s.max() <= 0:
        raise _uneven(0)
    usual_s = float(np.quantile(periods_s[periods_s > 0], 0.5, method="lower"))
    lag = min(_LAG_STAMPS, max(1, len(places) // 4))
    spans_s = times_s[lag:] - times_s[:-lag]
    lagged_s = spans_s / (places[lag:] - places[:-lag])
    middle_s = np.quantile(lagged_s, 0.5, method="lower")
    mean_s = float(np.mean(lagged_s[np.abs(lagged_s - middle_s) <= 0.05 * abs(middle_s)]))
    uneven = (periods_s < 0.6 * usual_s) | (counts != np.median(counts))
    if mean_s > 0 and np.mean(uneven) > 0.02 and usual_s < 1:
        return _SamplePeriod(mean_s, mean_s / 2, stamp_s)  # Single steps are too uneven to use.
    # Rounded times also make some steps twice as long as others. Unlike lost samples, they do so
    # evenly, so long spans all have the same length.
    low_s, high_s = np.quantile(spans_s, [0.1, 0.9])
    if lag == _LAG_STAMPS and high_s - low_s < 1.1 * stamp_s and middle_s > 1.01 * usual_s:
        return _SamplePeriod(mean_s, 1.1 * min(stamp_s, mean_s), stamp_s)
    plain = (periods_s > 0.6 * usual_s) & (periods_s < 1.55 * usual_s)
    period_s = float(steps_s[plain].sum() / counts[plain].sum())
    return _SamplePeriod(period_s, period_s / 2, stamp_s)


def _find_gaps(stamps: Stamps, pace: _SamplePeriod) -> tuple[dict[int, float], Floats, Floats]:
    """Find the gaps.

    Returns each gap's length by the index of the sample after it. Also returns the indices and
    times of a sample of the stamps, with the gaps taken out.
    """
    settle = int(np.clip(_SETTLE_S / pace.stamp_s, 3, _MAX_SETTLE_STAMPS))
    thinning = 1 + len(stamps) // _HEAD_STAMPS
    gaps: dict[int, float] = {}
    recent: dict[int, float] = {}
    kept_places, kept_times_s, earlier_s = [], [], 0.0
    for first in range(0, len(stamps), _BLOCK_STAMPS):
        margin = min(first, settle)
        own = range(margin, margin + _BLOCK_STAMPS)
        places, times_s = stamps.read(first - margin, first + _BLOCK_STAMPS + settle)
        # How far each stamp is ahead of an even clock, apart from the gaps found so far.
        lead_s = times_s - earlier_s - places * pace.period_s
        for place, gap_s in recent.items():
            lead_s[: np.searchsorted(places, place)] += gap_s
        recent = {}
        may_return = np.diff(lead_s).min(initial=0) < -pace.period_s / 4
        for index, gap_s, tolerance_s in _jumps(places, times_s, pace, own):
            place, previous = int(places[index]), int(places[index - 1])
            if may_return:
                before_s, after_s = lead_s[max(0, index - settle) : index], lead_s[index:][:settle]
                after_s = after_s[after_s <= after_s[0] + gap_s]  # not beyond a larger gap
                gap_s = min(gap_s, float(np.median(after_s) - np.median(before_s)))
            # With coarse stamps, samples that begin within a stamp's span belong at its end.
            is_next = times_s[index] - times_s[index - 1] < 1.5 * pace.stamp_s
            if is_next and previous in gaps and gap_s > 0:
                gaps[previous] += gap_s
            elif gap_s > tolerance_s and not (is_next and previous == 0):
                gaps[place] = gap_s
            else:
                continue
            lead_s[index:] -= gap_s
            recent[place] = gap_s
        if pace.period_s < 1 and len(recent) > max(100, 0.4 * min(len(places), _BLOCK_STAMPS)):
            raise _uneven(min(recent) * pace.period_s)
        earlier_s += sum(recent.values())
        kept = slice(own.start, own.stop, thinning)
        kept_places.append(places[kept].copy())
        kept_times_s.append(lead_s[kept] + places[kept] * pace.period_s)
    return gaps, np.concatenate(kept_places), np.concatenate(kept_times_s)


def _jumps(
    places: Floats, times_s: Floats, pace: _SamplePeriod, own: range
) -> list[tuple[int, float, float]]:
    """The stamps that come later than jitter and rounding explain: (index, by how much, limit)."""
    counts = np.diff(places)
    excess_s = np.diff(times_s) - counts * pace.period_s
    if not len(counts) or excess_s.max() <= pace.tolerance_s:
        return []
    # Loss only ever makes a stamp late, so the early ones measure the jitter.
    jitter_s = -np.quantile(excess_s, 0.02, method="higher")
    shared = np.maximum(counts, np.append(counts[1:], 1))
    tolerance_s = np.maximum(
        0.6 * pace.period_s * shared * (shared > 1), max(pace.tolerance_s, 2 * jitter_s)
    )
    late = excess_s > tolerance_s
    # What follows a gap is looked at too, in case it began within a stamp's span.
    late[1:] |= late[:-1] & (shared[1:] > 1) & (excess_s[1:] > 0)
    return [
        (step + 1, float(excess_s[step]), float(tolerance_s[step]))
        for step in np.flatnonzero(late).tolist()
        if step + 1 in own
    ]


def _fit_rate(
    places: Floats, times_s: Floats, pace: _SamplePeriod, gaps: int, warnings: list[str]
) -> float:
    """Fit a rate to stamps without gaps. Raises if they fit no single rate."""
    if len(places) > 2 and places[1] - places[0] < places[2] - places[1]:
        places, times_s = places[1:], times_s[1:]
    # Medians of neighbours, so that a few wild times move neither the rate nor the checks.
    lead_s = times_s - places * pace.period_s
    size = int(
        np.clip(_SETTLE_S / pace.period_s * len(places) / places[-1], 1, len(places) // 8 or 1)
    )
    count = len(places) // size
    levels_s = np.median(lead_s[: count * size].reshape(count, size), axis=1)
    middles = places[: count * size].reshape(count, size).mean(axis=1)

    steps_s = np.diff(levels_s)
    limit_s = max(_MAX_WANDER_S, 2 * pace.stamp_s)
    if (steps_s < -limit_s).any():
        at_s = middles[np.argmax(steps_s < -limit_s)] * pace.period_s
        raise RecordingError(
            f"its times step back, or its rate rises, after about {at_s:,.0f} s of samples. Split "
            f"the file there. {_IGNORE_TIMES}"
        )
    slope, offset = np.polyfit(middles, levels_s, 1)
    wander_s = np.abs(levels_s - offset - slope * middles)
    span_s = (places[-1] - places[0]) * pace.period_s
    if wander_s.max() > limit_s + _MAX_DRIFT * span_s or pace.period_s + slope <= 0:
        raise _uneven(middles[wander_s.argmax()] * pace.period_s)
    scatter_s = float(np.quantile(np.abs(lead_s - offset - slope * places), 0.9))
    noise_s = max(0.75 * pace.period_s, 2 * np.quantile(np.abs(np.diff(lead_s)), 0.9))
    stalls = np.median(steps_s) - steps_s.min() > noise_s
    if stalls or wander_s.max() > max(0.1, pace.stamp_s) + _MAX_DRIFT * span_s:
        warnings.append(
            f"the times stray up to {wander_s.max():.2g} s from an even rate, as when rows are "
            "repeated; the samples are taken as evenly spaced"
        )
    # The length of each gap was read off the same stamps, and adds its own error.
    error_s = (4 * scatter_s + 1e-6) * math.sqrt(1 + gaps)
    # Times with a fixed number of digits grow coarser as they rise, which shifts the later ones.
    error_s += np.ptp(np.quantile(np.diff(places), [0.05, 0.95])) * pace.period_s
    return _simplest_rate(1 / (pace.period_s + slope), error_s / span_s)


def _simplest_rate(fs: float, uncertainty: float) -> float:
    """The roundest rate that the times cannot tell from the measured one."""
    candidates = [round(fs), *(1 / p for n in (0, 3) if (p := round(1 / fs, n)))]
    candidates += [round(fs, digits) for digits in range(1, 7)]
    near = (rate for rate in candidates if abs(rate - fs) <= min(uncertainty, 0.01) * fs)
    return float(next(near, fs))


def _seconds(time_s: float) -> str:
    return f"{time_s:,.2f}" if time_s >= 0.01 else f"{time_s:.2g}"


def _uneven(at_s: float) -> RecordingError:
    return RecordingError(
        f"its times fit no one sample rate: see about {at_s:,.0f} s in. Split the file where the "
        f"rate changes. {_IGNORE_TIMES}"
    )
