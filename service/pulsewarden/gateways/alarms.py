"""Reads what an HL7 v2 ORU^R40 message (IHE PCD-04) says of an alarm.

A monitor sends several messages about one alarm. Each becomes an `AlarmReport`, and
`alarm_history.py` then decides which report is a new alarm.
"""

import re
from collections.abc import Iterator, Mapping

from pulsewarden.alarm_events import alarm_event
from pulsewarden.channels import scale_of
from pulsewarden.gateways import obx
from pulsewarden.gateways.alarm_codes import (
    ANY_ALARM,
    DESATURATION,
    HEARTBEAT,
    code_in,
    event_of,
    is_event,
    type_of,
)
from pulsewarden.gateways.alarm_rows import Facet, find_facets
from pulsewarden.gateways.codes import Code, channel_of, codes_in
from pulsewarden.gateways.hl7 import Hl7Segment, Message
from pulsewarden.gateways.local_times import LocalTimes
from pulsewarden.gateways.measurements import AlarmReport, Finding, Phase, Skip, Skipped, coded
from pulsewarden.gateways.origins import Origins
from pulsewarden.gateways.oru_orders import Order, find_orders
from pulsewarden.gateways.waves import BadMessage
from pulsewarden.verdicts import AlarmType

_PHASES = {
    **dict.fromkeys(["start", "startonly", "tpoint"], Phase.START),
    **dict.fromkeys(["continue", "present", "update", "escalate", "deescalate"], Phase.ONGOING),
    **dict.fromkeys(["inactivate", "inactivation", "acknowledged"], Phase.ONGOING),
    **dict.fromkeys(["end", "stop", "reset"], Phase.END),
}
_STATES = {"inactive": Phase.END, "off": Phase.END, "latched": Phase.LATCHED}
_TECHNICAL = "ST"
_NUMBER = r"\s*([-+]?\d{1,9}(?:\.\d{1,9})?)\s*"
_RANGE = re.compile(rf"{_NUMBER}(?:-|to){_NUMBER}", re.ASCII)
_BOUND = re.compile(rf"([<>])=?{_NUMBER}", re.ASCII)
_LIMIT_SIDES = {"low": ">", "bradycardia": ">", "high": "<", "tachycardia": "<"}
"""OBX-7 gives the normal range. So `>98` is the limit of a low alarm."""
_MAX_ALARMS = 100


def read_alarms(
    message: Message, times: LocalTimes, private_codes: Mapping[str, str]
) -> Iterator[Finding]:
    """A report, a skip or a fault for each OBR segment of the message. There is usually one."""
    orders = list(find_orders(message))
    if len(orders) > _MAX_ALARMS:
        raise BadMessage("OBR", "too many alarms", f"at most {_MAX_ALARMS} a message")
    origins = Origins(message.header, orders)
    for order in orders or [Order()]:
        try:
            yield _read_alarm(message, order, origins, times, private_codes)
        except BadMessage as fault:
            yield fault


def _read_alarm(
    message: Message, order: Order, origins: Origins, times: LocalTimes, private: Mapping[str, str]
) -> AlarmReport | Skipped:
    title = code_in(order.request, 4) if order.request else Code()
    if not is_event(title) and any(row.text(2) == "NA" for row in order.rows):
        # Some senders use R40 for the strip of signal that goes with an alarm.
        return Skipped(Skip.UNUSED_MESSAGE, coded("ORU", "R40", ""))
    facets = find_facets(order.rows)
    event = _event(facets.get(Facet.EVENT), title)
    if event == HEARTBEAT:
        return Skipped(Skip.UNUSED_MESSAGE, "heartbeat")
    row, source = facets[Facet.EVENT], facets.get(Facet.SOURCE)
    if message.is_test or any(map(obx.is_test, order.rows)):
        return Skipped(Skip.TEST_SIGNAL, "alarm")
    if obx.is_withdrawn(row):
        return Skipped(Skip.WITHDRAWN, "alarm")

    source_codes = _source_codes(row, source)
    site = obx.site(source) if source else ""
    channel = channel_of(source_codes, private, is_array=False, site=site)
    alarm_type = type_of(event)
    # A battery, too, can be low. Nothing in the patient's signals bears on that.
    if alarm_type in ("low", "high", "other") and _is_technical(facets, channel):
        alarm_type, channel = "other", None
    elif event == DESATURATION:
        channel = channel or "spo2"

    origin = origins.of(order, source if source and source.text(18) else row)
    parent_id, own_id = _ids(order.request)
    alarm = alarm_event(
        origin.bed,
        _time_us(order, row, source, times),
        alarm_type,
        channel=channel,
        limit=_limit(source, alarm_type, channel) if source and channel else None,
        alarm_id=parent_id or own_id or None,
        patient=order.patient.value,
        sender=origin.sender,
    )
    return AlarmReport(
        alarm,
        origin.place,
        order.patient.authority,
        origin.probe_of(source or row),
        condition=event,
        source=next((code.code or code.name for code in source_codes), ""),
        phase=_phase(facets, is_linked=parent_id not in ("", own_id)),
        is_linked=bool(parent_id),
    )


