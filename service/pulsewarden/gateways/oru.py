"""Reads and writes HL7 v2 ORU messages, as IHE lays them out.

ORU^R01 holds waves and numerics, and is read here. ORU^R40 holds an alarm, and goes to `alarms.py`.
"""

import hashlib
import math
import re
from collections.abc import Iterator, Mapping
from datetime import tzinfo

import numpy as np

from pulsewarden.channels import scale_of
from pulsewarden.gateways import hl7, obx, sensors
from pulsewarden.gateways.advice import skip_unknown
from pulsewarden.gateways.alarms import read_alarms
from pulsewarden.gateways.codes import OWN_SYSTEM, channel_of, codes_in, mdc_code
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
from pulsewarden.gateways.origins import Origins
from pulsewarden.gateways.oru_orders import ObxValue, Order, find_orders, find_results
from pulsewarden.gateways.units import in_stored_unit, is_dimensionless
from pulsewarden.gateways.waves import (
    MAX_POINTS,
    BadMessage,
    parse_number,
    parse_samples,
    rate_from_period,
    rate_from_span,
)
from pulsewarden.signals import READING_FS, Floats, Packet

_PERIOD_UNITS_MS = {"MDC_DIM_SEC": 1e3, "s": 1e3, "MDC_DIM_MICRO_SEC": 1e-3, "us": 1e-3}
_RATE_UNITS_HZ = {"MDC_DIM_PER_MIN": 1 / 60, "/min": 1 / 60, "MDC_DIM_KILO_HZ": 1e3, "kHz": 1e3}
_RATE_IN_NAME = re.compile(r"@(\d{1,6}(\.\d{1,20})?)$", re.ASCII)
"""Vital Recorder appends the sample rate to a wave's name in OBX-3, as in `PLETH@100`."""
_TIME_TO_THE_MINUTE = re.compile(r"^(\d{12})(?=[-+Z]|$)")
_MAX_MEASUREMENTS = 1000


def read_message(
    message: Message, times: LocalTimes, private_codes: Mapping[str, str]
) -> list[Finding]:
    """A measurement, a skip or a fault for each row that holds a value, or an alarm's report.

    A message of another type gives one skip. Raises `BadMessage` if the whole message is faulty.
    """
    message.check_header()
    kind, trigger = message.header.text(9), message.header.text(9, 2)
    is_alarm = (kind, trigger) == ("ORU", "R40")
    if not (is_alarm or holds_values(message)):
        return [Skipped(Skip.UNUSED_MESSAGE, coded(kind, trigger, ""))]
    times.begin(message.header.text(7))
    if is_alarm:
        return list(read_alarms(message, times, private_codes))
    return list(_OruReader(message, times, private_codes).read())


