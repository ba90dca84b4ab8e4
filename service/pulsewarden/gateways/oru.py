"""Reads and writes HL7 v2 ORU^R01 messages of waves and numerics, as IHE lays them out."""

import hashlib
import math
import re
from collections.abc import Iterator, Mapping
from datetime import tzinfo

import numpy as np

from pulsewarden.channels import scale_of
from pulsewarden.gateways import hl7, sensors
from pulsewarden.gateways.codes import LOINC, find_numeric, find_wave, mdc_code
from pulsewarden.gateways.hl7 import Delimiters, Hl7Segment, Message
from pulsewarden.gateways.local_times import LocalTimes
from pulsewarden.gateways.measurements import (
    Finding,
    Measurement,
    Sensor,
    Skip,
    Skipped,
    coded,
    digest,
)
from pulsewarden.gateways.oru_orders import ObxValue, Order, Origins, find_orders, find_results
from pulsewarden.gateways.waves import (
    MAX_POINTS,
    BadMessage,
    parse_number,
    parse_samples,
    rate_from_period,
    rate_from_span,
)
from pulsewarden.signals import READING_FS, Floats, Packet

_OWN_CODES = "99PULSEWARDEN"
"""A local coding system, in which the code is a channel's name."""
_PERIOD_UNITS_MS = {"MDC_DIM_SEC": 1e3, "s": 1e3, "MDC_DIM_MICRO_SEC": 1e-3, "us": 1e-3}
_RATE_UNITS_HZ = {"MDC_DIM_PER_MIN": 1 / 60, "/min": 1 / 60, "MDC_DIM_KILO_HZ": 1e3, "kHz": 1e3}
_RATE_IN_NAME = re.compile(r"@(\d{1,6}(\.\d{1,20})?)$", re.ASCII)
"""Vital Recorder appends the sample rate to a wave's name in OBX-3, as in `PLETH@100`."""
_TIME_TO_THE_MINUTE = re.compile(r"^(\d{12})(?=[-+Z]|$)")
_MAX_MEASUREMENTS = 1000

_NOT_PRODUCTION = {"T", "D", "N", "V"}
"""MSH-11, from HL7 table 0103: training, debugging, non-production testing and validation."""
_TEST_FLAGS = {"DEMO", "TEST"}
_INVALID_FLAGS = {"INV", "NAV", "CAL"}
"""OBX-8, from IEEE 11073's measurement status: invalid, not available, being calibrated."""
_WITHDRAWN = {"W", "D"}
"""OBX-11, from HL7 table 0085: wrong, as when sent for another patient, and deleted."""
_NOT_OBTAINED = "X"


def read_message(
    message: Message, times: LocalTimes, private_codes: Mapping[str, str]
) -> list[Finding]:
    """A measurement, a skip or a fault for each row that holds a value.

    A message of another type gives one skip. Raises `BadMessage` if the whole message is faulty.
    """
    header = message.header
    if not header.text(10):
        raise BadMessage("MSH-10", None, "an id for the message")
    if not header.text(9):
        raise BadMessage("MSH-9", None, "a message type, such as ORU^R01")
    if header.text(9) != "ORU" or header.text(9, 2) not in ("R01", ""):
        return [Skipped(Skip.UNUSED_MESSAGE, coded(header.text(9), header.text(9, 2), ""))]
    times.begin(header.text(7))
    return list(_OruReader(message, times, private_codes).read())


def read_packets(
    message: Message, zone: tzinfo | None, private_codes: Mapping[str, str]
) -> list[Packet | BadMessage]:
    """The waves and faults of a single message. Only a channel's first sensor is kept."""
    findings = read_message(message, LocalTimes(zone), private_codes)
    waves = [f for f in findings if isinstance(f, Measurement) and not f.packet.is_reading]
    seconds = set()
    for bed in {wave.packet.bed for wave in waves}:
        own = [wave for wave in waves if wave.packet.bed == bed]
        channels = zip(own, sensors.assign({}, own)[1], strict=True)
        seconds |= {wave for wave, channel in channels if channel != wave.packet.channel}
    return [
        finding.packet if isinstance(finding, Measurement) else finding
        for finding in findings
        if isinstance(finding, BadMessage)
        or (isinstance(finding, Measurement) and finding in waves and finding not in seconds)
    ]


