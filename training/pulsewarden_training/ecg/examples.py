"""Noisy epochs, rule-labelled as in Benquet (2021) by what the noise does to the heart rate."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from pulsewarden.dsp.ecg_features import describe_lead
from pulsewarden.signals import Floats
from pulsewarden_training.ecg.noises import FS, add_bedside_noises, add_noises
from pulsewarden_training.ecg.sources import CleanStrip, draw_epoch, draw_varied_epoch, find_beats_s
from pulsewarden_training.output import progress

_MAX_TRIES = 50


class LeadExamples(NamedTuple):
    """One row for each epoch of one lead."""

    features: Floats
    """Shape (n, len(FEATURES))."""
    levels: Floats
    """Shape (n, 2): the paper's log mean and log standard deviation, in millivolts."""
    noisy: NDArray[np.bool_]
    subjects: NDArray[np.str_]

    @classmethod
    def of(cls, epochs: Sequence[Floats], noisy: Sequence[bool], subjects: Sequence[str]) -> Self:
        return cls(
            np.array([describe_lead(epoch, FS)[0] for epoch in epochs]),
            np.log([(abs(epoch.mean()) + 1e-3, epoch.std()) for epoch in epochs]),
            np.array(noisy),
            np.array(subjects),
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def where(self, rows: NDArray[np.bool_]) -> Self:
        return self._replace(**{name: column[rows] for name, column in self._asdict().items()})


def heart_rate_bpm(epoch: Floats) -> float:
    beats_s = find_beats_s(epoch)
    return 60 / float(np.diff(beats_s).mean()) if len(beats_s) > 1 else 0.0


def rate_moved(true_bpm: float, measured_bpm: float) -> bool:
    """The paper's rule for harmful noise: the rate is off by over 5 bpm and by over 5%."""
    return abs(measured_bpm - true_bpm) > max(5.0, 0.05 * true_bpm)


def make_examples(
    strips: Sequence[CleanStrip],
    recorded: Sequence[Floats],
    count: int,
    rng: np.random.Generator,
    *,
    varied: bool = False,
) -> LeadExamples:
    """The paper's mix: a quarter untouched, a quarter with harmless noise, half with harmful.

    `varied` goes beyond the paper, to other heart rates, pauses, monitors and faults.
    """
    draw, add = (draw_varied_epoch, add_bedside_noises) if varied else (draw_epoch, add_noises)
    epochs, labels, subjects = [], [], []
    for index in progress(range(count), "Adding noise"):
        strip = strips[int(rng.integers(len(strips)))]
        epoch = clean = draw(strip, rng)
        true_bpm, noisy = heart_rate_bpm(clean), False
        # Draw noises until one is harmful or harmless, as wanted. The rule always sets the label.
        for _ in range(_MAX_TRIES if index % 4 else 0):
            epoch, names = add(clean, recorded, rng)
            # Pure noise that happens to give the right rate is still no ECG.
            noisy = names == ["lead_off"] or rate_moved(true_bpm, heart_rate_bpm(epoch))
            if noisy == (index % 4 > 1):
                break
        epochs.append(_through_a_monitor(epoch, rng) if varied else epoch)
        labels.append(noisy)
        subjects.append(strip.subject)
    return LeadExamples.of(epochs, labels, subjects)


def clean_examples(
    strips: Sequence[CleanStrip],
    count: int,
    rng: np.random.Generator,
    draw: Callable[[CleanStrip, np.random.Generator], Floats],
) -> LeadExamples:
    drawn = [strips[index] for index in rng.integers(len(strips), size=count)]
    epochs = [_through_a_monitor(draw(strip, rng), rng) for strip in drawn]
    return LeadExamples.of(epochs, [False] * count, [strip.subject for strip in drawn])


def _through_a_monitor(epoch: Floats, rng: np.random.Generator) -> Floats:
    """At random, apply a bedside monitor's band-pass filter or coarse quantisation."""
    chance = rng.random()
    if chance < 0.4:
        band_hz = rng.uniform(0.05, 0.7), rng.uniform(30, 60)
        sections = signal.butter(2, band_hz, "bandpass", fs=FS, output="sos")
        return np.asarray(signal.sosfiltfilt(sections, epoch))
    if chance < 0.5:
        return np.asarray(np.round((epoch - np.median(epoch)) / _coarse_step(epoch, rng)))
    return epoch


def _coarse_step(epoch: Floats, rng: np.random.Generator) -> float:
    """A quantisation step, sized by the fast waves so that baseline sway cannot erase them."""
    fast = epoch - ndimage.uniform_filter1d(epoch, round(0.2 * FS))
    return float(np.ptp(fast) / rng.uniform(12, 60))
