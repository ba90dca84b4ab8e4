"""Abnormal rhythms made of a ward's own clean pulses.

Labels seldom hold such rhythms, so tuning can forget them without any labelled error showing it.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.random import Generator

from pulsewarden.dsp.resample import FS, resample
from pulsewarden.signals import Floats
from pulsewarden_training.evaluation.judgement import Method
from pulsewarden_training.evaluation.truth import CLEAN
from pulsewarden_training.labelling.pulses import RecordPulses
from pulsewarden_training.output import progress
from pulsewarden_training.pulses.alignment import runs
from pulsewarden_training.pulses.rhythms import RHYTHMS, beat_lengths, even, respace, stretch

FEWEST_IN_A_ROW = 3
"""One or two pulses, repeated, would be a loop and not a patient."""
_MOST_IN_A_ROW = 30
_BEATS = 150
"""The length of a made rhythm. One flagged pulse is then under 1% of it."""
_RATES_BPM = {"tachycardia": 240, "bradycardia": 45}
"""An infant's supraventricular tachycardia, and a complete heart block."""
_NOISE = 0.001
"""Added noise, as a share of the height. Without it, an even rhythm could repeat bit for bit."""
_EARLY = 0.9
"""A made beat is ectopic if the interval before it is under this share of the usual one."""
_FEWEST_ECTOPIC = 60
"""The ectopic beats to try for each subject. One rhythm holds about 17, all equally early."""


def clean_run(item: RecordPulses) -> list[Floats]:
    """The longest run of pulses labelled plainly clean, from foot to foot. Empty if too short."""
    found = list(runs((item.classes == CLEAN) & ~item.atypical, FEWEST_IN_A_ROW))
    if not found:
        return []
    first, stop = max(found, key=lambda run: run[1] - run[0])
    spans = np.round(FS * np.c_[item.pulses.start_s, item.pulses.end_s]).astype(int)
    pleth = item.pleth
    samples = resample(pleth.samples, float(pleth.fs), 0, 0, int(pleth.duration_s * FS))
    pulses = [samples[start : end + 1] for start, end in spans[first:stop][:_MOST_IN_A_ROW]]
    whole = [pulse for pulse in pulses if np.ptp(pulse) > 0]  # NaN if a sample is missing
    return whole if len(whole) >= FEWEST_IN_A_ROW else []


def flagged_by_rhythm(
    subjects: Mapping[str, Sequence[Floats]], methods: Sequence[Method], seed: int
) -> dict[str, Floats]:
    """From each subject's clean pulses, the share of time flagged; shape (methods, subjects)."""
    rng, shares = np.random.default_rng(seed), dict[str, list[list[float]]]()
    for pulses in progress(list(subjects.values()), "Trying abnormal rhythms"):
        for rhythm, samples in _made(pulses, rng):
            noisy = _with_noise(samples, rng)
            times_s = np.arange(len(samples)) / FS
            flagged = [method.judge(noisy, FS).paint(times_s)[1].mean() for method in methods]
            shares.setdefault(rhythm, []).append(flagged)
    return {rhythm: np.transpose(rows) for rhythm, rows in shares.items()}


def typical_ectopic_beats(
    subjects: Mapping[str, Sequence[Floats]], methods: Sequence[Method], seed: int
) -> Floats:
    """The share of made ectopic beats that is called typical; shape (methods, subjects)."""
    rng, shares = np.random.default_rng(seed), np.zeros((len(methods), len(subjects)))
    for subject, pulses in enumerate(progress(list(subjects.values()), "Trying ectopic beats")):
        beats = 0
        while beats < _FEWEST_ECTOPIC:
            intervals = RHYTHMS["ectopic beats"](rng, _BEATS)
            lengths = beat_lengths(pulses, intervals)
            middles_s = ((np.cumsum(lengths) - lengths / 2) / FS)[intervals[:-1] < _EARLY]
            samples = _with_noise(respace(pulses, intervals, rng), rng)
            for place, method in enumerate(methods):
                not_typical = method.judge(samples, FS).by_typical().paint(middles_s)[1]
                shares[place, subject] += np.sum(~not_typical)
            beats += len(middles_s)
        shares[:, subject] /= beats
    return shares


def _with_noise(samples: Floats, rng: Generator) -> Floats:
    return samples + rng.normal(0, _NOISE * np.ptp(samples), len(samples))


def _made(pulses: Sequence[Floats], rng: Generator) -> Iterator[tuple[str, Floats]]:
    for name, rhythm in RHYTHMS.items():
        yield name, respace(pulses, rhythm(rng, _BEATS), rng)
    own_bpm = 60 * FS / np.median([len(pulse) for pulse in pulses])
    for name, rate_bpm in _RATES_BPM.items():
        yield name, stretch(pulses, even(rng, _BEATS) * own_bpm / rate_bpm, np.ones(_BEATS))