def write_message(packet: Packet) -> bytes:
    """A packet as a message of its own. The same packet always gets the same id."""
    marks = Delimiters()
    parts = packet.bed.split(".")
    place = parts if len(parts) <= 3 and all(p and p == p.strip() for p in parts) else [packet.bed]
    name, number = mdc_code(packet.channel) or (None, None)
    code = f"{number}^{name}^MDC" if number else f"{marks.escaped(packet.channel)}^^{_OWN_CODES}"
    samples = "^".join(_format_number(sample) for sample in packet.samples.tolist())
    start, end = hl7.format_time(packet.start_us), hl7.format_time(packet.end_us)
    rate = {3: "68320^MDC_ATTR_SAMPLE_RATE^MDC", 6: "264608^MDC_DIM_PER_SEC^MDC"}
    kind = "NM" if packet.is_reading else "NA"
    segments = [
        ("PID", {3: marks.escaped(packet.patient or "")}),
        ("PV1", {2: "I", 3: "^".join(map(marks.escaped, place))}),
        ("OBR", {1: "1", 4: "CONTINUOUS WAVEFORM", 7: start, 8: end}),
        ("OBX", {1: "1", 2: kind, 3: code, 4: "1.1.1.1", 5: samples, 11: "R"}),
    ]
    if not packet.is_reading:
        fields = {1: "2", 2: "NM", 4: "1.1.1.1.1", 5: _format_number(packet.fs), 11: "R"}
        segments.append(("OBX", fields | rate))
    body = "".join(hl7.write_segment(name, fields, marks) for name, fields in segments)
    identity = hashlib.sha256(body.encode()).hexdigest()[:20]
    header = {3: "Pulsewarden", 9: "ORU^R01^ORU_R01", 10: identity, 18: "UNICODE UTF-8"}
    return (hl7.write_header(header, marks) + body).encode()


def _format_number(value: float) -> str:
    """HL7 has no exponents, and writes a missing sample as nothing."""
    return "" if math.isnan(value) else np.format_float_positional(value, trim="-")


class _OruReader:
    """Reads the rows of one message."""

    def __init__(self, message: Message, times: LocalTimes, codes: Mapping[str, str]) -> None:
        self._message, self._times, self._codes = message, times, codes
        self._orders = list(find_orders(message))
        self._origins = Origins(message.header, self._orders)
        self._is_test = message.header.text(11).upper() in _NOT_PRODUCTION

    def read(self) -> Iterator[Finding]:
        used = 0
        for order in self._orders:
            # A monitor in demo mode may say so only on the row of the device or of a module.
            testing = {
                re.sub(r"(\.0){1,3}$", "", row.text(4))
                for row in order.rows
                if row.text(4).endswith(".0") and _flags(row) & _TEST_FLAGS
            }
            for result in find_results(order.rows):
                row = result.row
                if not (channel := self._channel(row)):
                    if row.raw(5):
                        reason = Skip.UNKNOWN_CODE if row.text(2) == "NA" else Skip.UNUSED_CODE
                        yield Skipped(reason, coded(*(row.text(3, n) for n in (1, 2, 3))))
                    continue
                if (used := used + 1) > _MAX_MEASUREMENTS:
                    accepted = f"at most {_MAX_MEASUREMENTS} a message"
                    raise BadMessage("OBX", "too many waves and numerics", accepted)
                try:
                    yield self._read_row(result, order, channel, testing)
                except BadMessage as fault:
                    what = "wave" if row.text(2) == "NA" else "numeric"
                    where = f"{fault.field} ({what} {channel:.32})"
                    yield BadMessage(where, fault.value, fault.accepted)

    def _channel(self, row: Hl7Segment) -> str | None:
        if (kind := row.text(2)) not in ("NA", "NM"):
            return None
        # A coded value may give the same thing in a second system.
        for first in (1, 4):
            code, name, system = (row.text(3, first + n) for n in range(3))
            if not (code or name):
                continue
            if system == _OWN_CODES:
                channel: str | None = code
            elif kind == "NA":
                channel = find_wave(code, name, self._codes)
            else:
                channel = find_numeric(code, name, self._codes) or LOINC.get(code)
            if channel:
                return channel
        return None

    def _read_row(
        self, result: ObxValue, order: Order, channel: str, testing: set[str]
    ) -> Measurement | Skipped:
        row = result.row
        flags, status, path = _flags(row), row.text(11).upper(), row.text(4).split(".", 4)
        in_testing = testing and any(".".join(path[:depth]) in testing for depth in (1, 2, 3))
        if self._is_test or flags & _TEST_FLAGS or in_testing:
            return Skipped(Skip.TEST_SIGNAL, channel)
        if status in _WITHDRAWN:
            return Skipped(Skip.WITHDRAWN, channel)
        is_wave = row.text(2) == "NA"
        flagged = status == _NOT_OBTAINED or bool(flags & _INVALID_FLAGS)
        if flagged and not (is_wave and row.raw(5)):
            return Skipped(Skip.INVALID, channel)

        device = self._origins.device(order, row)
        bed, place, sender = self._origins.locate(order, device)
        if is_wave:
            samples = _samples(result, self._message.delimiters, flagged=flagged)
            start_us, fs = self._wave_times(result, order, len(samples))
        elif isinstance(value := _value(row, channel), Skipped):
            return value
        else:
            samples, start_us, fs = np.array([value]), self._reading_time(row, order), READING_FS
        if not bed:
            raise BadMessage("PV1-3", None, "unit^room^bed, or else a device in OBX-18 or MSH-3")
        packet = Packet(bed, start_us, fs, samples, channel, order.patient, sender)
        # OBX-4 is device.module.channel.metric. Vital Recorder has none, and names the device.
        track = _RATE_IN_NAME.sub("", row.text(3, 2))
        module = ".".join(path[:3]) or track.rpartition("/")[0]
        probe = digest((device, row.text(20) or row.text(20, 2) or module))
        sensor = Sensor(probe, digest((row.text(4), row.text(3), track)))
        return Measurement(packet, place, sensor, flagged, order.authority)

    def _reading_time(self, row: Hl7Segment, order: Order) -> int:
        given = {"OBX-14": row.text(14), "OBR-7": order.time(7)}
        field = next((name for name, text in given.items() if text), "MSH-7")
        text = given.get(field) or self._message.header.text(7)
        return self._times.parse_us(_TIME_TO_THE_MINUTE.sub(r"\g<1>00", text), field)

    def _wave_times(self, wave: ObxValue, order: Order, count: int) -> tuple[int, float]:
        """Its start and its sample rate."""
        own, first, last = wave.row.text(14), order.time(7), order.time(8)
        start_us = self._times.parse_us(own or first, "OBX-14" if own else "OBR-7")
        self._times.note(start_us)
        if rates := wave.find("rate"):
            return start_us, _positive(rates[0], "the sample rate", _RATE_UNITS_HZ)
        if (named := _RATE_IN_NAME.search(wave.row.text(3, 2))) and float(named[1]):
            return start_us, float(named[1])

        span_s = None
        if last:
            from_us = self._times.parse_us(first, "OBR-7", start_us) if first else start_us
            span_s = max(0, self._times.parse_us(last, "OBR-8", start_us) - from_us) / 1e6
        if periods := wave.find("period"):
            period_ms = _positive(periods[0], "the sample period", _PERIOD_UNITS_MS)
            return start_us, float(rate_from_period(period_ms, count, span_s))
        if span_s:
            return start_us, float(rate_from_span(count, span_s))
        accepted = "an MDC_ATTR_SAMPLE_RATE row whose OBX-4 extends the wave's, or an end in OBR-8"
        raise BadMessage("the sample rate", None, accepted)


