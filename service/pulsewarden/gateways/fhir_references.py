"""Resolves an Observation's references to names that stay the same from one request to the next."""

import re
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import unquote

import msgspec

from pulsewarden.gateways.fhir_resources import Identifier, Identity, Reference
from pulsewarden.gateways.measurements import Place
from pulsewarden.gateways.patient_ids import PatientId, is_id
from pulsewarden.gateways.waves import bed_name
from pulsewarden.patients import NOBODY, Authority

_LONGEST = 1000
_SETTING = msgspec.Raw(b'"setting"')
_LITERAL = re.compile(r"(?:(.*)/)?([A-Z][A-Za-z]+)/([^/]+)")
_VERSION = re.compile(r"/_history/[^/]+$")
_WITHOUT_ID = re.compile(r"(?:.*/)?Patient(?:/|\?identifier=)?|#.*")
"""A reference that stops short of its id, or that leads to no contained resource."""
_CONDITIONAL = re.compile(r"(?:[^?]*/)?([A-Z][A-Za-z]+)\?(?:.*&)?identifier=([^&]+).*")


class Target(NamedTuple):
    """What a reference points to, such as a Patient or a Device. Any field may be empty."""

    kind: str
    name: str
    namespace: str
    """An identifier's system, or the server that gave an id."""

    def as_place(self) -> Place:
        words = re.findall(r"\w+", self.namespace)
        full_name = bed_name(words[-1] if words else self.kind, self.name)
        return Place(("fhir", *self), full_name)


class Resolver:
    """Resolves the references of one Observation."""

    def __init__(self, neighbours: Mapping[str, Identity], contained: tuple[Identity, ...]) -> None:
        """`neighbours` are the other resources of the Bundle, by `fullUrl` or as `Type/id`."""
        self._neighbours = neighbours
        self._contained = {f"#{resource.id}": resource for resource in contained}

    def resolve(self, reference: Reference, usual_kind: str = "") -> Target:
        text = reference.reference[-_LONGEST:]
        if match := _CONDITIONAL.fullmatch(text):
            system, _, value = unquote(match[2]).rpartition("|")
            return Target(match[1], value, system)
        if match := _LITERAL.fullmatch(_VERSION.sub("", text)):
            return Target(match[2], match[3], match[1] or "")
        # A `urn:uuid:` is valid for one Bundle only. Used as a name, it would make a new patient
        # each time, so the resource's own identifier is used.
        if found := self._find(reference):
            own = found.identifier if isinstance(found.identifier, tuple) else (found.identifier,)
            identifier = next((each for each in own[:100] if each.value), Identifier(found.id))
            kind = found.resource_type
        else:
            kind = reference.type or usual_kind
            identifier = reference.identifier if reference.identifier.value else Identifier(text)
        return Target(kind, identifier.value[:_LONGEST], identifier.system[:_LONGEST])

    def patient(self, subject: Reference | None) -> PatientId:
        """Whom an Observation is about.

        A subject that is left out, or that is the bed, names no patient. A subject that is a
        device, or a patient without an id, says that nobody is admitted.
        """
        if subject is None:
            return PatientId()
        target = self.resolve(subject, "Patient")
        if target.kind not in ("Patient", "Device"):
            return PatientId()
        # A contained resource's id, such as "p1", is valid only within its Observation.
        is_local = subject.reference == f"#{target.name}"
        is_absent = is_local or not is_id(target.name) or _WITHOUT_ID.fullmatch(target.name)
        if is_absent or target.kind == "Device":
            return PatientId(NOBODY)
        return PatientId(target.name, Authority.of("fhir", universal_name=target.namespace))

    def is_setting(self, device: Reference) -> bool:
        """Whether the reference leads to a DeviceMetric that is a setting, not a measurement."""
        metric = self._find(device)
        return metric is not None and metric.category == _SETTING

    def device(self, reference: Reference) -> Target:
        """Resolve a device. A DeviceMetric gives its Device, if the request says which that is."""
        target = self.resolve(reference, "Device")
        if target.kind == "DeviceMetric" and (metric := self._find(reference)):
            text = metric.source or metric.device
            if len(text) > _LONGEST:
                return target
            try:
                owner = msgspec.json.decode(text, type=Reference)
            except (msgspec.DecodeError, UnicodeDecodeError):
                return target
            if (device := self.resolve(owner, "Device")).name:
                return device
        return target

    def _find(self, reference: Reference) -> Identity | None:
        return self._contained.get(reference.reference) or self._neighbours.get(reference.reference)
