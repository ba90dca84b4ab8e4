"""Simulates very sick children from real patients' pulses, and measures methods on them.

A method passes a case if it counts the beats correctly and calls them clean.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pulsewarden.channels import ECG
from pulsewarden.recordings import Signal
from pulsewarden.signals import Floats
from pulsewarden_training.evaluation.judgement import Judgement, Method
from pulsewarden_training.evaluation.shares import PooledShare, Shares
from pulsewarden_training.heartbeats.made import SHAPES, draw, recorded
from pulsewarden_training.output import progress
from pulsewarden_training.pulses.alignment import steady_pulses
from pulsewarden_training.pulses.corpus import Recorded

CASES = (
    "ventilation",
    "alternans",
    "paradox",
    "sudden_tachycardia",
    "weakening",
    "mains_hum",
    "high_frequency_ventilation",
)
RATES_BPM = 30, 45, 60, 90, 120, 160, 200, 250, 300
FS = 250.0
SECONDS = 60.0
_MOST_MISCOUNT, _LEAST_CLEAN = 0.03, 0.9
_RATES_A_PATIENT = 3
_TRANSIT_S = 0.2
"""From an R wave to the foot of its pulse."""
_MARGIN_S = 2.0
"""Time left out at each end, where a pulse is cut off and so not typical. One pulse at 30 bpm."""


class HardCase(NamedTuple):
    """A minute of simulated pleth at `FS`, with the true number of beats."""

    samples: Floats
    beats: int
    feet_s: Floats
    """When each pulse starts. The last few lie beyond the minute."""

    def ecg(self) -> Signal:
        """A clean ECG lead with the same heartbeats."""
        lead = draw(self.feet_s - _TRANSIT_S, SHAPES["narrow"], SECONDS, FS)
        return Signal.from_samples(recorded(lead, FS, np.random.default_rng(self.beats)), FS, ECG)


def make_case(case: str, pulses: Sequence[Floats], rate_bpm: float, rng: Generator) -> HardCase:
    """Make a minute of the condition `case` from real `pulses`, each stretched to fit its beat.

    Pulses are scaled to a height of about 1. The severity of the condition is random.
    """
    count = round(SECONDS * rate_bpm / 60) + 8
    intervals_s = 60 / rate_bpm * rng.normal(1, 0.015, count)
    if case == "sudden_tachycardia":  # Ends at `rate_bpm`, or starts there if under 90 bpm.
        factor = rng.uniform(1.6, 2.2)
        slow_s = intervals_s * (factor if rate_bpm >= 90 else 1)
        before_s = slow_s[np.cumsum(slow_s) < SECONDS / 2]
        intervals_s = np.concatenate((before_s, slow_s / factor, slow_s / factor))
    feet_s = np.append(0, np.cumsum(intervals_s))
    times_s = np.arange(round(SECONDS * FS)) / FS
    beat = np.searchsorted(feet_s, times_s, side="right") - 1
    samples = np.zeros(len(times_s))
    for k in range(beat[-1] + 1):
        pulse = pulses[k % len(pulses)]
        pulse = pulse - np.linspace(pulse[0], pulse[-1], len(pulse))
        phases = (times_s[beat == k] - feet_s[k]) / intervals_s[k]
        samples[beat == k] = np.interp(phases, np.linspace(0, 1, len(pulse)), pulse / np.ptp(pulse))
    samples *= rng.normal(1, 0.03, len(intervals_s))[beat]

    def wave(hz: float) -> Floats:
        return np.asarray(np.sin(2 * np.pi * (hz * times_s + rng.random())))

    breath = wave(min(rng.uniform(20, 60), rate_bpm / 2.3) / 60)
    match case:
        case "ventilation":
            swing = rng.uniform(0.25, 0.5)
            samples = samples * (1 + swing * breath) + swing * breath
        case "alternans":
            samples *= np.where(beat % 2, rng.uniform(0.4, 0.7), 1)
        case "paradox":
            samples *= 1 - rng.uniform(0.4, 0.75) * (1 + breath) / 2
        case "weakening":
            samples *= np.where(feet_s[beat] < SECONDS / 3, 1, 0.1)
        case "mains_hum":
            samples += rng.uniform(0.2, 1) * wave(rng.choice([50, 60]))
        case "high_frequency_ventilation":
            samples += rng.uniform(0.05, 0.3) * wave(rng.uniform(6, 15))
    return HardCase(samples + rng.normal(0, 0.001, len(samples)), int(beat[-1]) + 1, feet_s)


def make_cases(patients: Sequence[Recorded]) -> Iterator[tuple[Recorded, str, int, HardCase]]:
    """Yield (patient, case name, rate, signal) for each patient who has steady pulses.

    Each patient gets every case at three of the nine rates. The next patient gets the next three.
    """
    shaped = [(item, max(runs, key=len)) for item in patients if (runs := steady_pulses(item))]
    turns = len(RATES_BPM) // _RATES_A_PATIENT
    for place, (item, pulses) in enumerate(progress(shaped, "Making hard cases")):
        rng = np.random.default_rng(list(item.record.name.encode()))
        for case in CASES:
            for rate_bpm in RATES_BPM[place % turns :: turns]:
                yield item, case, rate_bpm, make_case(case, pulses, rate_bpm, rng)


def passes(method: Method, made: HardCase) -> bool:
    """Whether the method counts the beats and leaves them clean, from the pleth alone."""
    return _is_right(method.judge(made.samples, FS), made)


def _is_right(found: Judgement, made: HardCase) -> bool:
    miscount = abs(int(np.isfinite(found.peak_s).sum()) - made.beats)
    clean_s = np.sum((found.end_s - found.start_s)[~found.flagged])
    # The last beat may have only just begun, so a count that is off by one is accepted.
    return bool(
        miscount <= max(_MOST_MISCOUNT * made.beats, 1) and clean_s >= _LEAST_CLEAN * SECONDS
    )


def measure_hard_cases(patients: Sequence[Recorded], methods: Sequence[Method]) -> list[Shares]:
    """For each method and case, the share passed without and with an ECG, and the share typical."""
    names = [f"{kind}_{case}" for kind in ("hard", "with_ecg_hard", "typical") for case in CASES]
    results = [{name: PooledShare(higher_is_better=True) for name in names} for _ in methods]
    times_s = np.arange(_MARGIN_S, SECONDS - _MARGIN_S, 1 / FS)
    for item, case, rate_bpm, made in make_cases(patients):
        who, leads = (f"{item.record.name} at {rate_bpm} bpm", item.record.subject), [made.ecg()]
        for method, shares in zip(methods, results, strict=True):
            alone = with_ecg = method.judge(made.samples, FS)
            if method.judge_with_ecg:
                with_ecg = method.judge_with_ecg(made.samples, FS, leads)
            shares[f"hard_{case}"].add(*who, _is_right(alone, made), 1)
            shares[f"with_ecg_hard_{case}"].add(*who, _is_right(with_ecg, made), 1)
            shares[f"typical_{case}"].add(*who, alone.typical_share(times_s), 1)
    return results