def holds_values(message: Message) -> bool:
    """Whether a message is of the type that holds waves and numerics."""
    return message.header.text(9) == "ORU" and message.header.text(9, 2) in ("R01", "")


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
    code = f"{number}^{name}^MDC" if number else f"{marks.escaped(packet.channel)}^^{OWN_SYSTEM}"
    samples = "^".join(_format_number(sample) for sample in packet.samples.tolist())
    start, end = hl7.format_time(packet.start_us), hl7.format_time(packet.end_us)
    rate = {3: "68320^MDC_ATTR_SAMPLE_RATE^MDC", 6: "264608^MDC_DIM_PER_SEC^MDC"}
    kind = "NM" if packet.is_reading else "NA"
    unit = scale.unit if (scale := scale_of(packet.channel)) else ""
    segments = [
        ("PID", {3: marks.escaped(packet.patient or "")}),
        ("PV1", {2: "I", 3: "^".join(map(marks.escaped, place))}),
        ("OBR", {1: "1", 4: "CONTINUOUS WAVEFORM", 7: start, 8: end}),
        ("OBX", {1: "1", 2: kind, 3: code, 4: "1.1.1.1", 5: samples, 6: unit, 11: "R"}),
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

    def read(self) -> Iterator[Finding]:
        used = 0
        for order in self._orders:
            # A monitor in demo mode may say so only on the row of the device or of a module.
            testing = {
                re.sub(r"(\.0){1,3}$", "", row.text(4))
                for row in order.rows
                if row.text(4).endswith(".0") and obx.is_test(row)
            }
            for result in find_results(order.rows):
                row = result.row
                if not (channel := self._channel(row)):
                    if row.raw(5):
                        yield _skip_unused(result)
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
        is_array = row.text(2) == "NA"
        if not (is_array or obx.is_number(row)):
            return None
        return channel_of(codes_in(row, 3), self._codes, is_array=is_array, site=obx.site(row))

    def _read_row(
        self, result: ObxValue, order: Order, channel: str, testing: set[str]
    ) -> Measurement | Skipped:
        row = result.row
        path = row.text(4).split(".", 4)
        in_testing = testing and any(".".join(path[:depth]) in testing for depth in (1, 2, 3))
        if self._message.is_test or in_testing:
            return Skipped(Skip.TEST_SIGNAL, channel)
        if reason := _reason_to_skip(row):
            return Skipped(reason, channel)

        flagged = obx.is_invalid(row)
        if row.text(2) == "NA":
            samples = _samples(result, channel, self._message.delimiters, flagged=flagged)
            start_us, fs = self._wave_times(result, order, len(samples))
        elif isinstance(value := _value(row, channel), Skipped):
            return value
        else:
            samples, start_us, fs = np.array([value]), self._reading_time(row, order), READING_FS
        origin, (patient, authority) = self._origins.of(order, row), order.patient
        packet = Packet(origin.bed, start_us, fs, samples, channel, patient, origin.sender)
        # Vital Recorder has no OBX-4, and names the module in OBX-3.
        track = _RATE_IN_NAME.sub("", row.text(3, 2))
        probe = origin.probe_of(row, module=track.rpartition("/")[0])
        sensor = Sensor(probe, digest((row.text(4), row.text(3), track)))
        return Measurement(packet, origin.place, sensor, flagged, authority)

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


def _skip_unused(result: ObxValue) -> Skipped:
    """The skip of a row that has no channel."""
    row = result.row
    code = codes_in(row, 3)[0]
    is_array = row.text(2) == "NA"
    if not (is_array or obx.is_number(row)) or obx.is_setting(row):
        return Skipped(Skip.UNUSED_CODE, coded(*code))
    return skip_unknown(code, _units(result), is_array=is_array)


def _reason_to_skip(row: Hl7Segment) -> Skip | None:
    """Why a row with a known channel is no measurement of the patient, if its flags say so."""
    is_wave = row.text(2) == "NA"
    if obx.is_test(row):
        return Skip.TEST_SIGNAL
    if obx.is_withdrawn(row):
        return Skip.WITHDRAWN
    if obx.is_setting(row):
        return Skip.SETTING
    if not is_wave and obx.is_off_scale(row):
        return Skip.OFF_SCALE
    # An invalid wave that has samples is stored as missing, which keeps its time accounted for.
    return Skip.INVALID if obx.is_invalid(row) and not (is_wave and row.raw(5)) else None


def _units(result: ObxValue) -> tuple[str, ...]:
    """The names of a value's unit. A wave's own OBX-6 may only say that its samples are counts."""
    for row in result.find("scale")[:1]:
        # A resolution of the type CSU has its unit in the value.
        for units in (obx.units(row), (row.text(5, 3), row.text(5, 2))):
            if not is_dimensionless(units):
                return units
    return obx.units(result.row)


def _samples(wave: ObxValue, channel: str, marks: Delimiters, *, flagged: bool) -> Floats:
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
    return in_stored_unit(samples, channel, _units(wave), "OBX-6")


def _value(row: Hl7Segment, channel: str) -> float | Skipped:
    """A reading in its channel's unit.

    Monitors write "---" or -999 when they have no value. Such a row is skipped, and is no fault.
    """
    if not any(map(str.isalnum, text := obx.number(row))) or text.lower() == "nan":
        return Skipped(Skip.INVALID, channel)
    sent = parse_number(text, "OBX-5")
    if not (scale := scale_of(channel)):
        return sent
    if (value := scale.convert(sent, *obx.units(row))) is None:
        return Skipped(Skip.UNKNOWN_UNIT, f"{channel} in {row.text(6, 2) or row.text(6)}")
    return value if scale.allows(value) else Skipped(Skip.INVALID, channel)


def _positive(row: Hl7Segment, what: str, units: Mapping[str, float]) -> float:
    factor = units.get(row.text(6, 2)) or units.get(row.text(6), 1.0)
    if not 1e-9 < (value := parse_number(row.text(5), what) * factor) < 1e9:
        raise BadMessage(what, row.text(5), "a positive number of a usual size")
    return value
