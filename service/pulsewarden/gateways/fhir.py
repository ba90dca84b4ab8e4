"""Reads waves and numerics from FHIR Observations (R4 and R5)."""

from collections.abc import Iterable, Mapping

import numpy as np

from pulsewarden import rfc3339
from pulsewarden.channels import scale_of
from pulsewarden.gateways.advice import skip_unknown
from pulsewarden.gateways.codes import OWN_SYSTEM, Code, channel_of
from pulsewarden.gateways.fhir_references import Resolver, Target
from pulsewarden.gateways.fhir_resources import (
    Bundle,
    BundleEntry,
    CodeableConcept,
    Coding,
    Component,
    Identifier,
    Identity,
    Labels,
    Observation,
    Period,
    Quantity,
    Reference,
    SampledData,
)
from pulsewarden.gateways.measurements import (
    Measurement,
    Sensor,
    Skip,
    Skipped,
    coded,
    digest,
    sender_name,
)
from pulsewarden.gateways.obx import OFF_SCALE_FLAGS, SETTING_METHODS
from pulsewarden.gateways.units import in_stored_unit
from pulsewarden.gateways.waves import (
    MAX_POINTS,
    BadMessage,
    bed_name,
    parse_samples,
    rate_from_period,
)
from pulsewarden.signals import READING_FS, Floats, Packet

__all__ = [
    "CHANNEL_SYSTEM",
    "MDC_SYSTEM",
    "Bundle",
    "BundleEntry",
    "CodeableConcept",
    "Coding",
    "Component",
    "Identifier",
    "Identity",
    "Observation",
    "Period",
    "Quantity",
    "Reference",
    "SampledData",
    "bed_of",
    "explain",
    "is_labelled_test",
    "read_observation",
    "read_packets",
]

MDC_SYSTEM = "urn:iso:std:iso:11073:10101"
CHANNEL_SYSTEM = "urn:pulsewarden:channel"
"""A code system in which the code is a channel's name."""
_SYSTEMS = {
    **dict.fromkeys([MDC_SYSTEM, "urn:oid:2.16.840.1.113883.6.24"], "MDC"),
    **dict.fromkeys(["http://loinc.org", "urn:oid:2.16.840.1.113883.6.1"], "LN"),
    CHANNEL_SYSTEM: OWN_SYSTEM,
    "": "",
}
"""The known code systems, with their names in HL7 v2."""
_INTERVAL_UNITS_MS = {"us": 1e-3, "ms": 1.0, "s": 1e3, "min": 6e4, "h": 3.6e6}
_NOT_MEASURED = ("E", "L", "U")
"""Error, too low and too high. None has a value, so each is a missing sample."""
_WITHDRAWN = ("entered-in-error", "cancelled")
# IEEE 11073's measurement status, as HL7's guides for devices put it into `interpretation`.
_TEST_FLAGS = {"test-data", "demo-data"}
_INVALID_FLAGS = {"invalid", "not-available", "calibration-ongoing"}
_MAX_COMPONENTS = 1000


