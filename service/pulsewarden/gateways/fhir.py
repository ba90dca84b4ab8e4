"""Waveforms in FHIR Observations (R4 and R5), as packets."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Annotated

import numpy as np
from msgspec import Meta, Raw, Struct

from pulsewarden.gateways.waves import (
    BadMessage,
    bed_name,
    find_channel,
    parse_samples,
    rate_from_period,
)
from pulsewarden.signals import Packet

MDC_SYSTEM = "urn:iso:std:iso:11073:10101"
CHANNEL_SYSTEM = "urn:pulsewarden:channel"
"""A code system in which the code is a channel's name."""
_MDC_SYSTEMS = (MDC_SYSTEM, "urn:oid:2.16.840.1.113883.6.24", "")
_INTERVAL_UNITS_MS = {"us": 1e-3, "ms": 1.0, "s": 1e3, "min": 6e4, "h": 3.6e6}
_NOT_MEASURED = ("E", "L", "U")
"""Error, too low and too high. None has a value, so each is a missing sample."""
_WITHDRAWN = ("entered-in-error", "cancelled")
_REFERENCE = re.compile(r"(?:^|/)([A-Z][A-Za-z]+)/([^/]+)(?:/_history/[^/]+)?$")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class _Element(Struct, rename="camel", frozen=True, gc=False):
    """Only the fields that are read are declared. Names and birth dates are never decoded."""


class Coding(_Element, frozen=True):
    system: str = ""
    code: str = ""
    display: str = ""


class CodeableConcept(_Element, frozen=True):
    coding: tuple[Coding, ...] = ()
    text: str = ""


class Identifier(_Element, frozen=True):
    value: str = ""


class Reference(_Element, frozen=True):
    reference: str = ""
    type: str = ""
    identifier: Identifier = Identifier()


class Quantity(_Element, frozen=True):
    value: float = 0.0


class Period(_Element, frozen=True):
    start: str = ""
    end: str = ""


class SampledData(_Element, frozen=True):
    """A sample is `origin` + `factor` x point."""

    data: Annotated[str, Meta(description="Points between spaces. E, L and U are missing.")] = ""
    origin: Quantity = Quantity()
    factor: float = 1.0
    period: Annotated[float | None, Meta(description="R4: milliseconds between points.")] = None
    interval: Annotated[float | None, Meta(description="R5, with `intervalUnit`.")] = None
    interval_unit: str = ""
    dimensions: int = 1


class Component(_Element, frozen=True):
    code: CodeableConcept = CodeableConcept()
    value_sampled_data: SampledData | None = None


class Identity(_Element, frozen=True):
    """What is read of any resource."""

    resource_type: str
    id: str = ""
    identifier: tuple[Identifier, ...] | Identifier = ()


class Observation(Component, frozen=True):
    """A FHIR Observation with SampledData, in itself or in its components."""

    resource_type: str = "Observation"
    status: str = ""
    subject: Reference = Reference()
    focus: tuple[Reference, ...] = ()
    device: Reference = Reference()
    effective_date_time: str = ""
    effective_instant: str = ""
    effective_period: Period = Period()
    component: tuple[Component, ...] = ()
    contained: tuple[Identity, ...] = ()


class Entry(Struct, rename="camel"):
    full_url: str = ""
    resource: Raw = Raw(b"null")


class Bundle(Struct):
    type: str = ""
    entry: list[Entry] = []


def read_packets(
    observation: Observation,
    bed: str | None,
    private_codes: Mapping[str, str],
    neighbours: Mapping[str, Identity],
) -> list[Packet]:
    """A packet for each wave that the service uses.

    `neighbours` are the other resources of the Bundle, by `fullUrl`. Without `bed`, it is the
    Location that the Observation is about, or else its device.
    """
    parts = [
        ("", observation),
        *((f"component[{n}].", c) for n, c in enumerate(observation.component)),
    ]
    waves = [
        (f"{path}valueSampledData", channel, part.value_sampled_data)
        for path, part in parts
        if part.value_sampled_data and (channel := _channel(part.code, private_codes))
    ]
    if not waves or observation.status in _WITHDRAWN:
        return []
    contained = {f"#{resource.id}": resource for resource in observation.contained}

    def find(kind: str, references: Sequence[Reference], usual: str) -> str | None:
        found = (
            _resolve(r, contained.get(r.reference) or neighbours.get(r.reference))
            for r in references
        )
        return next(
            (name for its_kind, name in found if name and (its_kind or usual) == kind), None
        )

    patient = find("Patient", [observation.subject], "Patient")
    place = find("Location", [*observation.focus, observation.subject], "")
    bed = bed or bed_name(place or find("Device", [observation.device], "Device") or "")
    if not bed:
        raise BadMessage("device", None, "a Device, a Location in `focus`, or a bed in the URL")
    start_us, span_s = _read_times(observation)
    return [_to_packet(*wave, bed, patient, start_us, span_s) for wave in waves]


