"""Verdicts on 10 s of ECG: each lead is scored alone, and then the leads are judged together."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from pulsewarden.channels import ECG, is_ecg
from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.evidence.bed_evidence import Evidence
from pulsewarden.detectors.evidence.epochs import Epoch, EpochCutter, longest_flat_s
from pulsewarden.dsp.ecg_features import FEATURES, describe_lead
from pulsewarden.dsp.ecg_pauses import Survey, survey
from pulsewarden.model_files import OnnxModel
from pulsewarden.signals import MIN_WAVEFORM_FS, Block, Floats
from pulsewarden.verdicts import EcgEpoch, Item, Verdict

INPUT_VERSION = 1
PANEL = "ecg-panel"
"""The name and kind of the model that judges a diagnostic ECG as a whole."""
PANEL_LEADS = 8
"""The panel model is used from this many leads on. A twelve-lead ECG has eight independent ones."""
MIN_FS = 100.0
_FLAT_S = 4.0
"""A lead that keeps one value for this long is off, or else shows asystole."""
_COLLAPSE = 0.15
"""Waves this much lower than a lead's last clean ones mean that the beats have gone."""
_ASYSTOLE_S = 3.8
"""Monitors call 4 s without a beat asystole. An epoch's last beats are placed less exactly."""
_PAUSE_S, _SLOW_S = 3.0, 1.4
"""A pause by the usual clinical definition, and the interval at 43 bpm. The model was trained on
few of either, so it is not allowed to call such a trace an artifact."""
_LEAST_SHARE_S = 1.0
"""A pause that began in the previous epoch counts against this epoch if this much of it lies
here."""
_POOLED = [
    FEATURES.index(name)
    for name in (
        "swing_over_usual",
        "swing_over_calmest",
        "waves_over_calmest",
        "flat_share",
        "clipped_share",
        "band_to_0.7_hz",
        "mains_ratio",
        "envelope_p50",
        "mean_twin",
    )
]


class EcgState(msgspec.Struct):
    """What the detector keeps of one bed."""

    cutter: EpochCutter = msgspec.field(default_factory=EpochCutter)
    clean_heights: dict[str, float] = {}
    """For each lead, the height of its waves in the last clean epoch."""
    complexes: dict[str, Floats] = {}
    """For each lead, its leading complex in the last clean epoch that had one."""
    quiet_since_s: dict[str, float] = {}
    """For each lead that ended the last epoch in a pause, when that began."""


class Leads(NamedTuple):
    """The features of an epoch's leads. `flat` counts the leads that are flat and have none."""

    features: Floats
    """Shape (n, len(FEATURES)), of the leads that are not flat."""
    heights: dict[str, float]
    """The height of each of those leads' waves, by the lead's name."""
    flat: int

    @classmethod
    def of(cls, leads: dict[str, tuple[Floats, float]]) -> "Leads":
        """Describe leads that are given by name, each as its samples and their rate."""
        live = {
            name: describe_lead(*lead)
            for name, lead in leads.items()
            if longest_flat_s(*lead) < _FLAT_S
        }
        features = np.array([row for row, _ in live.values()]).reshape(-1, len(FEATURES))
        heights = {name: height for name, (_, height) in live.items()}
        return cls(features, heights, len(leads) - len(live))


def pool_few(scores: Floats) -> float:
    """The root mean square: one ruined lead in three spoils an epoch, a doubtful one does not."""
    return float(np.sqrt(np.mean(scores**2)))


def panel_input(features: Floats, scores: Floats) -> Floats:
    """The mean, worst and second worst of each measure over the leads, in whatever order."""
    ordered = np.sort(np.column_stack([scores, features[:, _POOLED]]), axis=0)
    return np.concatenate([ordered.mean(axis=0), ordered[-1], ordered[-2]])


