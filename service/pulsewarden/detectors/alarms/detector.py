"""Turns a monitor's alarm, and the signal before it, into one `Alarm`."""

import math
from collections.abc import Sequence
from typing import TypeVar

import msgspec

from pulsewarden.alarm_events import ALARM
from pulsewarden.channels import ARTERIAL
from pulsewarden.detectors.alarms import limits, rates, ventricular
from pulsewarden.detectors.alarms.findings import Finding, unchecked
from pulsewarden.detectors.alarms.leads import INPUT_VERSION, LOOKS_BACK_S, read_leads
from pulsewarden.detectors.alarms.scene import THE_LINE, THE_PLETH, Pulses, Scene
from pulsewarden.detectors.event_detector import EventDetector, Excerpt
from pulsewarden.errors import PulsewardenError
from pulsewarden.model_files import OnnxModel
from pulsewarden.signals import MIN_WAVEFORM_FS, READING_S, BedEvent
from pulsewarden.verdicts import (
    Alarm,
    AlarmType,
    ArterialBeat,
    EcgEpoch,
    Item,
    Pulse,
    TrendSample,
    Verdict,
)

AnyItem = TypeVar("AnyItem", bound=Item)


class _Claim(msgspec.Struct):
    """What an alarm's event says."""

    type: AlarmType
    channel: str | None = None
    limit: float | None = None
    id: str | None = None

    @property
    def usable_limit(self) -> float | None:
        """The limit, unless no monitor could have been set to it."""
        return self.limit if self.limit is not None and 0 < self.limit < math.inf else None

    @property
    def limit_bpm(self) -> float | None:
        """The limit, unless it belongs to a number that is not a rate of the heart."""
        return self.usable_limit if self.channel in (None, "hr", "pulse") else None


class AlarmDetector(EventDetector):
    """Judges each alarm by every wave that the bed has. No finding silences an alarm."""

    kind = Alarm.kind
    state_type = type(None)
    event_name = ALARM
    looks_back_s = LOOKS_BACK_S

    def __init__(self, model: OnnxModel) -> None:
        self._model = model
        self.model_name = model.name

    def judge(self, event: BedEvent, excerpt: Excerpt) -> Alarm:
        try:
            claim = msgspec.convert(event.details, _Claim)
        except msgspec.ValidationError as error:
            raise PulsewardenError(f"the alarm is not valid: {error}") from error
        alarm_s = round(event.start_us / 1e6, 3)
        found = self._find(claim, excerpt, alarm_s)
        return Alarm(
            start_s=alarm_s,
            end_s=round(alarm_s + READING_S, 3),
            model=self.model_name,
            **msgspec.structs.asdict(claim),
            **found._asdict(),
        )

    def scene(self, excerpt: Excerpt, alarm_s: float) -> Scene:
        """What the excerpt's waves show."""
        leads = read_leads(excerpt.blocks, alarm_s, self._model)
        waves: dict[str, Sequence[Pulse | ArterialBeat]] = {
            THE_PLETH: _items(excerpt, Pulse),
            THE_LINE: _items(excerpt, ArterialBeat),
        }
        pulses = [Pulses.of(source, items, alarm_s) for source, items in waves.items() if items]
        has_stopped = any(epoch.verdict is Verdict.NO_PULSE for epoch in _items(excerpt, EcgEpoch))
        return Scene(leads, pulses, has_stopped, self._model.threshold)

    def _find(self, claim: _Claim, excerpt: Excerpt, alarm_s: float) -> Finding:
        is_low, limit = claim.type == "low", claim.usable_limit
        line, _, part = (claim.channel or "").partition("_")
        pulses = _items(excerpt, Pulse)
        match claim.type, claim.channel:
            case "asystole", _:
                return rates.judge_asystole(self.scene(excerpt, alarm_s))
            case ("bradycardia", _) | ("low", "hr" | "pulse"):
                scene, of_pulse = self.scene(excerpt, alarm_s), claim.channel == "pulse"
                return rates.judge_slow(scene, claim.limit_bpm, of_pulse=of_pulse)
            case ("tachycardia", _) | ("high", "hr" | "pulse"):
                return rates.judge_fast(self.scene(excerpt, alarm_s), claim.limit_bpm)
            case "ventricular_tachycardia", _:
                return ventricular.judge_tachycardia(self.scene(excerpt, alarm_s), claim.limit_bpm)
            case "ventricular_fibrillation", _:
                return ventricular.judge_fibrillation(self.scene(excerpt, alarm_s))
            case "low" | "high", "spo2":
                readings = [each for each in _items(excerpt, TrendSample) if each.channel == "spo2"]
                return limits.judge_saturation(pulses, readings, alarm_s, limit, is_low=is_low)
            case "low" | "high", _ if line in ARTERIAL and part in ("", *limits.PRESSURES):
                beats = [beat for beat in _items(excerpt, ArterialBeat) if beat.channel == line]
                wave = [each for each in excerpt.blocks.get(line, ()) if each.fs >= MIN_WAVEFORM_FS]
                return limits.judge_pressure(
                    wave, beats, pulses, part, alarm_s, limit, is_low=is_low
                )
            case _:
                return unchecked("No waveform here can check this kind of alarm.")


def _items(excerpt: Excerpt, of: type[AnyItem]) -> list[AnyItem]:
    return [item for item in excerpt.items.get(of.kind, ()) if isinstance(item, of)]


def load(model: str | None = None) -> AlarmDetector:
    """The detector, with the shipped ECG network or with the one at the path `model`."""
    return AlarmDetector(
        OnnxModel.open(model or Alarm.kind, kind=Alarm.kind, input_version=INPUT_VERSION)
    )
