"""Sends recorded alarms through the service's own detectors."""

from collections.abc import Sequence
from typing import Any

from pulsewarden.alarm_events import alarm_event
from pulsewarden.channels import is_ecg
from pulsewarden.detectors.alarms.leads import INPUT_VERSION
from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.engine.excerpts import judge_event
from pulsewarden.model_files import OnnxModel
from pulsewarden.signals import Packet
from pulsewarden.verdicts import Alarm, Item
from pulsewarden_training.alarms.cases import Case
from pulsewarden_training.alarms.report import Answer
from pulsewarden_training.trends.alarms import subjects_trained_on

CHALLENGE_LIMITS = {"bradycardia": 40.0, "tachycardia": 140.0}
"""The limits by which the experts of the PhysioNet/CinC Challenge 2015 judged. They are adults'."""


class AlarmTrial:
    """Judges alarms as the service does, with the shipped model or the one at the path `model`."""

    def __init__(self, model: str | None = None, *, with_ecg: bool = True) -> None:
        self._detectors: Sequence[Detector[Any]] = build_detectors(models={Alarm.kind: model})
        self._with_ecg = with_ecg
        file = OnnxModel.open(model or Alarm.kind, kind=Alarm.kind, input_version=INPUT_VERSION)
        self.trained_on = subjects_trained_on() | set(file.provenance.get("trained_on", ()))
        """The subjects that either the ECG's model or the pleth's has trained on."""

    def answer(self, case: Case) -> Answer:
        """Judge an alarm with its own limit, or else the challenge's, and again with none.

        The detectors see neither the record's name nor any sample after the alarm.
        """
        packets = [
            Packet("", 0, signal.fs, signal.samples, signal.channel)
            for signal in case.signals()
            if self._with_ecg or not is_ecg(signal.channel)
        ]

        def judge(limit: float | None) -> Item:
            at_us = round(case.at_s * 1e6)
            event = alarm_event("", at_us, case.kind, channel=case.channel, limit=limit)
            item = judge_event(event, packets, self._detectors)
            assert item is not None
            return item

        limit = CHALLENGE_LIMITS.get(case.kind) if case.limit is None else case.limit
        return Answer(case, judge(limit), None if limit is None else judge(None))
