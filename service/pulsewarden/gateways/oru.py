"""Waveforms in HL7 v2 ORU^R01 messages, as IHE's device profiles lay them out."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np

from pulsewarden.gateways import hl7
from pulsewarden.gateways.hl7 import Delimiters, Message, Segment
from pulsewarden.gateways.waves import (
    MDC_CODES,
    BadMessage,
    bed_name,
    find_channel,
    parse_number,
    parse_samples,
    rate_from_period,
    rate_from_span,
)
from pulsewarden.signals import Packet

_OWN_CODES = "99PULSEWARDEN"
"""A local coding system, in which the code is a channel's name."""
_ATTRIBUTES = {
    **dict.fromkeys(["68320", "MDC_ATTR_SAMPLE_RATE", "MDC_ATTR_SAMP_RATE"], "rate"),
    **dict.fromkeys(["67981", "MDC_ATTR_TIME_PD_SAMP"], "period"),
    **dict.fromkeys(["67945", "MDC_ATTR_SA_MSMT_RES", "MDC_ATTR_NU_MSMT_RES"], "scale"),
    **dict.fromkeys(["197376", "MDC_EVT_DATA_INVALID", "MDC_EVT_INOP"], "invalid"),
    **dict.fromkeys(["197378", "MDC_EVT_DATA_MISSING"], "invalid"),
}
_PERIOD_UNITS_MS = {"MDC_DIM_SEC": 1e3, "s": 1e3, "MDC_DIM_MICRO_SEC": 1e-3, "us": 1e-3}
_RATE_UNITS_HZ = {"MDC_DIM_PER_MIN": 1 / 60, "/min": 1 / 60, "MDC_DIM_KILO_HZ": 1e3, "kHz": 1e3}
_MAX_WAVES = 1000


@dataclass
class _Order:
    """An OBR segment with its OBX rows, and the patient and place in force."""

    patient: str | None = None
    place: tuple[str, ...] = ()
    request: Segment | None = None
    rows: list[Segment] = field(default_factory=list)


@dataclass
class _Wave:
    row: Segment
    attributes: list[tuple[str, Segment]] = field(default_factory=list)

    def find(self, meaning: str) -> list[Segment]:
        return [row for found, row in self.attributes if found == meaning and row.text(5)]


def read_packets(
    message: Message, zone: tzinfo | None, private_codes: Mapping[str, str]
) -> list[Packet | BadMessage]:
    """A packet, or its fault, for each wave that the service uses. Other messages give none."""
    header = message.header
    if not header.text(10):
        raise BadMessage("MSH-10", None, "an id for the message")
    if not header.text(9):
        raise BadMessage("MSH-9", None, "a message type, such as ORU^R01")
    if header.text(9) != "ORU" or header.text(9, 2) not in ("R01", ""):
        return []
    zone = hl7.stated_zone(header.text(7)) or zone
    orders = list(_orders(message))
    devices = (row.text(18) or row.text(18, 3) for order in orders for row in order.rows)
    any_device = next(filter(None, devices), "") or header.text(3, 2) or header.text(3)

    results: list[Packet | BadMessage] = []
    sources: dict[tuple[str, str, int], str] = {}
    for order in orders:
        device = next(filter(None, (row.text(18) for row in order.rows)), any_device)
        for wave in _waves(order.rows):
            row = wave.row
            own = row.text(3) if row.text(3, 3) == _OWN_CODES else None
            channel = own or find_channel(row.text(3), row.text(3, 2), private_codes)
            # Status X: the device could not measure, and has no samples to send.
            if not channel or (row.text(11) == "X" and not row.raw(5)):
                continue
            if len(results) == _MAX_WAVES:
                raise BadMessage("OBX", "too many waves", f"at most {_MAX_WAVES} a message")
            bed = _bed(order.place, row.text(18) or device)
            try:
                packet = _to_packet(wave, order, message.delimiters, zone, bed, channel)
            except BadMessage as fault:
                where = f"{fault.field} (wave {channel:.32})"
                results.append(BadMessage(where, fault.value, fault.accepted))
                continue
            # A second sensor's wave must not be mixed with the first's.
            if sources.setdefault((bed, channel, packet.start_us), row.text(4)) == row.text(4):
                results.append(packet)
    return results


def write_message(packet: Packet) -> bytes:
    """A packet as a message of its own. The same packet always gets the same id."""
    marks = Delimiters()
    parts = packet.bed.split(".")
    place = parts if len(parts) <= 3 and all(p and p == p.strip() for p in parts) else [packet.bed]
    number, name = MDC_CODES.get(packet.channel, (None, None))
    code = f"{number}^{name}^MDC" if number else f"{marks.escaped(packet.channel)}^^{_OWN_CODES}"
    samples = "^".join(_format_number(sample) for sample in packet.samples.tolist())
    start, end = hl7.format_time(packet.start_us), hl7.format_time(packet.end_us)
    rate = {3: "68320^MDC_ATTR_SAMPLE_RATE^MDC", 6: "264608^MDC_DIM_PER_SEC^MDC"}
    segments = [
        ("PID", {3: marks.escaped(packet.patient or "")}),
        ("PV1", {2: "I", 3: "^".join(map(marks.escaped, place))}),
        ("OBR", {1: "1", 4: "CONTINUOUS WAVEFORM", 7: start, 8: end}),
        ("OBX", {1: "1", 2: "NA", 3: code, 4: "1.1.1.1", 5: samples, 11: "R"}),
        ("OBX", {1: "2", 2: "NM", 4: "1.1.1.1.1", 5: _format_number(packet.fs), 11: "R"} | rate),
    ]
    body = "".join(hl7.write_segment(name, fields, marks) for name, fields in segments)
    identity = hashlib.sha256(body.encode()).hexdigest()[:20]
    header = {3: "Pulsewarden", 9: "ORU^R01^ORU_R01", 10: identity, 18: "UNICODE UTF-8"}
    return (hl7.write_header(header, marks) + body).encode()


