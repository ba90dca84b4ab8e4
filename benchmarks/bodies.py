"""Measures the cost of parsing requests of two sizes: `python -m benchmarks.bodies`."""

import json
import time
import timeit
from collections.abc import Callable, Iterable
from datetime import UTC

from pulsewarden.api.payloads.bodies import check_depth, split_list
from pulsewarden.api.routes import fhir_intake, packets, readings
from pulsewarden.gateways.hl7 import Message
from pulsewarden.gateways.local_times import LocalTimes
from pulsewarden.gateways.oru import read_message
from tests.gateways.messages import bundle, numeric, observation, oru, wave

_TIME = "2026-01-01T08:00:00Z"
_PACKET = {"bed": "b", "start": _TIME, "fs": 128, "samples": [512.5] * 640}
_READING = {"time": _TIME, "values": {"spo2": 97}}


def _json(content: object, parse: Callable[[bytes], object]) -> Callable[[], object]:
    body = json.dumps(content).encode()

    def run() -> object:
        check_depth(body)
        return parse(body)

    return run


def _batch(body: bytes) -> object:
    return [packets._parse(text, "") for text in split_list(body, 1000, "packets")]


def _hl7(count: int) -> Callable[[], object]:
    rows = [*wave(range(6 * count)), *(numeric(97, path=f"1.1.1.{n}") for n in range(count))]
    data = oru(rows).encode()
    return lambda: read_message(Message.parse(data), LocalTimes(UTC), {})


def main(counts: Iterable[int] = (100, 1000)) -> None:
    for count in counts:
        waves = bundle(*[observation("512 " * 640)] * count)
        runs = {
            "packets": _json([_PACKET] * count, _batch),
            "readings": _json([_READING] * count, lambda body: readings._parse_all(body, "b", "")),
            "Observations": _json(
                waves, lambda body: fhir_intake._BundleReader("b", {}, "").read(body)
            ),
            "HL7 rows": _hl7(count - 1),
        }
        for name, run in runs.items():
            least_s = min(timeit.repeat(run, timer=time.process_time, repeat=7, number=1))
            print(f"{count} {name}: {1000 * least_s:.1f} ms")


if __name__ == "__main__":
    main()