def read_observation(
    observation: Observation,
    bed: str | None,
    private_codes: Mapping[str, str],
    neighbours: Mapping[str, Identity],
    *,
    caller: str = "",
    is_test: bool = False,
) -> list[Measurement | Skipped]:
    """Read each part of an Observation that holds a value. Raises `BadMessage` for any fault.

    `neighbours` are the other resources of the Bundle. `is_test` says that the Bundle is labelled
    as test data. If `bed` is None, the bed is the Observation's Location, or else its device.
    """
    if len(observation.component) > _MAX_COMPONENTS:
        raise BadMessage("component", len(observation.component), f"at most {_MAX_COMPONENTS}")
    own_flags = _flags(observation)
    resolver = Resolver(neighbours, observation.contained)
    reason_for_all = _reason_to_skip_all(observation, resolver, is_test=is_test)
    site = observation.body_site
    site_name = " ".join([site.text, *(f"{each.code} {each.display}" for each in site.coding[:9])])
    skipped, used = [], []
    for n, part in enumerate((observation, *observation.component)):
        flags = own_flags | _flags(part) if n else own_flags
        sampled = part.value_sampled_data
        flagged = bool(flags & _INVALID_FLAGS or part.data_absent_reason)
        has_value = sampled is not None or part.value_quantity is not None
        if not (has_value or part.data_absent_reason) and (n or observation.component):
            continue
        # An absent value does not show whether it would have been a wave or a number.
        forms = [sampled is not None] if has_value else [False, True] if flagged else []
        codes = _codes(part, private_codes)
        found = (channel_of(codes, private_codes, is_array=form, site=site_name) for form in forms)
        if not (channel := next(filter(None, found), None)):
            skipped.append(_skip_unused(part, flagged=flagged))
        elif reason := reason_for_all or _reason_to_skip(part, flags, flagged=flagged):
            skipped.append(Skipped(reason, channel))
        else:
            used.append((f"component[{n - 1}]." if n else "", part, channel, flagged))
    if not used:
        return [*skipped]

    patient, authority = resolver.patient(observation.subject)
    device = resolver.device(observation.device)
    place = None
    if not bed:
        if not (home := _home(observation, resolver)):
            raise BadMessage("device", None, "a Device, a Location in `focus`, or a bed in the URL")
        bed, place = bed_name(home.name), home.as_place()
    sender = sender_name("fhir", caller, device.name)
    probe = digest((*device, *(each.code for each in site.coding), site.text))
    metric = resolver.resolve(observation.device).name
    start_us, span_s = _read_times(observation)

    measurements = []
    for path, part, channel, flagged in used:
        if part.value_sampled_data:
            samples, fs = _read_wave(f"{path}valueSampledData", part.value_sampled_data, span_s)
            if not flagged:
                field = f"{path}valueSampledData.origin.code"
                samples = in_stored_unit(samples, channel, _units(part), field)
        else:
            value = _read_quantity(f"{path}valueQuantity", part.value_quantity, channel)
            samples, fs = np.array([value]), READING_FS
        if flagged:
            samples[:] = np.nan
        packet = Packet(bed, start_us, fs, samples, channel, patient, sender)
        sensor = Sensor(probe, digest((metric, coded(*_first_code(part)))))
        measurements.append(Measurement(packet, place, sensor, flagged, authority))
    return [*measurements, *skipped]


def read_packets(
    observation: Observation,
    bed: str | None,
    private_codes: Mapping[str, str],
    neighbours: Mapping[str, Identity],
) -> list[Packet]:
    """The packets of a single Observation, under their beds' short names."""
    findings = read_observation(observation, bed, private_codes, neighbours)
    return [finding.packet for finding in findings if isinstance(finding, Measurement)]


def bed_of(observation: Observation, neighbours: Mapping[str, Identity]) -> str:
    """The short name of the bed that an Observation comes from. Empty if it names none."""
    home = _home(observation, Resolver(neighbours, observation.contained))
    return bed_name(home.name) if home else ""


def is_labelled_test(meta: Labels) -> bool:
    return any(label.code == "HTEST" for label in meta.security)


def explain(skipped: Skipped, observation: Observation) -> BadMessage:
    """Say why a part was skipped, in the form of an error."""
    match skipped.reason:
        case Skip.TEST_SIGNAL:
            return BadMessage("meta.security", "test or demo data", "a patient's own signal")
        case Skip.WITHDRAWN:
            return BadMessage("status", observation.status, "an Observation that is not withdrawn")
        case Skip.INVALID:
            return BadMessage(
                skipped.code, "absent or invalid", "a value that the device stands by"
            )
        case Skip.OFF_SCALE:
            return BadMessage(skipped.code, "off the device's scale", "a value, not a bound")
        case Skip.SETTING:
            return BadMessage(skipped.code, "a setting", "a measurement")
    parts = (observation, *observation.component)
    if not any(part.value_sampled_data or part.value_quantity for part in parts):
        return BadMessage("valueSampledData", None, "the samples of a wave, or a valueQuantity")
    example = "150452 (pleth)" if skipped.reason is Skip.UNKNOWN_CODE else "150456 (spo2)"
    accepted = f"a known code, such as {example} in {MDC_SYSTEM}; see --channel-codes"
    return BadMessage("code", skipped.code.partition("^")[0] or None, accepted)


def _home(observation: Observation, resolver: Resolver) -> Target | None:
    """What stands for the Observation's bed: its Location, or else its device."""
    about = map(resolver.resolve, (*observation.focus, observation.subject or Reference()))
    locations = (each for each in about if each.kind == "Location" and each.name)
    home = next(locations, None) or resolver.device(observation.device)
    return home if home.name and home.kind in ("Location", "Device", "DeviceMetric") else None