def _format_number(value: float) -> str:
    """HL7 has no exponents, and writes a missing sample as nothing."""
    return "" if math.isnan(value) else np.format_float_positional(value, trim="-")


def _orders(message: Message) -> Iterator[_Order]:
    order = _Order()
    for segment in message.segments():
        if segment.name == "OBX":
            order.rows.append(segment)
            continue
        if segment.name == "PID":
            # A second patient's group must not inherit the first one's bed.
            following = _Order(segment.text(3) or None, () if order.request else order.place)
        elif segment.name == "PV1":
            following = _Order(order.patient, tuple(segment.text(3, n) for n in (1, 2, 3)))
        elif segment.name == "OBR":
            following = _Order(order.patient, order.place, segment)
        elif segment.name == "MSH":
            raise BadMessage("MSH", "repeated", "one message in each frame")
        else:
            continue
        if order.rows:
            yield order
        order = following
    if order.rows:
        yield order


def _waves(rows: list[Segment]) -> list[_Wave]:
    """An order's waves, each with the rows whose OBX-4 extends its own."""
    waves = {id(row): _Wave(row) for row in rows if row.text(2) == "NA"}
    by_path = {wave.row.text(4): wave for wave in reversed(waves.values())}
    common: dict[str, Segment] = {}
    wave_seen = False
    for row in rows:
        path = row.text(4)
        if id(row) in waves:
            by_path[path], wave_seen = waves[id(row)], True
            continue
        name = row.text(3, 2).upper()
        meaning = _ATTRIBUTES.get(name if name.startswith("MDC_") else row.text(3))
        if meaning:
            ancestors = (path.rsplit(".", levels)[0] for levels in (1, 2, 3))
            if owner := next((by_path[above] for above in ancestors if above in by_path), None):
                owner.attributes.append((meaning, row))
            elif not wave_seen:  # Stated once, ahead of all the order's waves.
                common[meaning] = row
    for wave in waves.values():
        wave.attributes += common.items()
    return list(waves.values())


def _bed(place: tuple[str, ...], device: str) -> str:
    # Every unit has a bed 1, so a bed alone is told apart by its device.
    return bed_name(*place) if any(place[:2]) else bed_name(device, *place)


def _to_packet(
    wave: _Wave, order: _Order, marks: Delimiters, zone: tzinfo | None, bed: str, channel: str
) -> Packet:
    if not bed:
        raise BadMessage("PV1-3", None, "unit^room^bed, or else a device in OBX-18 or MSH-3")
    samples = parse_samples(wave.row.raw(5).split(marks.component), ("", '""'), "OBX-5")
    codes = [parse_number(row.text(5), "the invalid-sample value") for row in wave.find("invalid")]
    if codes:
        samples[np.isin(samples, codes)] = np.nan
    for row in wave.find("scale")[:1]:
        if not (scale := parse_number(row.text(5), "the resolution")):
            raise BadMessage("the resolution", row.text(5), "a number other than 0")
        with np.errstate(over="ignore"):
            samples *= scale

    first, last = (order.request.text(n) if order.request else "" for n in (7, 8))
    own = wave.row.text(14)
    start_us = hl7.parse_time_us(own or first, "OBX-14" if own else "OBR-7", zone)
    if rates := wave.find("rate"):
        fs = _positive(rates[0], "the sample rate", _RATE_UNITS_HZ)
        return Packet(bed, start_us, fs, samples, channel, order.patient)

    span_s = None
    if last:
        from_us = hl7.parse_time_us(first, "OBR-7", zone) if first else start_us
        span_s = max(0, hl7.parse_time_us(last, "OBR-8", zone) - from_us) / 1e6
    if periods := wave.find("period"):
        period_ms = _positive(periods[0], "the sample period", _PERIOD_UNITS_MS)
        fs = rate_from_period(period_ms, len(samples), span_s)
    elif span_s:
        fs = rate_from_span(len(samples), span_s)
    else:
        accepted = "an MDC_ATTR_SAMPLE_RATE row whose OBX-4 extends the wave's, or an end in OBR-8"
        raise BadMessage("the sample rate", None, accepted)
    return Packet(bed, start_us, float(fs), samples, channel, order.patient)


def _positive(row: Segment, what: str, units: Mapping[str, float]) -> float:
    factor = units.get(row.text(6, 2)) or units.get(row.text(6), 1.0)
    if not (value := parse_number(row.text(5), what) * factor) > 0:
        raise BadMessage(what, row.text(5), "a positive number")
    return value
