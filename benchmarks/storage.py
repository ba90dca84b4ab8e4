"""Measures storage in the steady state, in which as much is archived and deleted as arrives.

Real pleth is scored and archived with the default settings, but sped up: each archiver cycle of 150
s takes --cycle-s. All beds share one shard. Redis's size is the sum of MEMORY USAGE over its keys,
just before each cycle moves data to the archive.
"""

import argparse
import asyncio
import time
from collections.abc import Sequence

from benchmarks.unit import PACKET_S, load_packets, open_unit, parser
from pulsewarden.archive.archiver.loop import reduce_garbage_collection

_CYCLE_S, _AFTER_CYCLES, _FEED_H = 150, 4, 4
_PACKETS_A_CYCLE, _CYCLES_AN_HOUR = _CYCLE_S // PACKET_S, 3600 // _CYCLE_S


async def measure(options: argparse.Namespace) -> None:
    beds, hour_s = [f"bed-{n}" for n in range(options.beds)], _CYCLES_AN_HOUR * options.cycle_s
    limits = {
        "archive_after_s": _AFTER_CYCLES * options.cycle_s,
        "verdict_retention_s": options.retention_h * hour_s,
        "waveform_retention_s": options.retention_h * hour_s,
        "feed_retention_s": min(_FEED_H, options.retention_h) * hour_s,
    }
    print(
        "| Hour | Redis, most kB a bed | Archive, kB a bed | Files | Archiver, ms a packet", end=""
    )
    print(" | Ingest and worker | Cycles late |\n" + 7 * "|---" + "|")
    async with open_unit(load_packets(options.data_set, len(beds)), **limits) as unit:
        cycles, due = round(options.hours * _CYCLES_AN_HOUR), time.monotonic()
        most_bytes = scoring_s = archiving_s = packets = late = 0
        for cycle in range(1, cycles + 1):
            due, before_s = due + options.cycle_s, time.process_time()
            await unit.play(beds, range(_PACKETS_A_CYCLE * (cycle - 1), _PACKETS_A_CYCLE * cycle))
            scoring_s += time.process_time() - before_s
            most_bytes = max(most_bytes, await unit.redis_bytes())
            before_s = time.process_time()
            await unit.archiver.round()
            archiving_s += time.process_time() - before_s
            packets += _PACKETS_A_CYCLE * len(beds)
            late += time.monotonic() > due
            await asyncio.sleep((due := max(due, time.monotonic())) - time.monotonic())
            if cycle % _CYCLES_AN_HOUR == 0 or cycle == cycles:
                sizes = most_bytes, sum(unit.archive_bytes().values())
                cells = [
                    f"{cycle / _CYCLES_AN_HOUR:.3g}",
                    *(f"{size / len(beds) / 1000:.0f}" for size in sizes),
                    (await unit.store.archive_status()).files,
                    *(f"{1000 * each / packets:.3f}" for each in (archiving_s, scoring_s)),
                    late,
                ]
                print("|", " | ".join(map(str, cells)), "|", flush=True)
                most_bytes = scoring_s = archiving_s = packets = late = 0


def main(arguments: Sequence[str] | None = None) -> None:
    made = parser(__doc__)
    made.add_argument("--beds", type=int, default=24)
    made.add_argument("--hours", type=float, default=6, help="of signal")
    made.add_argument("--retention-h", type=float, default=3)
    made.add_argument("--cycle-s", type=float, default=2, help="raise it if cycles are late")
    asyncio.run(measure(made.parse_args(arguments)))


if __name__ == "__main__":
    reduce_garbage_collection()
    main()
