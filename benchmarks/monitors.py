"""Traffic like a real monitor's: a pleth, two ECG leads and readings.

Each bed sends one HL7 message a second over its own MLLP connection.
"""

import asyncio
import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from benchmarks.bench import Bench
from benchmarks.rig import EPOCH_S, Rig, phase_s
from pulsewarden.gateways.mllp import frame
from pulsewarden_training.datasets import DataSet

_RECORDS, _RECORD_S, _RECORD_FS = 20, 300, 125
_UNITS = 1000  # a monitor sends whole numbers
_WAVES = {
    "pleth": ("150452^MDC_PULS_OXIM_PLETH^MDC", 125),
    "ecg_ii": ("131330^MDC_ECG_ELEC_POTL_II^MDC", 250),
    "ecg_v": ("131331^MDC_ECG_ELEC_POTL_V1^MDC", 250),
}
_READINGS = {
    "150456^MDC_PULS_OXIM_SAT_O2^MDC": "97|%",
    "149530^MDC_PULS_OXIM_PULS_RATE^MDC": "88|/min",
    "147842^MDC_ECG_HEART_RATE^MDC": "88|/min",
}
_WINDOW_S, _HOP_S = 30, 5


class Hl7Monitors:
    """A `Traffic` of HL7 messages. The readings are constants, but are judged like real ones."""

    period_s, tick_s, shares_requests = 1, 0.005, False
    packets = len(_WAVES) + len(_READINGS)

    def __init__(self, rig: Rig, bench: Bench) -> None:
        self._rig, self._texts = rig, _load(bench.data_set)
        self._port = int(re.findall(r"mllp://127.0.0.1:(\d+)", rig.service.log())[0])
        self._lines: dict[int, tuple[asyncio.StreamReader, asyncio.StreamWriter]] = {}
        self._turns: dict[int, asyncio.Lock] = {}
        self._sent_s: Counter[int] = Counter()

    async def admit(self, beds: int) -> None:
        """Connect and fill each bed. Lengths differ, so that hops end in different seconds."""
        for bed in range(beds):
            self._lines[bed] = await asyncio.open_connection("127.0.0.1", self._port)
            self._turns[bed] = asyncio.Lock()
            self._rig.keep(self._lines[bed][1])
            for seconds in (_WINDOW_S + bed % _HOP_S, 1, 1):
                await self._send(bed, seconds)
            await self._rig.drain(waiting=400)
        await self._rig.drain()

    async def send(self, beds: Sequence[int]) -> bool:
        return await self._send(*beds, seconds=1)

    def sent_until_s(self, bed: int) -> float:
        return EPOCH_S + phase_s(bed) + self._sent_s[bed]

    async def _send(self, bed: int, seconds: int) -> bool:
        reader, writer = self._lines[bed]
        message = self._message(bed, seconds)
        async with self._turns[bed]:
            writer.write(frame(message.encode()))
            return b"\rMSA|AA|" in await reader.readuntil(b"\x1c\r")

    def _message(self, bed: int, seconds: int) -> str:
        first, start = self._sent_s[bed], _stamp(self.sent_until_s(bed))
        self._sent_s[bed] += seconds
        lap, record = divmod(bed, len(self._texts))
        rows = [
            f"MSH|^~\\&|Monitor{bed}|Ward|||{start}||ORU^R01^ORU_R01|{first}|P|2.6",
            f"PID|||patient-{bed}",
            f"PV1||I|{bed}",
            f"OBR|1|||CONTINUOUS WAVEFORM|||{start}|{_stamp(self.sent_until_s(bed))}",
        ]
        for n, ((code, fs), texts) in enumerate(zip(_WAVES.values(), self._texts[record])):  # noqa: B905
            samples = "^".join(texts[(lap + first + s) % _RECORD_S] for s in range(seconds))
            rows.append(f"OBX|{len(rows)}|NA|{code}|1.1.1.{n}|{samples}||||||R")
            rows.append(f"OBX|{len(rows)}|NM|68320^MDC_ATTR_SAMPLE_RATE^MDC|1.1.1.{n}.1|{fs}")
        for n, (code, value) in enumerate(_READINGS.items()):
            rows.append(f"OBX|{len(rows)}|NM|{code}|1.1.2.{n}|{value}|||||R")
        return "\r".join(rows) + "\r"


def _stamp(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y%m%d%H%M%S.%f}"[:-2] + "+0000"


@cache
def _load(folder: Path) -> list[list[list[str]]]:
    """The text of each record's waves, a second at a time, in the order of `_WAVES`."""
    data_set, length = DataSet.open(folder), _RECORD_S * _RECORD_FS
    records = (
        {s.channel: s.samples[:length] for s in data_set.signals(record) if s.fs == _RECORD_FS}
        for record in data_set.records
    )
    # Flat and missing stretches cost next to nothing, and would flatter the figures.
    whole = (
        record
        for record in records
        if all(len(record.get(channel, ())) == length for channel in _WAVES)
        and all(np.all(np.ptp(record[c].reshape(_RECORD_S, -1), axis=1) > 0) for c in _WAVES)
    )
    return [
        [_seconds(record[channel], fs) for channel, (_, fs) in _WAVES.items()]
        for record in islice(whole, _RECORDS)
    ]


def _seconds(samples: np.ndarray, fs: int) -> list[str]:
    units = np.rint(_UNITS * resample_poly(samples, fs, _RECORD_FS, padtype="line")).astype(int)
    return ["^".join(map(str, second)) for second in units.reshape(-1, fs).tolist()]
