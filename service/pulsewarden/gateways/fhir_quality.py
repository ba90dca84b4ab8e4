"""Verdicts as FHIR R4 Observations."""

import uuid
from collections.abc import Iterator
from typing import Any

from pulsewarden import rfc3339
from pulsewarden.channels import scale_of
from pulsewarden.item_fields import fields_of
from pulsewarden.verdicts import Alarm, Item, TrendSample

_SYSTEM = "urn:pulsewarden"
_UCUM = "http://unitsofmeasure.org"
_IN_THE_OBSERVATION_ITSELF = {"start_s", "end_s", "verdict", "model"}


def write_entry(
    bed: str, item: Item, stay: str | None = None, *, backfilled: bool = False
) -> dict[str, Any]:
    """An item as an entry of a searchset Bundle.

    The same item always gets the same id. A backfilled item that replaces it gets another id.
    """
    name = f"{_SYSTEM}:{bed}/{item.kind}/{getattr(item, 'channel', '')}/{item.start_s:.3f}"
    if isinstance(item, Alarm):  # Several alarms may begin at one instant.
        name += f"/{item.type}/{item.id}/{item.limit}"
    identity = uuid.uuid5(uuid.NAMESPACE_URL, name + "/backfilled" * backfilled)
    observation = {
        "resourceType": "Observation",
        "id": str(identity),
        "status": "final",
        "code": _concept("kind", item.kind) | {"text": item.title},
        "focus": [{"type": "Location", "identifier": {"value": bed}}],
        "effectivePeriod": {"start": _time(item.start_s), "end": _time(item.end_s)},
        "valueCodeableConcept": _concept("verdict", item.verdict.value),
        "method": {"text": item.model},
    }
    if stay:
        observation["encounter"] = {"identifier": {"system": f"{_SYSTEM}:stay", "value": stay}}
    # FHIR allows neither null nor an empty list.
    if components := list(_components(item, backfilled)):
        observation["component"] = components
    return {"fullUrl": identity.urn, "resource": observation, "search": {"mode": "match"}}


def _components(item: Item, backfilled: bool) -> Iterator[dict[str, Any]]:
    for field in fields_of(type(item)):
        value, unit = getattr(item, field.name), field.about.unit
        if field.name in _IN_THE_OBSERVATION_ITSELF or value is None or value == "":
            continue
        if (field.name, value) == ("basis", "series"):  # the default is left out
            continue
        # A trend that came as packets may be in any scale. The unit is known only for a reading
        # that was judged against a waveform.
        if isinstance(item, TrendSample) and field.name == "value" and item.basis != "series":
            scale = scale_of(item.channel)
            unit = scale.unit if scale else None
        if isinstance(item, Alarm) and field.name == "limit":
            scale = scale_of("hr" if item.type.endswith("cardia") else item.channel or "")
            unit = scale.unit if scale else None
        given = {"valueDateTime": _time(value)} if field.about.is_time else _value(value, unit)
        yield {"code": _concept("field", field.api_name), **given}
    if backfilled:
        yield {"code": _concept("field", "backfilled"), "valueBoolean": True}


def _value(value: Any, unit: str | None) -> dict[str, Any]:
    if isinstance(value, bool):
        return {"valueBoolean": value}
    if isinstance(value, str):
        return {"valueString": value}
    coded = {"unit": unit, "system": _UCUM, "code": unit} if unit else {}
    return {"valueQuantity": {"value": value, **coded}}


def _concept(system: str, code: str) -> dict[str, Any]:
    return {"coding": [{"system": f"{_SYSTEM}:{system}", "code": code}]}


def _time(time_s: float) -> str:
    return rfc3339.format_us(round(time_s * 1000) * 1000, "milliseconds")
