"""Gives each of a bed's sensors a channel of its own, such as `pleth` and `pleth_2`.

Feeds do not name their sensors reliably: a monitor is swapped, or numbers its rows afresh. So an
unknown sensor is taken to replace the first one. It gets another number only if it sends at the
same time as the first, or if its probe already has that number on a related channel.
"""

import re
from collections.abc import Sequence
from itertools import count, islice
from typing import TypeAlias

from pulsewarden.channels import ARTERIAL, CHANNELS, PARTS
from pulsewarden.gateways.measurements import Measurement, Sensor
from pulsewarden.signals import PLETH, Packet

SensorNumbers: TypeAlias = dict[str, dict[int, Sensor]]
"""For each channel, the sensor that last had each number. Number 1 is the channel itself."""

_OXIMETER = [name for name, spec in CHANNELS.items() if spec.shares_pleth_probe]
_LINES = [[line, *(f"{line}_{part}" for part in PARTS)] for line in ARTERIAL]
_RELATED = {channel: family for family in (_OXIMETER, *_LINES) for channel in family}
"""For each channel, all the channels that the same probe measures."""
_PART_OR_END = re.compile(rf"(?=(_({'|'.join(PARTS)}))?$)")
# Readings have no length, so they count as simultaneous if they are this close. One probe sends at
# most one reading a second. The readings of two probes may be stamped a few seconds apart.
_SAME_PROBE_US, _OTHER_PROBE_US = 500_000, 5_000_000
_MOST_COMPARED = 64
"""A bed has no more channels than this. Without a bound, cost would grow as the square."""


def assign(
    known: SensorNumbers, measurements: Sequence[Measurement]
) -> tuple[SensorNumbers, list[str]]:
    """Assign channels to the measurements of one patient in one message.

    Returns the sensors to remember as `known` next time, and the channel of each measurement.
    """
    known = {channel: dict(holders) for channel, holders in known.items()}
    # The waves go first, because a probe's readings take the number of its wave.
    heard: dict[str, dict[Sensor, list[Packet]]] = {wave: {} for wave in (PLETH, *ARTERIAL)}
    for each in measurements:
        heard.setdefault(each.packet.channel, {}).setdefault(each.sensor, []).append(each.packet)
    numbers = {
        channel: _number(channel, sensors, known) for channel, sensors in heard.items() if sensors
    }
    return known, [
        _numbered(each.packet.channel, numbers[each.packet.channel][each.sensor])
        for each in measurements
    ]


def channel_on_probe(known: SensorNumbers, channel: str, probe: str) -> str:
    """The channel that a probe's values of this kind go to, such as `spo2_2`.

    >>> channel_on_probe({"pleth": {1: Sensor("hand", ""), 2: Sensor("foot", "")}}, "spo2", "foot")
    'spo2_2'
    """
    return _numbered(channel, _numbers_by_probe(known, channel).get(probe, [1])[0])


def _numbers_by_probe(known: SensorNumbers, channel: str) -> dict[str, list[int]]:
    """The numbers that each probe has on this channel, and then on the related channels."""
    numbers: dict[str, list[int]] = {}
    for related in (channel, *_RELATED.get(channel, ())):
        for number, holder in sorted(known.get(related, {}).items()):
            numbers.setdefault(holder.probe, []).append(number)
    return numbers


def _number(
    channel: str, heard: dict[Sensor, list[Packet]], known: SensorNumbers
) -> dict[Sensor, int]:
    holders = known.setdefault(channel, {})
    numbers = {sensor: number for number, sensor in holders.items() if sensor in heard}
    if len(numbers) == len(heard):
        return numbers

    by_probe = _numbers_by_probe(known, channel)
    spans = {
        sensor: (min(p.start_us for p in packets), max(_end_us(p) for p in packets))
        for sensor, packets in heard.items()
    }
    held = set(numbers.values())
    unknown = (sensor for sensor in heard if sensor not in numbers)
    for sensor in sorted(unknown, key=lambda sensor: sensor.probe not in by_probe):
        taken = {
            number
            for other, number in islice(reversed(numbers.items()), _MOST_COMPARED)
            if _together(spans[sensor], spans[other], same_probe=sensor.probe == other.probe)
        }
        lowest = next(n for n in count(1) if n not in taken)
        number = next((n for n in by_probe.get(sensor.probe, ()) if n not in taken), lowest)
        if number not in held:
            holders[number] = sensor
            held.add(number)
        numbers[sensor] = number
    return numbers


def _end_us(packet: Packet) -> int:
    return packet.start_us if packet.is_reading else packet.end_us


def _together(one: tuple[int, int], other: tuple[int, int], *, same_probe: bool) -> bool:
    """Whether two spans cannot be successive parts of one sensor's signal."""
    overlap_us = min(one[1], other[1]) - max(one[0], other[0])
    if shorter_us := min(one[1] - one[0], other[1] - other[0]):
        return overlap_us > shorter_us / 2
    return overlap_us > -(_SAME_PROBE_US if same_probe else _OTHER_PROBE_US)


def _numbered(channel: str, number: int) -> str:
    """A numbered channel: `pleth_2`, or `abp_2_sys`, so that a line's pressures share a prefix."""
    return channel if number == 1 else _PART_OR_END.sub(f"_{number}", channel, count=1)