def _flags(part: Component) -> set[str]:
    given = part.interpretation
    concepts: Iterable[CodeableConcept] = given if isinstance(given, tuple) else (given,)
    codes = {coding.code for concept in concepts for coding in concept.coding}
    return codes & (_TEST_FLAGS | _INVALID_FLAGS | OFF_SCALE_FLAGS)


def _reason_to_skip_all(
    observation: Observation, resolver: Resolver, *, is_test: bool
) -> Skip | None:
    if is_test or is_labelled_test(observation.meta):
        return Skip.TEST_SIGNAL
    if observation.status in _WITHDRAWN:
        return Skip.WITHDRAWN
    methods = (coding.code.upper() for coding in observation.method.coding)
    is_setting = resolver.is_setting(observation.device) or not SETTING_METHODS.isdisjoint(methods)
    return Skip.SETTING if is_setting else None


def _reason_to_skip(part: Component, flags: set[str], *, flagged: bool) -> Skip | None:
    if flags & _TEST_FLAGS:
        return Skip.TEST_SIGNAL
    if sampled := part.value_sampled_data:
        # An invalid wave that has samples is stored as missing, which keeps its time accounted for.
        return Skip.INVALID if flagged and not sampled.data.strip() else None
    return Skip.INVALID if flagged else Skip.OFF_SCALE if flags & OFF_SCALE_FLAGS else None


def _skip_unused(part: Component, *, flagged: bool) -> Skipped:
    """The skip of a part that has no channel."""
    if flagged:
        return Skipped(Skip.INVALID, coded(*_first_code(part)))
    is_array = part.value_sampled_data is not None
    skipped = skip_unknown(_first_code(part), _units(part), is_array=is_array)
    # The first of several codings is the most general one, so mapping it would map too much.
    is_general = len(part.code.coding) > 1
    return skipped._replace(likely=None) if is_general else skipped


def _first_code(part: Component) -> Code:
    first = next(iter(part.code.coding), Coding(display=part.code.text))
    return Code(first.code, first.display, first.system)


def _codes(part: Component, private_codes: Mapping[str, str]) -> list[Code]:
    """A number means something else in an unknown code system, so only its name is kept."""
    return [
        Code(
            coding.code if coding.system in _SYSTEMS or coding.code in private_codes else "",
            coding.display,
            _SYSTEMS.get(coding.system, ""),
        )
        for coding in part.code.coding or (Coding(display=part.code.text),)
    ]


def _units(part: Component) -> tuple[str, str]:
    """The code and the name of a value's unit. A wave has them in its `origin`."""
    sampled = part.value_sampled_data
    quantity = sampled.origin if sampled else part.value_quantity or Quantity()
    return quantity.code, quantity.unit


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
        return rfc3339.parse_us(text)
    except ValueError:
        raise BadMessage(field, text, "a time with a zone, as in 2026-01-01T08:00:00Z") from None


def _read_quantity(path: str, quantity: Quantity | None, channel: str) -> float:
    if quantity is None or quantity.value is None:
        raise BadMessage(f"{path}.value", None, "a number, or else a dataAbsentReason")
    if quantity.comparator:
        raise BadMessage(f"{path}.comparator", quantity.comparator, "a value, not a bound")
    if not (scale := scale_of(channel)):
        return quantity.value
    if (value := scale.convert(quantity.value, quantity.code or quantity.unit)) is None:
        field = "code" if quantity.code else "unit"
        accepted = f"a unit of {channel}, such as {scale.unit}"
        raise BadMessage(f"{path}.{field}", quantity.code or quantity.unit, accepted)
    if not scale.allows(value):
        raise BadMessage(f"{path}.value", quantity.value, scale.accepted)
    return value


def _read_wave(path: str, sampled: SampledData, span_s: float | None) -> tuple[Floats, float]:
    """Its samples and their rate."""
    if sampled.dimensions != 1:
        raise BadMessage(f"{path}.dimensions", sampled.dimensions, "1: a component for each wave")
    if not sampled.factor:
        raise BadMessage(f"{path}.factor", sampled.factor, "a number other than 0")
    if not (points := sampled.data.split(maxsplit=MAX_POINTS)):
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
        samples += sampled.origin.value or 0.0
    return samples, float(rate_from_period(period_ms, len(samples), span_s))
