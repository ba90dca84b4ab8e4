"""Excerpts of pleth whose beats are known: recorded or made, then varied, and some spoilt."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from pulsewarden.dsp.beats import Indices
from pulsewarden.dsp.filters import BAND_PASS, bridge_gaps, filter_both_ways
from pulsewarden.dsp.resample import FS
from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import Floats
from pulsewarden_training.pulses import patients, sensors
from pulsewarden_training.pulses.alignment import (
    Aligned,
    Alignment,
    around,
    recorded_artifacts,
    snap,
    steady_pulses,
)
from pulsewarden_training.pulses.artifacts import Injector

BEATS = 72
_MADE = 0.42
"""The share of excerpts that are composed, rather than recorded."""
_UNEVEN_WEIGHT = 5
"""How much more often a beat in an uneven rhythm is drawn: those are the hard ones, and rare."""
_BENT_WEIGHT, _BENT = 3, (0.5, 0.9)
"""The same for a beat that fits the usual one this well in a steady rhythm: mild, real movement."""
_SLOWEST_BPM, _FASTEST_BPM = 26, 380
"""Beyond the product's range, so that a heart at its edge is not at the edge of what was learnt."""
_SHORTEST_INTERVAL = 0.15 * FS


@dataclass(frozen=True)
class Excerpt:
    shown: Floats
    """As a monitor would show it, at 128 Hz."""
    unspoilt: Floats
    """The same without injected artifacts."""
    upstrokes: Indices
    """Where each heartbeat's upstroke is steepest."""
    source: int
    """Which record it comes from."""
    places: Indices | None
    """Each sample's place in that record. None if the excerpt was composed."""
    known: NDArray[np.bool_]
    """For each sample, whether `upstrokes` are all the beats there."""
    spoilt: bool = False
    ventilated: bool = False

    @cached_property
    def period(self) -> float:
        return float(np.median(np.diff(self.upstrokes))) if len(self.upstrokes) > 1 else FS