def _flags(row: Hl7Segment) -> set[str]:
    return {flag.upper() for flag in row.repetitions(8)}


def _samples(wave: ObxValue, marks: Delimiters, *, flagged: bool) -> Floats:
    points = wave.row.raw(5).split(marks.component, MAX_POINTS)
    if flagged:
        return np.full(len(points), np.nan)
    samples = parse_samples(points, ("", '""'), "OBX-5")
    codes = [parse_number(row.text(5), "the invalid-sample value") for row in wave.find("invalid")]
    if codes:
        samples[np.isin(samples, codes)] = np.nan
    for row in wave.find("scale")[:1]:
        if not (scale := parse_number(row.text(5), "the resolution")):
            raise BadMessage("the resolution", row.text(5), "a number other than 0")
        with np.errstate(over="ignore"):
            samples *= scale
    return samples


def _value(row: Hl7Segment, channel: str) -> float | Skipped:
    """A reading in its channel's unit.

    Monitors write "---" or -999 when they have no value. Such a row is skipped, and is no fault.
    """
    if not any(map(str.isalnum, text := row.text(5))) or text.lower() == "nan":
        return Skipped(Skip.INVALID, channel)
    sent = parse_number(text, "OBX-5")
    if not (scale := scale_of(channel)):
        return sent
    if (value := scale.convert(sent, row.text(6, 2), row.text(6))) is None:
        return Skipped(Skip.UNKNOWN_UNIT, f"{channel} in {row.text(6, 2) or row.text(6)}")
    return value if scale.allows(value) else Skipped(Skip.INVALID, channel)


def _positive(row: Hl7Segment, what: str, units: Mapping[str, float]) -> float:
    factor = units.get(row.text(6, 2)) or units.get(row.text(6), 1.0)
    if not (value := parse_number(row.text(5), what) * factor) > 0:
        raise BadMessage(what, row.text(5), "a positive number")
    return value
