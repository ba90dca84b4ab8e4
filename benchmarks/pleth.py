"""Endless real pleth for any number of beds."""

import json
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from scipy.signal import resample_poly

from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import Floats
from pulsewarden_training.datasets import DataSet

FS = 128
PACKET_S = 5
_RECORDS = 60
_PACKETS_A_RECORD = 60


class Pleths:
    """Five minutes of each of 60 records, artifacts included, which beds play in a loop."""

    def __init__(self, packets: Floats) -> None:
        self.packets = packets
        """Shape (record, packet, sample)."""

    @classmethod
    def load(cls, folder: Path) -> Self:
        data_set, records = DataSet.open(folder), []
        length = _PACKETS_A_RECORD * PACKET_S * FS
        for record in data_set.records:
            signal = data_set.pleth(record)
            samples = signal.samples
            # Flat and missing stretches cost next to nothing, and would flatter every figure.
            seconds = samples[: len(samples) // FS * FS].reshape(-1, FS)
            if signal.duration_s * FS >= length and np.all(np.ptp(seconds, axis=1) > 0):
                resampled = resample_poly(samples, FS, round(signal.fs), padtype="line")[:length]
                # Decimals, which cost more to parse and to store than a monitor's whole numbers.
                records.append(resampled.round(4).reshape(_PACKETS_A_RECORD, -1))
            if len(records) == _RECORDS:
                break
        if not records:
            raise PulsewardenError(f"{folder} has no record with five minutes of unbroken pleth")
        return cls(np.array(records))

    def samples(self, bed: int, number: int) -> Floats:
        """The samples of a bed's `number`th packet."""
        return self.packets[self._place(bed, number)]

    def text(self, bed: int, number: int) -> bytes:
        """A packet's samples as JSON without the brackets. Encoded once, to keep the load cheap."""
        record, packet = self._place(bed, number)
        return self._texts[record][packet]

    @cached_property
    def _texts(self) -> list[list[bytes]]:
        return [
            [json.dumps(packet, separators=(",", ":"))[1:-1].encode() for packet in record]
            for record in self.packets.tolist()
        ]

    def _place(self, bed: int, number: int) -> tuple[int, int]:
        lap, record = divmod(bed, len(self.packets))
        return record, (lap + number) % _PACKETS_A_RECORD
