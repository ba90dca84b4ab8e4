"""Simulated patients to try things on: a ward as endless packets, and a recording."""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from pulsewarden.alarm_events import alarm_event
from pulsewarden.engine import cut_packets
from pulsewarden.pacing import ready_us
from pulsewarden.signals import PLETH, BedInput, Floats, reading
from pulsewarden.simulator import simulate

_FS, _ECG_FS, _LINE_FS = 128.0, 250.0, 125.0
_READING_S = 5
_AVERAGED_S = 6.0
"""The time over which the simulated monitor averages its numbers."""
_ROUND_S = 600
"""Each patient is simulated afresh this often. A loose probe hides the join between two rounds."""
_SLIP_S = 6.0

_LINE, _LINE_MEAN = "abp", "abp_mean"
_SYSTOLIC_MMHG, _DIASTOLIC_MMHG, _LOW_LIMIT_MMHG = 68, 36, 60
"""The monitored child is hypotensive, so the alarm of a low mean pressure is true."""
_ACT_S = 120
"""The monitored bed has a true alarm, a flush and a false alarm this often, at the times below."""
_TRUE_ALARM_S, _FLUSH_S, _FALSE_ALARM_S = 48, (74, 77), 112

SAMPLE_S = 180
_SAMPLE_FS = 125
_SAMPLE_START = np.datetime64("2026-01-01T02:00:00.000")


class _Patient(NamedTuple):
    unit: str
    name: str
    rate_bpm: float
    calm_s: float
    """The mean time between movements."""
    af: bool = False
    monitored: bool = False
    """Whether ECG, an arterial line, red and infra-red light and alarms are sent too."""


_PATIENTS = (
    _Patient("NICU", "newborn", 152, 45),
    _Patient("NICU", "infant", 128, 70),
    _Patient("PICU", "child", 98, 60, monitored=True),
    _Patient("PICU", "teenager", 72, 200),
    _Patient("ICU", "adult", 58, 120),
    _Patient("ICU", "adult-af", 96, 150, af=True),
)
DEFAULT_BEDS = len(_PATIENTS)