def explain_unused(observation: Observation) -> BadMessage:
    """Why `read_packets` found nothing in an Observation."""
    if observation.status in _WITHDRAWN:
        return BadMessage("status", observation.status, "an Observation that is not withdrawn")
    for part in (observation, *observation.component):
        if part.value_sampled_data:
            code = part.code.coding[0].code if part.code.coding else None
            accepted = f"a known wave, such as 150452 (pleth) in {MDC_SYSTEM}; see --channel-codes"
            return BadMessage("code", code, accepted)
    return BadMessage("valueSampledData", None, "the samples of a wave")


def _channel(code: CodeableConcept, private_codes: Mapping[str, str]) -> str | None:
    for coding in code.coding:
        if coding.system == CHANNEL_SYSTEM:
            return coding.code
        if coding.code in private_codes:
            return private_codes[coding.code]
        # In another system, the same number is another thing.
        number = coding.code if coding.system in _MDC_SYSTEMS else ""
        if channel := find_channel(number, coding.display, private_codes):
            return channel
    return None if code.coding else find_channel("", code.text, private_codes)


def _resolve(reference: Reference, target: Identity | None) -> tuple[str, str]:
    """The type and a lasting name of what is referred to. Either may be empty."""
    if match := _REFERENCE.search(reference.reference[-300:]):
        return match[1], match[2]
    # A `urn:uuid:` lasts for one Bundle only, and as a name would make a new patient each time.
    if target:
        own = target.identifier if isinstance(target.identifier, tuple) else (target.identifier,)
        return target.resource_type, next((i.value for i in own if i.value), target.id)
    return reference.type, reference.identifier.value or reference.reference


def _read_times(observation: Observation) -> tuple[int, float | None]:
    period = observation.effective_period
    if not period.start:
        text = observation.effective_date_time or observation.effective_instant
        return _parse_time_us(text, "effectiveDateTime"), None
    start_us = _parse_time_us(period.start, "effectivePeriod.start")
    end_us = _parse_time_us(period.end, "effectivePeriod.end") if period.end else start_us
    return start_us, max(0, end_us - start_us) / 1e6 or None


def _parse_time_us(text: str, field: str) -> int:
    try:
        return (datetime.fromisoformat(text) - _EPOCH) // timedelta(microseconds=1)
    except (ValueError, TypeError):  # The latter, if it has no zone.
        raise BadMessage(field, text, "a time with a zone, as in 2026-01-01T08:00:00Z") from None


def _to_packet(
    path: str,
    channel: str,
    sampled: SampledData,
    bed: str,
    patient: str | None,
    start_us: int,
    span_s: float | None,
) -> Packet:
    if sampled.dimensions != 1:
        raise BadMessage(f"{path}.dimensions", sampled.dimensions, "1: a component for each wave")
    if not sampled.factor:
        raise BadMessage(f"{path}.factor", sampled.factor, "a number other than 0")
    if not (points := sampled.data.split()):
        raise BadMessage(f"{path}.data", None, "numbers between spaces")
    period_ms = sampled.period
    if period_ms is None and sampled.interval is not None:
        if sampled.interval_unit not in _INTERVAL_UNITS_MS:
            accepted = f"one of {', '.join(_INTERVAL_UNITS_MS)}"
            raise BadMessage(f"{path}.intervalUnit", sampled.interval_unit, accepted)
        period_ms = sampled.interval * _INTERVAL_UNITS_MS[sampled.interval_unit]
    if period_ms is None or period_ms <= 0:
        raise BadMessage(f"{path}.period", period_ms, "the milliseconds between samples, above 0")
    with np.errstate(over="ignore"):
        samples = parse_samples(points, _NOT_MEASURED, f"{path}.data") * sampled.factor
        samples += sampled.origin.value
    fs = float(rate_from_period(period_ms, len(samples), span_s))
    return Packet(bed, start_us, fs, samples, channel, patient)
