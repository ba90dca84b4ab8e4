"""Judges a recording's alarms, each from the signal just before it, as the service does."""

from collections.abc import Iterator, Sequence

from pulsewarden.alarm_events import alarm_event
from pulsewarden.detectors.event_detector import EventDetector
from pulsewarden.engine.excerpts import judge_event
from pulsewarden.recordings import Signal
from pulsewarden.scoring.alarm_table import RecordedAlarm
from pulsewarden.scoring.detectors import Detectors
from pulsewarden.scoring.errors import InputError
from pulsewarden.scoring.packets import BED, between, packets_of
from pulsewarden.verdicts import Item

_PAST_THE_END_S = 1.0
"""A recording is often cut at its alarm, whose time may be rounded up to a whole second."""


def judge_alarms(
    alarms: Sequence[RecordedAlarm], signals: Sequence[Signal], detectors: Detectors
) -> Iterator[Item]:
    """One item for each alarm, in order of time. Only one alarm's excerpt is in memory at once.

    Raises `InputError` at once if any alarm lies outside the recording.
    """
    duration_s = max((signal.duration_s for signal in signals), default=0.0)
    for alarm in alarms:
        if alarm.time_s > duration_s + _PAST_THE_END_S:
            raise InputError(
                f"{alarm.where}: the alarm at {alarm.time_s:.12g} s is outside the recording, "
                f"which ends at {round(duration_s, 3):.12g} s. time_s counts seconds from its start"
            )
    in_order = sorted(alarms, key=lambda alarm: alarm.time_s)
    return (_judge(alarm, signals, detectors) for alarm in in_order)


def _judge(alarm: RecordedAlarm, signals: Sequence[Signal], detectors: Detectors) -> Item:
    detector = detectors[-1]
    assert isinstance(detector, EventDetector)
    time_us = round(alarm.time_s * 1e6)
    event = alarm_event(
        BED, time_us, alarm.type, channel=alarm.channel, limit=alarm.limit, alarm_id=alarm.id
    )
    parts = (between(s, alarm.time_s - detector.looks_back_s, alarm.time_s) for s in signals)
    item = judge_event(event, (p for part in parts for p in packets_of(part, BED)), detectors)
    assert item is not None
    return item
