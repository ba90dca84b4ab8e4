"""A ward of simulated patients, as endless packets."""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from pulsewarden.engine import cut_packets
from pulsewarden.pacing import ready_us
from pulsewarden.signals import PLETH, Floats, Packet
from pulsewarden.simulator import simulate

_FS, _ECG_FS, _TREND_FS = 128.0, 250.0, 1 / 60
_ROUND_S = 600
"""Each patient is simulated afresh this often. The probe slips over the join, which hides it."""
_SLIP_S = 6.0


class _Patient(NamedTuple):
    name: str
    rate_bpm: float
    calm_s: float
    """The mean time between movements."""
    af: bool = False
    monitored: bool = False
    """Whether ECG, red and infra-red light and a heart rate are sent too."""


_PATIENTS = (
    _Patient("newborn", 152, 45),
    _Patient("infant", 128, 70),
    _Patient("child", 98, 60, monitored=True),
    _Patient("teenager", 72, 200),
    _Patient("adult", 58, 120),
    _Patient("adult-af", 96, 150, af=True),
)
DEFAULT_BEDS = len(_PATIENTS)


def ward_packets(beds: int, start_us: int) -> Iterator[Packet]:
    """All beds' packets from `start_us` on, in the order in which they are ready."""
    feeds = [_bed_packets(bed, start_us + bed * 5_000 // beds * 1000) for bed in range(beds)]
    return heapq.merge(*feeds, key=ready_us)


def _bed_packets(index: int, start_us: int) -> Iterator[Packet]:
    patient = _PATIENTS[index % len(_PATIENTS)]
    bed = f"simulated-{index + 1}-{patient.name}"
    rng = np.random.default_rng(index)
    # Beds start at different points of their first round, or all probes would slip at once.
    skipped_s = 60 * int(rng.integers(1, _ROUND_S // 60 - 2))
    for turn in count():
        round_us = start_us + (turn * _ROUND_S - skipped_s) * 1_000_000
        channels = [
            cut_packets(bed, samples, fs, round_us, channel=name, patient=bed)
            for name, (samples, fs) in _simulate_round(patient, rng).items()
        ]
        packets = heapq.merge(*channels, key=ready_us)
        yield from (packet for packet in packets if packet.start_us >= start_us)


def _simulate_round(patient: _Patient, rng: np.random.Generator) -> dict[str, tuple[Floats, float]]:
    movements_s = np.cumsum(patient.calm_s * rng.uniform(0.4, 1.6, 30))
    slip_s = rng.uniform(0.2, 0.8) * _ROUND_S
    simulation = simulate(
        _ROUND_S,
        patient.rate_bpm,
        _FS,
        int(rng.integers(2**32)),
        af=patient.af,
        motion=[(at_s, at_s + rng.uniform(3, 9)) for at_s in movements_s if at_s < _ROUND_S],
        loose=[(-1, _SLIP_S), (slip_s, slip_s + 15), (_ROUND_S - _SLIP_S, _ROUND_S + 1)],
    )
    channels = {PLETH: (simulation.samples, _FS)}
    if patient.monitored:
        red, infra_red = simulation.light()
        channels["ecg"] = simulation.ecg(_ECG_FS), _ECG_FS
        channels["red"], channels["ir"] = (red, _FS), (infra_red, _FS)
        channels["hr"] = simulation.heart_rates_bpm(), _TREND_FS
    return channels
