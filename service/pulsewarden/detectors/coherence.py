"""The `coherence` kind: whether red, infra-red and ECG move together as they usually do.

Each 10 s epoch is reduced to a few covariance matrices. A *potato* (`pulsewarden.dsp.potato`) is
the baseline of one matrix. An epoch is an artifact if any of its matrices lies too far from its
potato.
"""

import math
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from pulsewarden.channels import INFRA_RED, RED, is_ecg
from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.evidence.bed_evidence import Evidence
from pulsewarden.detectors.evidence.epochs import Epoch, EpochCutter, Trace, longest_flat_s
from pulsewarden.dsp.covariances import FS, Covariances, covariances, has_pulse
from pulsewarden.dsp.potato import Z_THRESHOLD, Potato, distance
from pulsewarden.model_files import OnnxModel
from pulsewarden.signals import MIN_WAVEFORM_FS, Block, Floats
from pulsewarden.verdicts import CoherenceEpoch, Item, Verdict

INPUT_VERSION = 1
OPTICAL = RED, INFRA_RED
RADII = (0.7, 1.2)
"""Bounds on a potato's radius. In the cardiac band, they are phase shifts of 9 and 13 degrees."""
_ECG_RADII = (1.5, 2.0)
"""The bounds for the ECG's potato are wider, since the pulse's phase moves with the heart rate."""
_REASONS = {
    "plain": "red_ir_mismatch",
    "cardiac": "red_ir_mismatch",
    "respiration": "slow_modulation",
    "ecg": "ecg_mismatch",
}
_SLOWEST_RATE = 0.05
"""The weight of each new epoch in a settled baseline, which so remembers about three minutes."""
_SIZE_FALL, _SIZE_RISE = 0.99, 1.1
"""The most that the usual pulse changes in an epoch. It takes 23 minutes to fall to a quarter."""
_SETTLING_EPOCHS = 3
_ECG_BASELINE_EPOCHS = 6
_ECG_RELEARN_EPOCHS = 30
_ECG_JOINS_S = 80.0
"""The ECG is used only this long after red or infra-red began. ECG that arrived before their first
packet was never fed. It can be up to 20 s ahead, plus one packet of 60 s."""
_CLEAR_LEAN = 0.15
_DROPOUT_S = 2.5
"""Longer than a beat at 30 bpm."""
_PAUSE, _STILL = round(3 * FS), 0.05
"""In a pause, both channels keep within this share of the epoch's range for so many samples."""


class Unfit(NamedTuple):
    """Why an epoch has no covariance worth judging."""

    verdict: Verdict
    reason: str


class CoherenceState(msgspec.Struct):
    """What the detector keeps of one bed. `taught` counts the epochs that the potatoes learnt."""

    cutter: EpochCutter
    began_s: float = math.inf
    potatoes: dict[str, Potato] = {}
    taught: int = 0
    lean: float = 0.0
    lead: str | None = None
    """The ECG lead that the potato named `ecg` was learnt from."""
    ecg_strangers: list[Floats] = []
    """The latest run of ECG matrices that the potato rejected, or that came before it existed."""
    pulse_size: float = 0.0
    """The usual size of the infra-red pulse in clean epochs. It rises faster than it falls."""


def describe(epoch: Epoch, lead: str | None = None, usual_size: float = 0.0) -> Covariances | Unfit:
    """An epoch's covariances, or the reason why it has none. `lead` names the ECG to include."""
    if missing := [channel for channel in OPTICAL if channel not in epoch.traces]:
        return Unfit(Verdict.NO_DATA, "missing_channel" if len(missing) == 1 else epoch.shortfall)
    traces = [epoch.traces[channel] for channel in OPTICAL]
    flat = [np.ptp(trace.samples) == 0 for trace in traces]
    if all(flat):
        return Unfit(Verdict.NO_PULSE, "flat")
    times_s = np.arange(round((epoch.end_s - epoch.start_s) * FS)) / FS
    optical = np.array([_at(times_s, trace) for trace in traces])
    if not any(has_pulse(channel) for channel in optical):
        return Unfit(Verdict.NO_PULSE, "noise")
    if any(longest_flat_s(trace.samples, trace.fs) >= _DROPOUT_S for trace in traces):
        return Unfit(Verdict.ARTIFACT, "dropout")
    if _has_pause(optical):
        return Unfit(Verdict.NO_PULSE, "pause")
    # Two wavelengths never agree to nine digits: one channel is a copy of the other.
    if 1 - abs(np.corrcoef(optical)[0, 1]) < 1e-9:
        return Unfit(Verdict.ARTIFACT, "singular")
    ecg = epoch.traces.get(lead or "")
    scale = float(np.ptp(traces[1].samples))
    seen = covariances(
        optical, _at(times_s, ecg) if ecg and np.ptp(ecg.samples) > 0 else None, usual_size / scale
    )
    return seen._replace(size=seen.size * scale)


