"""The structure of an ORU^R01 message: the patient, bed and sender of each row.

It also ties each attribute row, such as a sample rate, to its wave.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from pulsewarden.gateways.hl7 import Hl7Segment, Message
from pulsewarden.gateways.measurements import Place, sender_name
from pulsewarden.gateways.waves import BadMessage, bed_name
from pulsewarden.patients import NOBODY, Authority

_ATTRIBUTES = {
    **dict.fromkeys(["68320", "MDC_ATTR_SAMPLE_RATE", "MDC_ATTR_SAMP_RATE"], "rate"),
    **dict.fromkeys(["67981", "MDC_ATTR_TIME_PD_SAMP"], "period"),
    **dict.fromkeys(["67945", "MDC_ATTR_SA_MSMT_RES", "MDC_ATTR_NU_MSMT_RES"], "scale"),
    **dict.fromkeys(["197376", "MDC_EVT_DATA_INVALID", "MDC_EVT_INOP"], "invalid"),
    **dict.fromkeys(["197378", "MDC_EVT_DATA_MISSING"], "invalid"),
}
# The components of PV1-3 that identify a place: unit, room, bed, facility, building and floor. Its
# status and type are left out, because they may change.
_PLACE_COMPONENTS = (1, 2, 3, 4, 7, 8)


@dataclass
class Order:
    """An OBR segment with its OBX rows, and the patient and visit in force."""

    patient: str | None = None
    visit: Hl7Segment | None = None
    request: Hl7Segment | None = None
    rows: list[Hl7Segment] = field(default_factory=list)
    authority: Authority | None = None

    def time(self, number: int) -> str:
        return self.request.text(number) if self.request else ""


@dataclass
class ObxValue:
    """An OBX row that holds a value. A wave also has its attribute rows, such as its rate."""

    row: Hl7Segment
    attributes: list[tuple[str, Hl7Segment]] = field(default_factory=list)

    def find(self, meaning: str) -> list[Hl7Segment]:
        return [row for found, row in self.attributes if found == meaning and row.text(5)]


class Origins:
    """Says which bed and sender each row of a message is from."""

    def __init__(self, header: Hl7Segment, orders: list[Order]) -> None:
        self._header = header
        self._devices: dict[str, Hl7Segment] = {}
        """The first row that names each device. Later rows may give less of the device's id."""
        self._usual: dict[int, str] = {}
        """The first device that each order names."""
        for order in orders:
            for row in order.rows:
                if device := row.text(18) or row.text(18, 3):
                    self._devices.setdefault(device, row)
                if row.text(18):
                    self._usual.setdefault(id(order), device)
        self._found: dict[tuple[int, str], tuple[str, Place, str]] = {}

    def device(self, order: Order, row: Hl7Segment) -> str:
        """The device that a row came from. Empty if no row of the message names one."""
        return row.text(18) or self._usual.get(id(order)) or next(iter(self._devices), "")

    def locate(self, order: Order, device: str) -> tuple[str, Place, str]:
        """The bed's short name, the place, and the sender's name."""
        if (id(order.visit), device) not in self._found:
            self._found[id(order.visit), device] = self._locate(order.visit, device)
        return self._found[id(order.visit), device]

    def _locate(self, visit: Hl7Segment | None, device: str) -> tuple[str, Place, str]:
        header = self._header
        place = [visit.subcomponents(3, n) if visit else [] for n in _PLACE_COMPONENTS]
        short = [parts[0] if parts else "" for parts in place[:3]]
        # Every unit has a bed 1, so a bed without a unit or a room is told apart by its device. A
        # device's name may be only its model, so MSH-4, which may hold the serial number, is added.
        if not any(short[:2]):
            named = self._devices[device].components(18) if device else header.components(3)
            short.insert(0, device or header.text(3, 2) or header.text(3))
            place = [named[:3], header.components(4)[:2], *place]
        parts = [part for component in place for part in component]
        identity = ("hl7", *(ascii(component) for component in place))
        return bed_name(*short), Place(identity, bed_name(*parts)), sender_of(header, device)


def sender_of(header: Hl7Segment, device: str = "") -> str:
    names = ("^".join(header.components(number)[:2]) for number in (3, 4))
    return sender_name("hl7", *names, device)


def find_orders(message: Message) -> Iterator[Order]:
    """Group a message's OBX rows by their patient, visit and OBR segment."""
    order = Order()
    for segment in message.segments():
        if segment.name == "OBX":
            order.rows.append(segment)
            continue
        if segment.name == "PID":
            # A second patient's group must not inherit the first one's bed.
            following = _patient_order(segment, None if order.request else order.visit)
        elif segment.name == "PV1":
            following = Order(order.patient, segment, authority=order.authority)
        elif segment.name == "OBR":
            following = Order(order.patient, order.visit, segment, authority=order.authority)
        elif segment.name == "MSH":
            raise BadMessage("MSH", "repeated", "one message in each frame")
        else:
            continue
        if order.rows:
            yield order
        order = following
    if order.rows:
        yield order


def _patient_order(identification: Hl7Segment, visit: Hl7Segment | None) -> Order:
    if identification.is_null(3):
        return Order(NOBODY, visit)
    authority = Authority.of("hl7", *identification.subcomponents(3, 4)[:2])
    return Order(identification.text(3) or None, visit, authority=authority)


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