class Excerpts:
    """Draws from `corpus`, and from no other record."""

    def __init__(self, corpus: Sequence[Aligned], rng: Generator) -> None:
        self._corpus, self._rng = corpus, rng
        self._injector = Injector(rng, recorded_artifacts(corpus))
        self._steady = [steady_pulses(item) for item in corpus]
        self._weights = [_weights(item.alignment) for item in corpus]
        # The root keeps a few long records from standing for all patients.
        totals = np.array([weights.sum() for weights in self._weights]) ** 0.75
        if not totals.any():
            raise PulsewardenError(
                "no pulse could be labelled: the records need an ECG and a pleth"
            )
        self._shares = totals / totals.sum()
        self._with_steady = np.flatnonzero([bool(runs) for runs in self._steady])

    def draw(self, spoilt_share: float) -> Excerpt:
        rng = self._rng
        made = len(self._with_steady) > 0 and rng.random() < _MADE
        excerpt = self._made() if made else self._recorded()
        excerpt = _played(excerpt, self._speed(excerpt, any_rate=0.6 if made else 0.22))
        period, upstrokes = excerpt.period, excerpt.upstrokes
        pleth = varied = sensors.vary_patient(excerpt.shown, period, rng)

        # Troubles are mostly given to sound, even pulses. Heaped up, they would look like artifact.
        sick = 1.0 if made and np.diff(upstrokes).std() < 0.1 * period else 0.25
        if ventilated := rng.random() < 0.38 * sick:
            varied = patients.ventilate(varied, period, rng)
        if weakened := rng.random() < 0.2 * sick:
            varied = patients.weaken(varied, _feet(excerpt), rng)
        seed, inverted = int(rng.integers(2**62)), bool(rng.random() < 0.06)

        def show(signal: Floats) -> Floats:
            # Hiss and rounding that suit a whole pulse would drown a tenth of one.
            gain, monitor = 8 if weakened else 1, np.random.default_rng(seed)
            return sensors.vary_monitor(gain * signal, period, monitor, float(inverted)) / gain

        shown = show(varied)
        plain = shown if varied is pleth else show(pleth)
        upstrokes = _find_again(upstrokes, plain, period, inverted=inverted)
        excerpt = replace(
            excerpt, shown=shown, unspoilt=shown, upstrokes=upstrokes, ventilated=ventilated
        )
        if rng.random() < spoilt_share:
            excerpt = replace(excerpt, shown=show(self._injector.inject(varied)), spoilt=True)
        elif rng.random() < 0.12:
            excerpt = _arrested(excerpt, rng)
        if rng.random() < 0.17 * sick:
            ripple = patients.ripple(len(shown), rng) * (0.1 if weakened else 1)
            excerpt = replace(
                excerpt, shown=excerpt.shown + ripple, unspoilt=excerpt.unspoilt + ripple
            )
        return excerpt

    def _made(self) -> Excerpt:
        rng = self._rng
        source = int(rng.choice(self._with_steady))
        pulses = self._steady[source][rng.integers(len(self._steady[source]))]
        pulses = patients.drawn_pulses(rng) if rng.random() < 0.2 else pulses
        pleth, upstrokes = patients.compose(pulses, BEATS, rng)
        pleth = (pleth - pleth.mean()) / pleth.std()
        return Excerpt(pleth, pleth, upstrokes, source, None, np.ones(len(pleth), bool))

    def _recorded(self) -> Excerpt:
        source = int(self._rng.choice(len(self._corpus), p=self._shares))
        item, weights = self._corpus[source], self._weights[source]
        middle = int(self._rng.choice(len(weights), p=weights / weights.sum()))
        first = min(max(middle - BEATS // 2, 0), max(len(weights) - BEATS - 1, 0))
        feet = item.alignment.feet[first : first + BEATS + 1]
        places = np.arange(feet[0], feet[-1] + 1)
        pleth = bridge_gaps(item.samples[places])
        height = np.median(np.ptp(np.resize(pleth, (BEATS, len(pleth) // BEATS)), axis=1))
        pleth = (pleth - np.median(pleth)) / (height / patients.HEIGHT or pleth.std() or 1.0)
        upstrokes = item.alignment.upstrokes[first : first + len(feet) - 1] - feet[0]
        return Excerpt(pleth, pleth, upstrokes, source, places, item.alignment.known[places])

    def _speed(self, excerpt: Excerpt, any_rate: float) -> float:
        """Mostly a little faster, as children's hearts are; in `any_rate` of cases, any rate."""
        intervals = np.diff(excerpt.upstrokes)
        rate_bpm = 60 * FS / excerpt.period
        wanted_bpm = rate_bpm * sensors.log_uniform(self._rng, 0.8, 1.7)
        if self._rng.random() < any_rate:
            wanted_bpm = sensors.log_uniform(self._rng, _SLOWEST_BPM, _FASTEST_BPM + 20)
        fastest = np.quantile(intervals, 0.04) / _SHORTEST_INTERVAL
        wanted = max(min(wanted_bpm, _FASTEST_BPM), _SLOWEST_BPM) / rate_bpm
        return float(min(wanted, max(fastest, 1.0)))


def _weights(beats: Alignment) -> Floats:
    """How often each beat is the middle of an excerpt."""
    is_bent = (beats.fit > _BENT[0]) & (beats.fit < _BENT[1])
    weights = np.select([beats.uneven, is_bent], [_UNEVEN_WEIGHT, _BENT_WEIGHT], 1.0)
    return np.asarray(weights * np.isfinite(beats.fit))


def _played(excerpt: Excerpt, speed: float) -> Excerpt:
    pleth = sensors.play(excerpt.shown, speed)
    played = (np.arange(len(pleth)) * speed).astype(np.int64)
    places = None if excerpt.places is None else excerpt.places[played]
    upstrokes = (excerpt.upstrokes / speed).astype(np.int64)
    return Excerpt(pleth, pleth, upstrokes, excerpt.source, places, excerpt.known[played])


def _feet(excerpt: Excerpt) -> Indices:
    """Roughly."""
    return np.clip(excerpt.upstrokes - round(0.15 * excerpt.period), 0, len(excerpt.shown) - 1)


def _arrested(excerpt: Excerpt, rng: Generator) -> Excerpt:
    """The same with a pause of 2 to 30 s, or one that lasts to its end."""
    feet = _feet(excerpt)
    since = int(rng.choice(feet))
    edges = np.append(feet, len(excerpt.shown))
    until = int(edges[np.abs(edges - since - FS * sensors.log_uniform(rng, 2, 30)).argmin()])
    if until < since + FS:
        return excerpt
    shown, known = patients.arrest(excerpt.shown, since, until, rng), excerpt.known.copy()
    known[since:until] = True
    upstrokes = excerpt.upstrokes[(feet < since) | (feet >= until)]
    return replace(excerpt, shown=shown, unspoilt=shown, upstrokes=upstrokes, known=known)


def _find_again(upstrokes: Indices, shown: Floats, period: float, *, inverted: bool) -> Indices:
    """Where the upstrokes are once a monitor's filters have delayed them.

    Upside down, a beat is marked on the rise that follows its trough, and on no later one.
    """
    slope = np.diff(filter_both_ways(BAND_PASS, shown - shown[0]), prepend=0.0)
    upright = -slope if inverted else slope
    lags = np.arange(-round(0.1 * period), round(min(0.45 * period, 0.3 * FS)))
    upstrokes = upstrokes + lags[around(upright, upstrokes, lags).mean(axis=0).argmax()]
    reach = max(round(0.06 * period), 3)
    upstrokes = snap(upright, upstrokes, reach, reach)
    if inverted:
        lags = np.arange(round(0.8 * period))
        mean = around(slope, upstrokes, lags).mean(axis=0)
        crests = np.flatnonzero((np.diff(mean) < 0) & (mean[:-1] > 0.3 * mean.max()))
        lag = crests[0] if len(crests) else mean.argmax()
        upstrokes = snap(slope, upstrokes + lag, 2 * reach, 2 * reach)
    return np.sort(upstrokes[(upstrokes > 0) & (upstrokes < len(shown))])