def ward_packets(beds: int, start_us: int) -> Iterator[BedInput]:
    """All beds' packets and alarms from `start_us` on, in the order in which they are ready."""
    feeds = [_bed_packets(bed, start_us + bed * 5_000 // beds * 1000) for bed in range(beds)]
    return heapq.merge(*feeds, key=ready_us)


def sample_csv() -> str:
    """A child's recording that suits every kind of verdict. It is always the same."""
    motion = [(42.0, 50.0), (141.0, 147.0)]
    child = simulate(SAMPLE_S, 110, _SAMPLE_FS, motion=motion, loose=[(95, 107)])
    red, infra_red = child.light()
    waves = {PLETH: child.samples, "ecg": child.ecg(_SAMPLE_FS), "red": red, "ir": infra_red}
    count = len(child.samples)
    times = _SAMPLE_START + np.arange(count) * np.timedelta64(1000 // _SAMPLE_FS, "ms")
    columns = {"time": [f"{time}Z" for time in times]}
    columns |= {name: [f"{value:g}" for value in wave] for name, wave in waves.items()}
    rng = np.random.default_rng(0)
    for at_s, name, value in _readings(child.beats_s, motion, rng, SAMPLE_S - 1):
        if name not in columns:
            columns[name] = [""] * count
        columns[name][at_s * _SAMPLE_FS] = f"{value:g}"
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(f"{','.join(row)}\n" for row in rows)


def _bed_packets(index: int, start_us: int) -> Iterator[BedInput]:
    patient = _PATIENTS[index % len(_PATIENTS)]
    bed = f"simulated-{patient.unit}.{index + 1}-{patient.name}"
    rng = np.random.default_rng(index)
    # Beds start at different points of their first round, or all probes would slip at once.
    skipped_s = 60 * int(rng.integers(1, _ROUND_S // 60 - 2))
    for turn in count():
        round_us = start_us + (turn * _ROUND_S - skipped_s) * 1_000_000
        waves, numbers = _simulate_round(patient, rng)
        channels = [
            cut_packets(bed, samples, fs, round_us, channel=name, patient=bed)
            for name, (samples, fs) in waves.items()
        ]
        readings = [
            reading(bed, round_us + at_s * 1_000_000, name, value, patient=bed)
            for at_s, name, value in numbers
        ]
        alarms = _alarms(bed, round_us) if patient.monitored else ()
        packets: Iterator[BedInput] = heapq.merge(*channels, readings, alarms, key=ready_us)
        yield from (packet for packet in packets if packet.start_us >= start_us)


def _alarms(bed: str, round_us: int) -> Iterator[BedInput]:
    """One round's alarms: the pressure really is low, but the heart never stops."""
    for act_s in range(0, _ROUND_S, _ACT_S):
        low_us, asystole_us = (
            round_us + (act_s + at_s) * 1_000_000 for at_s in (_TRUE_ALARM_S, _FALSE_ALARM_S)
        )
        yield alarm_event(
            bed, low_us, "low", channel=_LINE_MEAN, limit=_LOW_LIMIT_MMHG, patient=bed
        )
        yield alarm_event(bed, asystole_us, "asystole", patient=bed)


def _simulate_round(
    patient: _Patient, rng: np.random.Generator
) -> tuple[dict[str, tuple[Floats, float]], list[tuple[int, str, float]]]:
    """Each wave with its rate, and the readings."""
    movements_s = np.cumsum(patient.calm_s * rng.uniform(0.4, 1.6, 30))
    slip_s = rng.uniform(0.2, 0.8) * _ROUND_S
    motion = [(at_s, at_s + rng.uniform(3, 9)) for at_s in movements_s if at_s < _ROUND_S]
    simulation = simulate(
        _ROUND_S,
        patient.rate_bpm,
        _FS,
        int(rng.integers(2**32)),
        af=patient.af,
        motion=motion,
        loose=[(-1, _SLIP_S), (slip_s, slip_s + 15), (_ROUND_S - _SLIP_S, _ROUND_S + 1)],
    )
    channels = {PLETH: (simulation.samples, _FS)}
    readings = list(_readings(simulation.beats_s, motion, rng, _ROUND_S))
    if patient.monitored:
        red, infra_red = simulation.light()
        channels["ecg"] = simulation.ecg(_ECG_FS), _ECG_FS
        channels["red"], channels["ir"] = (red, _FS), (infra_red, _FS)
        flush = [(at_s + _FLUSH_S[0], at_s + _FLUSH_S[1]) for at_s in range(0, _ROUND_S, _ACT_S)]
        pressure = simulation.pressure(_LINE_FS, _SYSTOLIC_MMHG, _DIASTOLIC_MMHG, flush=flush)
        channels[_LINE] = pressure, _LINE_FS
        means = pressure.reshape(-1, round(_READING_S * _LINE_FS)).mean(axis=1)
        readings += ((_READING_S * n, _LINE_MEAN, round(mean)) for n, mean in enumerate(means, 1))
    return channels, sorted(readings, key=lambda each: each[0])


def _readings(
    beats_s: Floats, motion: list[tuple[float, float]], rng: np.random.Generator, length_s: int
) -> Iterator[tuple[int, str, float]]:
    """Yield (seconds, channel, value) as a monitor would. Its SpO2 dips when the patient moves."""
    for at_s in range(_READING_S, length_s + 1, _READING_S):
        from_s = at_s - _AVERAGED_S
        moved_s = sum(max(min(end, at_s) - max(start, from_s), 0) for start, end in motion)
        yield at_s, "spo2", round(rng.uniform(96.4, 98.4) - 2.5 * moved_s)
        recent_s = beats_s[(beats_s > from_s) & (beats_s <= at_s)]
        yield at_s, "hr", round(60 / np.diff(recent_s).mean())
