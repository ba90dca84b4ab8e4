"""The parts of FHIR's resources (R4 and R5) that are read.

The OpenAPI document shows these classes under their names, so the names must stay.
"""

from typing import Annotated

from msgspec import Meta, Raw, Struct, field


class _Element(Struct, rename="camel", frozen=True, gc=False):
    """Only the fields that are read are declared. Names and birth dates are never decoded."""


class Coding(_Element, frozen=True):
    system: str = ""
    code: str = ""
    display: str = ""


class CodeableConcept(_Element, frozen=True):
    coding: tuple[Coding, ...] = ()
    text: str = ""


class Labels(_Element, frozen=True):
    """A resource's `meta`."""

    security: tuple[Coding, ...] = ()


class Identifier(_Element, frozen=True):
    value: str = ""
    system: str = ""


class Reference(_Element, frozen=True):
    reference: str = ""
    type: str = ""
    identifier: Identifier = Identifier()


class Quantity(_Element, frozen=True):
    value: float | None = None
    comparator: str = ""
    unit: str = ""
    code: str = ""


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
    value_quantity: Quantity | None = None
    data_absent_reason: CodeableConcept | None = None
    interpretation: tuple[CodeableConcept, ...] | CodeableConcept = ()


class Identity(_Element, frozen=True):
    """The fields that are read from a resource of any type."""

    resource_type: str
    id: str = ""
    identifier: tuple[Identifier, ...] | Identifier = ()
    # A DeviceMetric's Device, in R4 and in R5, and whether the metric is a setting. Other resources
    # give these names other types.
    source: Raw = field(default_factory=Raw)
    device: Raw = field(default_factory=Raw)
    category: Raw = field(default_factory=Raw)


class Observation(Component, frozen=True):
    """A FHIR Observation with SampledData or a Quantity, in itself or in its components."""

    resource_type: str = "Observation"
    meta: Labels = Labels()
    status: str = ""
    subject: Reference | None = None
    focus: tuple[Reference, ...] = ()
    device: Reference = Reference()
    body_site: CodeableConcept = CodeableConcept()
    method: CodeableConcept = CodeableConcept()
    effective_date_time: str = ""
    effective_instant: str = ""
    effective_period: Period = Period()
    component: tuple[Component, ...] = ()
    contained: tuple[Identity, ...] = ()


class BundleEntry(Struct, rename="camel"):
    full_url: str = ""
    resource: Raw = Raw(b"null")


class Bundle(Struct):
    type: str = ""
    entry: list[BundleEntry] = []
    meta: Labels = Labels()
