"""The structure of an ORU message: the patient, visit and order of each row.

It also ties each attribute row, such as a sample rate, to its wave.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from pulsewarden.gateways.hl7 import Hl7Segment, Message
from pulsewarden.gateways.patient_ids import PatientId, patient_of
from pulsewarden.gateways.waves import BadMessage

_ATTRIBUTES = {
    **dict.fromkeys(["68320", "MDC_ATTR_SAMPLE_RATE", "MDC_ATTR_SAMP_RATE"], "rate"),
    **dict.fromkeys(["67981", "MDC_ATTR_TIME_PD_SAMP"], "period"),
    **dict.fromkeys(["67945", "MDC_ATTR_SA_MSMT_RES", "MDC_ATTR_NU_MSMT_RES"], "scale"),
    **dict.fromkeys(["197376", "MDC_EVT_DATA_INVALID", "MDC_EVT_INOP"], "invalid"),
    **dict.fromkeys(["197378", "MDC_EVT_DATA_MISSING"], "invalid"),
}


@dataclass
class Order:
    """An OBR segment with its OBX rows, and the patient and visit in force."""

    patient: PatientId = field(default_factory=PatientId)
    visit: Hl7Segment | None = None
    serial: str = ""
    """The device in ORC-18, where Philips's Efficia puts its serial number."""
    request: Hl7Segment | None = None
    rows: list[Hl7Segment] = field(default_factory=list)

    def time(self, number: int) -> str:
        return self.request.text(number) if self.request else ""


@dataclass
class ObxValue:
    """An OBX row that holds a value. A wave also has its attribute rows, such as its rate."""

    row: Hl7Segment
    attributes: list[tuple[str, Hl7Segment]] = field(default_factory=list)

    def find(self, meaning: str) -> list[Hl7Segment]:
        return [row for found, row in self.attributes if found == meaning and row.text(5)]


def find_orders(message: Message) -> Iterator[Order]:
    """Group a message's OBX rows by their patient, visit and OBR segment."""
    order = Order()
    for segment in message.segments():
        if segment.name == "OBX":
            order.rows.append(segment)
            continue
        if segment.name == "PID":
            # A second patient's group must not inherit the first one's bed.
            following = Order(patient_of(segment), None if order.request else order.visit)
        elif segment.name == "PV1":
            following = Order(order.patient, segment)
        elif segment.name == "ORC":
            serial = next(filter(None, segment.components(18)), "")
            # ORC belongs before its OBR. After it, ORC must not part the rows from their times.
            following = Order(order.patient, order.visit, serial, order.request)
        elif segment.name == "OBR":
            following = Order(order.patient, order.visit, order.serial, segment)
        elif segment.name == "MSH":
            raise BadMessage("MSH", "repeated", "one message in each frame")
        else:
            continue
        if order.rows:
            yield order
        order = following
    if order.rows or order.request:
        yield order


def find_results(rows: list[Hl7Segment]) -> list[ObxValue]:
    """Separate an order's values from its attribute rows, and give each wave its attributes.

    An attribute belongs to the wave whose OBX-4 its own extends, as 1.1.1.1.1 extends 1.1.1.1.
    """
    waves = {id(row): ObxValue(row) for row in rows if row.text(2) == "NA"}
    by_path = {wave.row.text(4): wave for wave in reversed(waves.values())}
    common: dict[str, Hl7Segment] = {}
    results, wave_seen = [], False
    for row in rows:
        path = row.text(4)
        if id(row) in waves:
            by_path[path], wave_seen = waves[id(row)], True
            results.append(waves[id(row)])
            continue
        name = row.text(3, 2).upper()
        meaning = _ATTRIBUTES.get(name if name.startswith("MDC_") else row.text(3))
        if not meaning:
            results.append(ObxValue(row))
            continue
        ancestors = (path.rsplit(".", levels)[0] for levels in (1, 2, 3))
        if owner := next((by_path[above] for above in ancestors if above in by_path), None):
            owner.attributes.append((meaning, row))
        elif not wave_seen:  # Stated once, ahead of all the order's waves.
            common[meaning] = row
    for wave in waves.values():
        wave.attributes += common.items()
    return results
