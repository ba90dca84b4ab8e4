"""A monitor's alarm as an input of its bed. Every way in makes its alarms here."""

from typing import get_args

from pulsewarden.signals import BedEvent
from pulsewarden.verdicts import AlarmType

ALARM = "alarm"
"""The name of an alarm's event."""
ALARM_TYPES: tuple[str, ...] = get_args(AlarmType)


def alarm_event(
    bed: str,
    time_us: int,
    alarm_type: str,
    *,
    channel: str | None = None,
    limit: float | None = None,
    alarm_id: str | None = None,
    patient: str | None = None,
    sender: str | None = None,
) -> BedEvent:
    """One alarm as an event. The same alarm is the same event by any way in, so it is stored once.

    Args:
        bed: The bed's name.
        time_us: When the alarm began, in microseconds since 1970 UTC.
        alarm_type: One of `ALARM_TYPES`.
        channel: The number that crossed a limit, such as "spo2".
        limit: That limit, in the channel's stored unit.
        alarm_id: The sender's name for the alarm. Its updates repeat that name.
        patient: An opaque id, as on packets.
        sender: Who sent it.

    >>> alarm_event("picu-7", 0, "low", channel="spo2", limit=88).details
    {'type': 'low', 'channel': 'spo2', 'limit': 88.0, 'id': None}
    """
    number = None if limit is None else float(limit)
    details = {"type": alarm_type, "channel": channel, "limit": number, "id": alarm_id}
    return BedEvent(bed, time_us, ALARM, details, patient, sender)
