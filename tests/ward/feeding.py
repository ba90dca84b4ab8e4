"""Simulated beds for a real service."""

import threading
import time
from contextlib import suppress

import httpx

from pulsewarden.simulator import simulate
from tests.api.traffic import START, at, wait_for_verdicts

PACKET_S = 5


def packets(bed, channels, from_s, to_s, origin_s=0, **fields):
    """`channels` are (samples, fs) by name."""
    return [
        {"bed": bed, "channel": name, "start": at(origin_s + start_s), "fs": fs}
        | {"samples": piece.tolist(), **fields}
        for start_s in range(from_s, to_s, PACKET_S)
        for name, (samples, fs) in channels.items()
        if len(piece := samples[round(start_s * fs) : round((start_s + PACKET_S) * fs)])
    ]


def pleth(seconds, **options):
    return {"pleth": (simulate(seconds, **options).samples, 128)}


def admit(service, bed, channels, seconds):
    """Send a bed's first `seconds`, and wait until they are scored."""
    answer = service.http.post("/v1/packets", json=packets(bed, channels, 0, seconds))
    assert answer.status_code == 202, answer.text[:500]
    wait_for_verdicts(service, bed, seconds - 2 * PACKET_S)


class Gateway:
    """Keeps beds live while it is entered, with a packet each every `period_s`."""

    def __init__(self, service, beds, from_s, period_s=1.0):
        self._http = httpx.Client(
            base_url=service.url, headers=service.http.headers, trust_env=False
        )
        self._beds, self._next_s, self._period_s = beds, from_s, period_s

    def __enter__(self):
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()

    def _run(self):
        while not self._stopping.wait(self._period_s):
            span = self._next_s, self._next_s + PACKET_S
            batch = [p for bed, signals in self._beds.items() for p in packets(bed, signals, *span)]
            # While the service is away, the same packets are sent again.
            with suppress(httpx.TransportError):
                if self._http.post("/v1/packets", json=batch).status_code == 202:
                    self._next_s += PACKET_S


class Bedside(Gateway):
    """Beds whose signal and readings are dated now, and come at their own speed."""

    _HISTORY_S = 40

    def __init__(self, service, beds, readings):
        """`readings` are each bed's values. They and `patients` may be changed meanwhile."""
        super().__init__(service, beds, 0)
        self.readings, self.patients = readings, {bed: f"first in {bed}" for bed in beds}

    def _run(self):
        origin_s = round(time.time() - START.timestamp()) - self._HISTORY_S
        while True:
            from_s, to_s = self._next_s, self._next_s + PACKET_S
            if self._stopping.wait(START.timestamp() + origin_s + to_s - time.time()):
                return
            for bed, signals in self._beds.items():
                whose = {"patient": self.patients[bed]}
                batch = packets(bed, signals, from_s, to_s, origin_s, **whose)
                self._http.post("/v1/packets", json=batch, timeout=None)
                if values := self.readings.get(bed):
                    reading = {"time": at(origin_s + from_s + 1), "values": values, **whose}
                    self._http.post(f"/v1/beds/{bed}/readings", json=reading, timeout=None)
            self._next_s = to_s