class EcgDetector(Detector[EcgState]):
    """Judges all of a bed's leads together, 10 s at a time."""

    kind = EcgEpoch.kind
    state_type = EcgState

    def __init__(self, lead_model: OnnxModel, panel_model: OnnxModel) -> None:
        self._lead_model, self._panel_model = lead_model, panel_model
        self.model_name = lead_model.name

    def wants(self, channel: str, fs: float) -> bool:
        return is_ecg(channel) and fs >= MIN_WAVEFORM_FS

    def new_state(self) -> EcgState:
        return EcgState()

    def feed(self, state: EcgState, block: Block, evidence: Evidence) -> None:
        state.cutter.add(block)

    def advance(self, states: Sequence[EcgState], *, final: bool = False) -> list[list[Item]]:
        return [
            [
                EcgEpoch(epoch.start_s, epoch.end_s, *self._judge(state, epoch), self.model_name)
                # A named lead such as `ecg_ii` may have siblings that have yet to arrive.
                for epoch in state.cutter.cut(
                    final=final, await_others=ECG not in state.cutter.reached_s
                )
            ]
            for state in states
        ]

    def _judge(self, state: EcgState, epoch: Epoch) -> tuple[Verdict, float | None, str | None]:
        usable = {name: (t.samples, t.fs) for name, t in epoch.traces.items() if t.fs >= MIN_FS}
        quiet_since_s, state.quiet_since_s = state.quiet_since_s, {}
        if not usable:
            return Verdict.NO_DATA, None, "low_rate" if epoch.traces else epoch.shortfall
        leads = Leads.of(usable)
        if not leads.heights:
            return Verdict.NO_PULSE, None, "flat"
        scores = self._lead_model.run(features=leads.features.astype(np.float32))
        score, is_artifact = (1.0, True) if leads.flat else self._together(leads.features, scores)
        surveys = {name: survey(*usable[name], state.complexes.get(name)) for name in leads.heights}
        pause_s = _longest_pause_s(state, epoch, surveys, quiet_since_s)
        is_beatless = all(seen.is_beatless for seen in surveys.values())
        if is_beatless or pause_s >= (_PAUSE_S if is_artifact else _ASYSTOLE_S):
            return Verdict.NO_PULSE, None, "no_beats"
        if not is_artifact:
            state.clean_heights = leads.heights
            for name, seen in surveys.items():
                if seen.leader is not None:
                    state.complexes[name] = seen.leader
            return Verdict.CLEAN, round(score, 3), None
        if any(_is_plainly_slow(seen, surveys.values()) for seen in surveys.values()):
            return Verdict.CLEAN, round(min(score, self._lead_model.threshold - 0.001), 3), None
        # Asystole looks like noise unless its size is known. The bed's last clean beats give the
        # size.
        known = state.clean_heights
        if all(height < _COLLAPSE * known.get(name, 0) for name, height in leads.heights.items()):
            return Verdict.NO_PULSE, None, "no_beats"
        reason = "lead_off" if leads.flat else _reason(leads.features[scores.argmax()])
        return Verdict.ARTIFACT, round(score, 3), reason

    def _together(self, features: Floats, scores: Floats) -> tuple[float, bool]:
        if len(scores) < PANEL_LEADS:
            model, score = self._lead_model, pool_few(scores)
        else:
            model, pooled = self._panel_model, panel_input(features, scores)
            score = float(model.run(features=pooled[None].astype(np.float32))[0])
        return score, score >= model.threshold


def _longest_pause_s(
    state: EcgState, epoch: Epoch, surveys: dict[str, Survey], quiet_since_s: dict[str, float]
) -> float:
    """The longest time for which one lead is quiet and no other shows a beat.

    Notes in `state` the pauses that go on into the next epoch.
    """
    beats_s = np.concatenate([seen.beats_s for seen in surveys.values()])
    longest_s = 0.0
    for name, seen in surveys.items():
        for start_s, end_s in seen.lulls_s:
            inside_s = beats_s[(beats_s > start_s) & (beats_s < end_s)]
            since_s = (
                quiet_since_s.get(name, epoch.start_s) - epoch.start_s if start_s == 0 else start_s
            )
            edges_s = np.sort([since_s, *inside_s, end_s])
            if end_s > _LEAST_SHARE_S:
                longest_s = max(longest_s, float(np.diff(edges_s).max()))
            if end_s == seen.length_s:
                state.quiet_since_s[name] = epoch.start_s + float(edges_s[-2])
    return longest_s


def _is_plainly_slow(seen: Survey, leads: Iterable[Survey]) -> bool:
    """Whether a lead shows a slow heart beyond doubt, and no other shows more beats."""
    if not seen.is_plain or len(seen.beats_s) < 3:
        return False
    is_slow = np.sum(np.diff(seen.beats_s) >= _SLOW_S) >= 2
    return bool(is_slow and all(len(other.beats_s) <= len(seen.beats_s) for other in leads))


def _reason(features: Floats) -> str:
    """The reason to give for an artifact, from the worst lead's features."""
    lead = dict(zip(FEATURES, features, strict=True))
    if lead["flat_share"] > 0.2:
        return "lead_off"
    if lead["clipped_share"] > 0.05:
        return "clipping"
    if lead["mains_ratio"] > np.log(0.5):
        return "mains"
    if np.logaddexp(lead["band_to_0.7_hz"], lead["band_to_2_hz"]) > 0:
        return "motion"
    return "noise"


def load(model: str | None = None) -> EcgDetector:
    return EcgDetector(
        OnnxModel.open(model or "ecg", kind=EcgEpoch.kind, input_version=INPUT_VERSION),
        OnnxModel.open(PANEL, kind=PANEL, input_version=INPUT_VERSION),
    )