def _event(row: Hl7Segment | None, title: Code) -> str:
    """The event, which is in OBX-3, or in OBX-5 if OBX-3 only says that this is an alarm."""
    if event_of(title) == HEARTBEAT:
        return HEARTBEAT
    if row is None:
        raise BadMessage("the alarm's event", None, "an OBX row such as 196670^MDC_EVT_LO^MDC")
    code, value = code_in(row, 3), code_in(row, 5)
    if event_of(code) == ANY_ALARM or (not is_event(code) and is_event(value)):
        field, code = "OBX-5", value
    else:
        field = "OBX-3"
    if not (event := event_of(code)):
        raise BadMessage(f"{field} (the alarm's event)", None, "a code such as 196670^MDC_EVT_LO")
    return event


def _source_codes(event: Hl7Segment, source: Hl7Segment | None) -> list[Code]:
    """The codes of what the alarm is about. Some senders give them as the event's value."""
    if source:
        return codes_in(source, 5 if _is_attribute(source) else 3)
    value = codes_in(event, 5)
    return value if value[0].system and not any(map(is_event, value)) else []


def _is_attribute(source: Hl7Segment) -> bool:
    """Whether the source's row is no measurement, but names a part of the device."""
    return source.text(3) == "68480" or source.text(3, 2).upper().endswith("_SOURCE")


def _is_technical(facets: Mapping[Facet, Hl7Segment], channel: str | None) -> bool:
    kinds = obx.flags(facets[Facet.EVENT]) | {_word(facets.get(Facet.KIND)).upper()}
    source = facets.get(Facet.SOURCE)
    return _TECHNICAL in kinds or bool(source and _is_attribute(source) and not channel)


def _ids(request: Hl7Segment | None) -> tuple[str, str]:
    """The id of the alarm's first message, if this one repeats it, and this message's own."""
    if request is None:
        return "", ""
    return request.text(29, 2), request.text(3)


def _phase(facets: Mapping[Facet, Hl7Segment], *, is_linked: bool) -> Phase:
    word, by_state = _word(facets.get(Facet.PHASE)), _STATES.get(_word(facets.get(Facet.STATE)))
    if not word:
        return by_state or (Phase.ONGOING if is_linked else Phase.START)
    if (phase := _PHASES.get(word)) is None:
        accepted = "start, continue, update, escalate, deescalate, end or reset"
        raise BadMessage("OBX-5 (the alarm's phase)", facets[Facet.PHASE].text(5), accepted)
    return by_state if by_state and phase is Phase.ONGOING else phase


def _word(row: Hl7Segment | None) -> str:
    """A row's value in lower case, without punctuation: `De-escalate` is `deescalate`."""
    if row is None:
        return ""
    code, name = row.text(5), row.text(5, 2)
    word = name if name and not code[:1].isalpha() else code  # as in `1^Start`
    return re.sub(r"[\W_]", "", word).lower()


def _time_us(order: Order, event: Hl7Segment, source: Hl7Segment | None, times: LocalTimes) -> int:
    """OBR-7 is when the message was made, so it serves only if no row has a time."""
    if stamp := event.text(14) or (source and source.text(14)):
        return times.parse_us(stamp, "OBX-14 (the alarm's time)")
    return times.parse_us(order.time(7), "OBR-7" if order.time(7) else "OBX-14 (the alarm's time)")


def _limit(source: Hl7Segment, alarm_type: AlarmType, channel: str) -> float | None:
    """The limit that was crossed, in the channel's unit. An alarm stands without one."""
    text, bounds = source.text(7), {}
    if match := _RANGE.fullmatch(text):
        bounds = {">": float(match[1]), "<": float(match[2])}
    elif match := _BOUND.fullmatch(text):
        bounds = {match[1]: float(match[2])}
    limit = bounds.get(_LIMIT_SIDES.get(alarm_type, ""))
    if limit is None or (scale := scale_of(channel)) is None:
        return limit
    limit = scale.convert(limit, *obx.units(source))
    return limit if limit is not None and scale.allows(limit) else None
