"""Ten-second epochs of real and simulated ECG, before any noise is added."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sleepecg
import wfdb
from scipy import ndimage, signal

from pulsewarden.channels import is_ecg
from pulsewarden.detectors.ecg.detector import Leads
from pulsewarden.detectors.evidence.epochs import EPOCH_S
from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import Floats
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.ecg.noises import FS
from pulsewarden_training.output import progress

EPOCH_SAMPLES = round(EPOCH_S * FS)
_SAME_SUBJECT = {"202": "201"}
"""MIT-BIH cut these two records from one tape."""
_ABNORMAL_BEATS = list("AaJSVFejEf")
"""MIT-BIH's symbols for premature, escape and fusion beats."""


class CleanStrip(NamedTuple):
    """A stretch of one lead that is taken to be clean."""

    subject: str
    samples: Floats
    """Shape (n,), at `noises.FS`, at least an epoch long."""
    abnormal_s: Floats = np.empty(0)
    """The times of annotated abnormal beats."""


class MultiLeadEpoch(NamedTuple):
    """An epoch of several leads, as recorded."""

    subject: str
    fs: float
    leads: list[Floats]
    label: str

    def describe(self) -> Leads:
        """The features of those leads that have no missing sample."""
        whole = [lead for lead in self.leads if np.isfinite(lead).all()]
        return Leads.of({str(place): (lead, self.fs) for place, lead in enumerate(whole)})


def find_beats_s(samples: Floats, fs: float = FS) -> Floats:
    """Beat times by SleepECG's detector, which shares no code with the model's features."""
    if not np.isfinite(samples).all() or np.ptp(samples[: round(2 * fs)]) == 0:
        return np.empty(0)
    return np.asarray(sleepecg.detect_heartbeats(samples, fs) / fs)


def mitdb(folder: Path) -> list[CleanStrip]:
    strips = []
    for record in wfdb_records(folder):
        samples = wfdb.rdrecord(str(record), channels=[0]).p_signal[:, 0]
        beats = wfdb.rdann(str(record), "atr", sampto=len(samples))
        abnormal_s = beats.sample[np.isin(beats.symbol, _ABNORMAL_BEATS)] / FS
        strips.append(CleanStrip(_SAME_SUBJECT.get(record.name, record.name), samples, abnormal_s))
    return strips


def recorded_noises(folder: Path) -> list[Floats]:
    return [
        lead for record in wfdb_records(folder) for lead in wfdb.rdrecord(str(record)).p_signal.T
    ]


def wfdb_records(folder: Path) -> list[Path]:
    if records := sorted(header.with_suffix("") for header in folder.glob("*.hea")):
        return records
    raise PulsewardenError(f"{folder} holds no WFDB record: docs/studies.md lists the data needed")


def simulated(count: int, rng: np.random.Generator) -> list[CleanStrip]:
    """The paper's synthetic hearts: NeuroKit2's, with Laplace noise of amplitude 0.05."""
    import neurokit2  # Takes seconds.

    return [
        CleanStrip(
            f"simulated{index}",
            neurokit2.ecg_simulate(
                duration=15,
                sampling_rate=round(FS),
                noise=0.05,
                heart_rate=rng.uniform(45, 160),
                random_state=int(rng.integers(2**31)),
            ),
        )
        for index in range(count)
    ]


