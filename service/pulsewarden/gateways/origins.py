"""Says which device, bed and sender each row of an HL7 message comes from.

A device may be named in MSH-3, in OBX-18 or in ORC-18, and one monitor may use different fields in
different messages. Mindray's waves name it only in MSH-3, and its numerics also in OBX-18. Both
must reach one bed from one sender, or the pleth could not check the SpO2.
"""

import re
from contextlib import suppress
from typing import NamedTuple

from pulsewarden.gateways.hl7 import Hl7Segment, Message
from pulsewarden.gateways.measurements import Place, digest, sender_name
from pulsewarden.gateways.oru_orders import Order, find_orders
from pulsewarden.gateways.waves import BadMessage, bed_name

# The components of PV1-3 that identify a place: unit, room, bed, facility, building and floor. Its
# status and type are left out, because they may change.
_PLACE_COMPONENTS = (1, 2, 3, 4, 7, 8)
_PUNCTUATION = re.compile(r"[-:]")


class Origin(NamedTuple):
    """Where a row comes from."""

    bed: str
    """The bed's short name."""
    place: Place
    sender: str
    device: str
    """Empty if the device is the one that the header names."""

    def probe_of(self, row: Hl7Segment, module: str = "") -> str:
        """A digest that a probe's wave, numbers and alarms have in common.

        OBX-4 is device.module.channel.metric. `module` stands in for it in a row that has none.
        """
        module = ".".join(row.text(4).split(".", 3)[:3]) or module
        return digest((self.device, row.text(20) or row.text(20, 2) or module))


class Origins:
    """Finds the origins of one message's rows."""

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
        self._found: dict[tuple[int, str, str], Origin] = {}

    def of(self, order: Order, row: Hl7Segment) -> Origin:
        """A row's origin. Raises `BadMessage` if the message names neither a bed nor a device."""
        device = row.text(18) or self._usual.get(id(order)) or next(iter(self._devices), "")
        key = id(order.visit), order.serial, device
        if (origin := self._found.get(key)) is None:
            origin = self._found[key] = self._locate(order, device)
        if not origin.bed:
            raise BadMessage("PV1-3", None, "unit^room^bed, or else a device in OBX-18 or MSH-3")
        return origin

    def _locate(self, order: Order, device: str) -> Origin:
        header, visit = self._header, order.visit
        if device:
            named = self._devices[device].components(18)[:3]
            own_ids = self._beyond_header(named)
        else:
            named = own_ids = [order.serial] if order.serial else []
        own_name = device or order.serial
        if own_ids is not None and own_name not in own_ids:
            own_name = ""

        where = [visit.subcomponents(3, n) if visit else [] for n in _PLACE_COMPONENTS]
        short = [parts[0] if parts else "" for parts in where[:3]]
        if any(short[:2]):
            return Origin(bed_name(*short), _place(where), sender_of(header, own_name), own_name)

        # Every unit has a bed 1, so a bed without a unit or a room is told apart by its device. A
        # device's name may be only its model, so MSH-4, which may hold the serial number, is added.
        facility = header.components(4)[:2]
        place = by_header = _place([header.components(3)[:3], facility, *where])
        if named:
            place = _place([named, facility, *where])
            if own_ids is not None:
                place = place._replace(alias=by_header.identity, device=tuple(own_ids))
        name = device or header.text(3, 2) or header.text(3) or order.serial
        return Origin(bed_name(name, *short), place, sender_of(header, own_name), own_name)

    def _beyond_header(self, named: list[str]) -> list[str] | None:
        """The ids in OBX-18 that the header lacks. None if the two have no id in common."""
        header = self._header
        ids = [each for each in named[::2] if each]
        in_header = {_plain(text) for text in (*header.components(3)[:2], header.text(4))}
        others = [each for each in ids if _plain(each) not in in_header]
        return None if others == ids else others


def beds_in(message: Message) -> set[str]:
    """The short names of the beds that a message's rows come from, whatever the rows hold."""
    orders = list(find_orders(message))
    origins, beds = Origins(message.header, orders), set()
    for order in orders:
        for row in order.rows:
            with suppress(BadMessage):  # The row names no bed.
                beds.add(origins.of(order, row).bed)
    return beds


def sender_of(header: Hl7Segment, device: str = "") -> str:
    """A sender's name: the application and facility in MSH, and any device besides."""
    names = ("^".join(header.components(number)[:2]) for number in (3, 4))
    return sender_name("hl7", *names, device)


def _place(components: list[list[str]]) -> Place:
    parts = [part for component in components for part in component]
    return Place(("hl7", *map(ascii, components)), bed_name(*parts))


def _plain(device_id: str) -> str:
    """An EUI-64 may be written in either case, and with or without separators."""
    return _PUNCTUATION.sub("", device_id).casefold()