def _has_pause(optical: Floats) -> bool:
    """`optical` has shape (2, n), and a range of 1. A pulse that a jolt dwarfs is no pause."""
    spans = sliding_window_view(optical, min(_PAUSE, optical.shape[1]), axis=1)[:, :: _PAUSE // 6]
    still = np.ptp(spans, axis=2).max(axis=0) < _STILL
    return any(not any(map(has_pulse, spans[:, k])) for k in np.flatnonzero(still))


def _at(times_s: Floats, trace: Trace) -> Floats:
    """The channel at those times, scaled to a range of 1."""
    own_s = trace.delay_s + np.arange(len(trace.samples)) / trace.fs
    scaled = (trace.samples - trace.samples[0]) / (np.ptp(trace.samples) or 1.0)
    return np.asarray(np.interp(times_s, own_s, scaled))


class CoherenceDetector(Detector[CoherenceState]):
    """Each bed starts from the model's potatoes, and only its clean epochs move them."""

    kind = "coherence"
    state_type = CoherenceState

    def __init__(self, model: OnnxModel) -> None:
        self.model_name = model.name
        rows = zip(model.metadata["potatoes"].split(), model.run(), strict=True)
        self._start = {name: Potato(row[:4].reshape(2, 2), *row[4:].tolist()) for name, row in rows}

    def wants(self, channel: str, fs: float) -> bool:
        return (channel in OPTICAL or is_ecg(channel)) and fs >= MIN_WAVEFORM_FS

    def starts_on(self, channel: str, fs: float) -> bool:
        return channel in OPTICAL and self.wants(channel, fs)

    def new_state(self) -> CoherenceState:
        return CoherenceState(EpochCutter(expected=OPTICAL))

    def feed(self, state: CoherenceState, block: Block, evidence: Evidence) -> None:
        if block.channel in OPTICAL:
            state.began_s = min(state.began_s, block.start_s)
            state.cutter.add(block)
        elif block.start_s >= state.began_s and _follow_lead(state, block.channel):
            state.cutter.add(block)

    def advance(self, states: Sequence[CoherenceState], *, final: bool = False) -> list[list[Item]]:
        return [
            [
                CoherenceEpoch(
                    epoch.start_s, epoch.end_s, *self._judge(state, epoch), self.model_name
                )
                for epoch in state.cutter.cut(final=final)
            ]
            for state in states
        ]

    def _judge(
        self, state: CoherenceState, epoch: Epoch
    ) -> tuple[Verdict, float | None, str | None]:
        lead = state.lead if epoch.start_s >= state.began_s + _ECG_JOINS_S else None
        seen = describe(epoch, lead, state.pulse_size)
        if isinstance(seen, Unfit):
            return seen.verdict, 1.0 if seen.verdict is Verdict.ARTIFACT else None, seen.reason
        # Until the bed has a baseline of its own, it gets the benefit of the widest radius.
        radii = RADII if state.taught >= _SETTLING_EPOCHS else (RADII[1], RADII[1])
        z_scores = {
            _REASONS[name]: state.potatoes.get(name, start).z_score(seen.matrices[name], radii)
            for name, start in self._start.items()
        }
        if max(z_scores.values()) < Z_THRESHOLD:
            if _is_inverted(state, seen.lean):
                return Verdict.ARTIFACT, 1.0, "inverted"
            if "ecg" in seen.matrices:
                z_scores[_REASONS["ecg"]] = _judge_ecg(state, seen.matrices["ecg"])
        score = round(float(special.expit(max(z_scores.values()) - Z_THRESHOLD)), 3)
        # Name the first matrix that objects. A fault in the cardiac band also shows in the others.
        if reason := next((name for name, z in z_scores.items() if z >= Z_THRESHOLD), None):
            return Verdict.ARTIFACT, score, reason
        self._learn(state, seen)
        return Verdict.CLEAN, score, None

    def _learn(self, state: CoherenceState, seen: Covariances) -> None:
        known = state.pulse_size or seen.size
        state.pulse_size = known * min(max(seen.size / known, _SIZE_FALL), _SIZE_RISE)
        # Learn only from epochs near the model's own baseline. Otherwise a fault that grows slowly
        # could drag the bed's baseline along.
        if any(
            distance(p.center, seen.matrices[name]) > RADII[1] for name, p in self._start.items()
        ):
            return
        state.taught += 1
        rate = max(1 / (state.taught + 1), _SLOWEST_RATE)
        for name, start in self._start.items():
            state.potatoes.setdefault(name, copy(start)).learn(seen.matrices[name], rate)
        state.lean += rate * (seen.lean - state.lean)


def _is_inverted(state: CoherenceState, lean: float) -> bool:
    """Whether both channels have turned over, as venous pulsation can make them.

    The covariances do not show that, because both signs change together.
    """
    return min(abs(lean), abs(state.lean)) > _CLEAR_LEAN and lean * state.lean < 0


def _follow_lead(state: CoherenceState, channel: str) -> bool:
    """Keep to one lead: `ecg`, else lead II, else the first by name, for as long as it comes."""
    current = state.lead if state.lead in state.cutter.reached_s else channel
    best = min(channel, current, key=lambda name: (name != "ecg", name != "ecg_ii", name))
    if best != state.lead:
        if state.lead:
            state.cutter.drop(state.lead)
        state.lead, state.ecg_strangers = best, []
        state.potatoes.pop("ecg", None)
    return channel == best


def _judge_ecg(state: CoherenceState, matrix: Floats) -> float:
    """The ECG's z score in an otherwise clean epoch; minus infinity while there is no baseline.

    How the ECG moves with the pulse depends on the lead and the patient, so no model can say it
    beforehand. It is learnt afresh if it has changed for good, as when an electrode is moved.
    """
    potato = state.potatoes.get("ecg")
    z_score = potato.z_score(matrix, _ECG_RADII) if potato else -math.inf
    if potato and z_score < Z_THRESHOLD:
        potato.learn(matrix, _SLOWEST_RATE)
        state.ecg_strangers.clear()
        return z_score
    state.ecg_strangers.append(matrix)
    if len(state.ecg_strangers) >= (_ECG_RELEARN_EPOCHS if potato else _ECG_BASELINE_EPOCHS):
        state.potatoes["ecg"] = Potato.fit(np.array(state.ecg_strangers))
        state.ecg_strangers.clear()
    return z_score


def load(model: str | None = None) -> CoherenceDetector:
    opened = OnnxModel.open(model or "coherence", kind="coherence", input_version=INPUT_VERSION)
    return CoherenceDetector(opened)