def with_ventricular_rhythm(strip: CleanStrip, rng: np.random.Generator) -> Floats:
    """An epoch that is, or turns into, simulated flutter or fibrillation.

    These rhythms have no QRS complex. A model that was not trained on them would call them noise,
    and an alarm could then be muted during a cardiac arrest.
    """

    def wander() -> Floats:
        walk = ndimage.gaussian_filter1d(rng.standard_normal(100), rng.uniform(1.5, 8))
        places = np.linspace(0, 99, EPOCH_SAMPLES)
        return np.asarray(np.interp(places, np.arange(100), walk / walk.std()))

    hz = rng.uniform(2.5, 7.5) * np.exp(rng.uniform(0.01, 0.25) * wander())
    phase = 2 * np.pi * np.cumsum(hz) / FS
    overtones = (rng.uniform(0, 0.7) / k * np.sin(k * phase + 7 * rng.random()) for k in (2, 3))
    waves = (np.sin(phase) + sum(overtones)) * np.exp(rng.uniform(0, 0.5) * wander())
    waves += rng.uniform(0, 0.5) * wander() + rng.uniform(0, 0.04) * rng.normal(size=len(waves))
    epoch = draw_epoch(strip, rng)
    onset = rng.integers(EPOCH_SAMPLES * 3 // 4) if rng.random() < 0.4 else 0
    fade = np.clip((np.arange(EPOCH_SAMPLES) - onset) / (0.1 * FS) + (onset == 0), 0, 1)
    height = np.ptp(epoch) * rng.uniform(0.1, 0.6)
    return np.asarray((1 - fade) * (epoch - np.median(epoch)) + fade * height * waves)


def alarms(data: DataSet) -> Iterator[tuple[MultiLeadEpoch, list[CleanStrip]]]:
    """For each bedside record, the 10 s that raised its alarm, and strips that can be trusted.

    A strip is trusted where two leads show the same beats.
    """
    for record in progress(data.records, f"Reading {data.name}"):
        signals = data.signals(record, lambda channel, _: is_ecg(channel) or channel == "pleth")
        leads = [lead.samples for lead in signals if is_ecg(lead.channel)]
        fs, alarm_s = signals[0].fs, float(record.columns["alarm_at_s"])
        strips: list[CleanStrip] = []
        for start_s in (30, 130, 230):
            pair = [lead[round(start_s * fs) : round((start_s + 12) * fs)] for lead in leads]
            if len(pair) == 2 and _agree(*(find_beats_s(lead, fs) for lead in pair)):
                strips += [CleanStrip(record.subject, at_common_rate(lead, fs)) for lead in pair]
        before = [lead[round((alarm_s - EPOCH_S) * fs) : round(alarm_s * fs)] for lead in leads]
        label = f"{record.columns['alarm_was']} {record.columns['alarm']}"
        yield MultiLeadEpoch(record.subject, fs, before, label), strips


def _agree(first_s: Floats, second_s: Floats) -> bool:
    return len(first_s) == len(second_s) > 5 and bool(np.abs(first_s - second_s).max() < 0.1)


def twelve_leads(data: DataSet) -> list[MultiLeadEpoch]:
    cases = []
    for record in progress(data.records, f"Reading {data.name}"):
        signals = data.signals(record)
        leads = [lead.samples for lead in signals]
        cases.append(
            MultiLeadEpoch(record.subject, signals[0].fs, leads, record.columns["quality"])
        )
    return cases


def at_common_rate(samples: Floats, fs: float) -> Floats:
    return np.asarray(signal.resample_poly(samples, round(FS), round(fs), padtype="mean"))


def abnormal_epochs(strip: CleanStrip) -> Floats:
    """The epochs that hold an annotated abnormal beat. Shape (count, EPOCH_SAMPLES)."""
    count = len(strip.samples) // EPOCH_SAMPLES
    epochs = strip.samples[: count * EPOCH_SAMPLES].reshape(count, EPOCH_SAMPLES)
    return np.asarray(epochs[np.isin(np.arange(count), strip.abnormal_s // EPOCH_S)])


def draw_epoch(strip: CleanStrip, rng: np.random.Generator) -> Floats:
    start = rng.integers(len(strip.samples) - EPOCH_SAMPLES + 1)
    return strip.samples[start : start + EPOCH_SAMPLES]


def draw_varied_epoch(strip: CleanStrip, rng: np.random.Generator) -> Floats:
    """An epoch played slower or faster, as far as the strip's length allows, or with a pause.

    The recordings are of adults. Changing the speed imitates children and extreme heart rates.
    """
    if rng.random() < 0.2:
        return _with_pause(draw_epoch(strip, rng), rng)
    tenths = int(rng.integers(5, min(36, 10 * len(strip.samples) // EPOCH_SAMPLES + 1)))
    count = EPOCH_SAMPLES * tenths // 10
    start = rng.integers(len(strip.samples) - count + 1)
    played = strip.samples[start : start + count]
    if len(find_beats_s(played)) > 52:  # Over 300 bpm.
        return draw_epoch(strip, rng)
    return np.asarray(signal.resample_poly(played, 10, tenths, padtype="line"))


def _with_pause(epoch: Floats, rng: np.random.Generator) -> Floats:
    beats_s = find_beats_s(epoch)
    if len(beats_s) < 5:
        return epoch
    before = rng.integers(1, len(beats_s) // 2 + 1)
    at = round((0.35 * beats_s[before] + 0.65 * beats_s[before + 1]) * FS)
    hiss = np.median(np.abs(np.diff(epoch))) * rng.standard_normal(round(rng.uniform(1, 7) * FS))
    return np.insert(epoch, at, epoch[at] + hiss)[:EPOCH_SAMPLES]
