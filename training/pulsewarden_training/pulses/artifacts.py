"""Artifacts of known kind, place and strength, to inject into a pleth of unit spread."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats
from pulsewarden_training.pulses.sensors import band_noise, log_uniform, play


@dataclass(frozen=True)
class Injector:
    """Each method takes a stretch of pleth and returns it spoilt, to about `strength`."""

    rng: Generator
    recorded: Sequence[Floats]
    """Real artifact stretches of unit spread, from other records."""

    def real_motion(self, pleth: Floats, strength: float) -> Floats:
        if not self.recorded:
            return self.band_motion(pleth, strength)
        motion = np.empty(0)
        while len(motion) < len(pleth):
            piece = self.recorded[int(self.rng.integers(len(self.recorded)))]
            piece = play(piece, log_uniform(self.rng, 0.7, 1.8))
            motion = np.concatenate((motion, piece * _taper(len(piece), FS // 8)))
        kept = 1.0 if self.rng.random() < 0.6 else self.rng.uniform(0, 0.7)
        level = float(pleth.mean())
        return level + kept * (pleth - level) + strength * motion[: len(pleth)]

    def band_motion(self, pleth: Floats, strength: float) -> Floats:
        low_hz = log_uniform(self.rng, 0.2, 2.5)
        high_hz = min(low_hz * log_uniform(self.rng, 1.6, 12), 9)
        return pleth + strength * band_noise(self.rng, len(pleth), low_hz, high_hz)

    def rocking(self, pleth: Floats, strength: float) -> Floats:
        """Patting, shivering or walking: nearly periodic, and not at the heart's rate."""
        n, rng = len(pleth), self.rng
        hz = log_uniform(rng, 0.7, 3.5) * (1 + 0.04 * band_noise(rng, n, 0.02, 0.4))
        phase = 2 * np.pi * np.cumsum(hz) / FS
        wave = np.sum(
            [rng.random() ** 2 * np.sin(k * phase + rng.uniform(0, 7)) for k in (0.5, 1, 2)], 0
        )
        swell = np.exp(rng.uniform(0.1, 0.6) * band_noise(rng, n, 0.03, 0.4))
        return np.asarray(pleth + min(strength, 1.5) * swell * wave / (wave.std() + 1e-9))

    def jolts(self, pleth: Floats, strength: float) -> Floats:
        """Steps and spikes in the baseline, each dying away."""
        kicks = np.zeros(len(pleth))
        places = self.rng.integers(len(pleth), size=1 + len(pleth) // (3 * FS))
        kicks[places] = 4 * strength * self.rng.normal(size=len(places))
        decay = np.exp(-1 / (FS * log_uniform(self.rng, 0.05, 1.5)))
        edge = round(FS * log_uniform(self.rng, 0.01, 0.4))
        return np.asarray(pleth + uniform_filter1d(lfilter([1], [1, -decay], kicks), edge))

    def bend(self, pleth: Floats, strength: float) -> Floats:
        """One slow push on the probe, which lifts or lowers the baseline for a beat or two."""
        rng, times_s = self.rng, np.arange(len(pleth)) / FS
        width_s = log_uniform(rng, 0.08, 0.7)
        push = np.exp(-0.5 * ((times_s - rng.uniform(0.3, 0.7) * times_s[-1]) / width_s) ** 2)
        return np.asarray(pleth + rng.choice([-2.5, 2.5]) * strength * push)

    def contact(self, pleth: Floats, strength: float) -> Floats:
        """The probe's grip changes quickly, and the pulse's height with it."""
        grip = band_noise(self.rng, len(pleth), 0.1, log_uniform(self.rng, 0.8, 3))
        floor = pleth.mean() - self.rng.uniform(0, 2)
        return np.asarray(floor + (pleth - floor) * np.exp(min(0.6 * strength, 0.9) * grip))

    def hiss(self, pleth: Floats, strength: float) -> Floats:
        low_hz = log_uniform(self.rng, 0.5, 12)
        high_hz = self.rng.choice([low_hz + self.rng.uniform(5, 25), 200])
        return pleth + strength * band_noise(self.rng, len(pleth), low_hz, high_hz)

    def clipping(self, pleth: Floats, strength: float) -> Floats:
        share = min(0.25 + 0.15 * strength, 0.7)
        below = self.rng.choice([0, 0, 0.5, 1]) * share
        return np.asarray(np.clip(pleth, *np.quantile(pleth, [below, 1 - share + below])))

    def hold(self, pleth: Floats, strength: float) -> Floats:
        """A monitor that is resetting its gain shows one value for a moment."""
        return np.full_like(
            pleth, self.rng.choice([pleth[0], self.rng.normal(0, min(strength, 2))])
        )

    def inject(self, pleth: Floats) -> Floats:
        """A few bursts, or one long stretch, of kinds and strengths drawn at random."""
        rng, spoilt = self.rng, pleth.copy()
        kinds: dict[Callable[[Floats, float], Floats], float] = {
            self.real_motion: 0.27,
            self.band_motion: 0.19,
            self.rocking: 0.17,
            self.jolts: 0.09,
            self.bend: 0.08,
            self.contact: 0.08,
            self.hiss: 0.08,
            self.clipping: 0.04,
        }
        sustained = rng.random() < 0.4
        for _ in range(1 if sustained else rng.integers(1, 4)):
            seconds = rng.uniform(15, 90) if sustained else log_uniform(rng, 0.6, 10)
            n = min(round(seconds * FS), len(pleth))
            start = int(np.clip(rng.integers(-FS, len(pleth) - n + FS), 0, len(pleth) - n))
            kind = list(kinds)[rng.choice(len(kinds), p=list(kinds.values()))]
            strength = log_uniform(rng, 0.1, 2) if sustained else log_uniform(rng, 0.25, 3.5)
            part = spoilt[start : start + n]
            weight = _taper(n, round(FS * log_uniform(rng, 0.05, 0.5)))
            if sustained and kind != self.clipping:
                weight *= np.exp(rng.uniform(0, 0.7) * band_noise(rng, n, 0.02, 0.25))
            part += weight * (kind(part, strength) - part)
        if rng.random() < 0.12:
            start = int(rng.integers(len(pleth)))
            part = spoilt[start : start + round(FS * log_uniform(rng, 0.3, 3))]
            part[:] = self.hold(part, 1.0)
        return spoilt


def _taper(n: int, edge: int) -> Floats:
    inward = np.minimum(np.arange(n), np.arange(n)[::-1])
    return np.asarray(np.sin(np.pi / 2 * np.minimum(inward / max(edge, 1), 1)) ** 2)


def distortion(pleth: Floats, spoilt: Floats, period: float) -> Floats:
    """At each sample, the spread of what was added over that of the pulse, within about a beat."""
    beat = max(round(period), 8)
    added = uniform_filter1d(without_drift(spoilt - pleth, period) ** 2, beat)
    own = uniform_filter1d(without_drift(pleth, period) ** 2, 6 * beat)
    return np.asarray(np.sqrt(np.maximum(added, 0) / np.maximum(own, 1e-12)))


def without_drift(signal: Floats, period: float) -> Floats:
    """What is slower than a beat does no harm to a pulse."""
    return np.asarray(signal - uniform_filter1d(signal, max(round(1.4 * period), 8)))


def pulseless(rng: Generator, n: int) -> Floats:
    """Noise with no pulse in it: white, band-limited or drifting."""
    kind = rng.random()
    if kind < 0.1:
        return rng.normal(size=n)
    if kind < 0.2:
        return np.cumsum(rng.normal(size=n))
    low_hz = log_uniform(rng, 0.05, 4)
    noise = band_noise(rng, n, low_hz, max(low_hz * log_uniform(rng, 1.5, 15), 0.8))
    return noise + (rng.random() < 0.3) * log_uniform(rng, 0.01, 0.3) * rng.normal(size=n)
