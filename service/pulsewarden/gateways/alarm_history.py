"""Tells a new alarm from a further message about an earlier one.

A later message names its alarm in OBR-29. Mindray omits OBR-29, so such a message is matched on
its event and its source. A message about an alarm that is still active, but whose start was never
heard, is that alarm's first. Without that rule, an alarm would be lost with its first message.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from msgspec.structs import replace

from pulsewarden.gateways.measurements import AlarmReport, Phase, digest
from pulsewarden.signals import BedEvent

_REMEMBERED = 64
_RESTART_US = 120_000_000
"""A start that repeats an active alarm's id after this much silence is a new alarm."""


class KnownAlarm(NamedTuple):
    """What is remembered of an alarm. All its texts are digests. It is stored by position."""

    first_report: str
    id: str
    condition: str
    source: str
    onset_us: int
    heard_us: int
    """The time in its newest message."""
    has_ended: bool = False
    is_id_reused: bool = False
    """Whether an earlier alarm had its id. Some senders count from 1 again, or never count."""


AlarmHistory: TypeAlias = tuple[KnownAlarm, ...]
"""One bed's newest alarms, in the order in which they were heard."""


def follow(history: AlarmHistory, report: AlarmReport) -> tuple[AlarmHistory, BedEvent | None]:
    """Add a report to a bed's history. Also return the event to store, if the report has one.

    A copy of an alarm's first report gives the same event again, because storing that event may
    have failed. The store drops the copy otherwise.
    """
    heard = _summarise(report)
    for known in history:
        if known.first_report == heard.first_report:
            return history, _event(report, known)
    if earlier := _earlier(history, heard, report):
        updated = earlier._replace(
            heard_us=max(earlier.heard_us, heard.heard_us),
            has_ended=earlier.has_ended or report.phase is Phase.END,
        )
        return tuple(updated if known is earlier else known for known in history), None
    if report.phase not in (Phase.START, Phase.ONGOING):
        return history, None
    heard = heard._replace(is_id_reused=bool(_with_id(history, heard)))
    return _trimmed((*history, heard)), _event(report, heard)


def _summarise(report: AlarmReport) -> KnownAlarm:
    event = report.event
    alarm_id, channel = event.details["id"], event.details["channel"]
    whole = event.start_us, event.details, event.patient, event.sender, report.condition
    return KnownAlarm(
        first_report=digest((repr(whole), report.source, report.phase.name)),
        id=digest((str(alarm_id),)) if alarm_id else "",
        condition=digest((report.condition,)),
        source=digest((report.source, str(channel))) if report.source else "",
        onset_us=event.start_us,
        heard_us=event.start_us,
    )


def _earlier(history: AlarmHistory, heard: KnownAlarm, report: AlarmReport) -> KnownAlarm | None:
    """The known alarm that a report is about, if there is one."""
    alike = [
        known
        for known in history
        if known.condition == heard.condition and heard.source in ("", known.source)
    ]
    time_us = heard.onset_us
    if simultaneous := [known for known in alike if known.onset_us == time_us]:
        return simultaneous[-1]
    if report.phase is Phase.START:
        known = _current(_with_id(alike, heard), time_us)
        if known is None or time_us < known.onset_us - _RESTART_US:
            return None
        return known if time_us < known.heard_us + (0 if known.has_ended else _RESTART_US) else None
    if report.is_linked:
        return _current(_with_id(alike, heard) or _with_id(history, heard), time_us)
    known = _current(alike or _with_id(history, heard), time_us)
    is_over = known and known.has_ended and time_us > known.heard_us
    return None if is_over and not _with_id([known] if known else [], heard) else known


def _with_id(alarms: Sequence[KnownAlarm], heard: KnownAlarm) -> list[KnownAlarm]:
    return [known for known in alarms if known.id == heard.id != ""]


def _current(alarms: Sequence[KnownAlarm], time_us: int) -> KnownAlarm | None:
    """The last of the alarms that had begun by a time. If a clock stepped back, the last of all."""
    begun = [known for known in alarms if known.onset_us <= time_us]
    return next(reversed(begun or alarms), None)


def _trimmed(history: AlarmHistory) -> AlarmHistory:
    """Forget one alarm if there are too many. An alarm that goes on outlasts many brief ones."""
    if len(history) <= _REMEMBERED:
        return history
    oldest = min(history[: _REMEMBERED // 2], key=lambda each: (not each.has_ended, each.heard_us))
    return tuple(known for known in history if known is not oldest)


def _event(report: AlarmReport, known: KnownAlarm) -> BedEvent:
    """The engine drops an alarm with a recent id, so a reused id gets the time added."""
    event = report.event
    if not known.is_id_reused:
        return event
    alarm_id = f"{event.details['id']!s:.200}@{known.onset_us // 1000}"
    return replace(event, details=event.details | {"id": alarm_id})
