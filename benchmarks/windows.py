"""What the default windows add to the engine's cost: `python -m benchmarks.windows`."""

import time
from statistics import median

from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.simulator import simulate

BEDS = 200
_WARM_ROUNDS = 8


def main() -> None:
    signals = [simulate(300, 60 + 10 * seed, seed=seed).samples for seed in range(10)]
    feeds = [cut_packets(str(bed), signals[bed % len(signals)], 128) for bed in range(BEDS)]
    engines = {kind: Engine(build_detectors([kind])) for kind in ("pulses", "windows")}
    costs_s: dict[str, list[float]] = {kind: [] for kind in engines}
    # The two take turns, so that a change in the machine's speed falls on both.
    for turn, packets in enumerate(zip(*feeds, strict=True)):
        for kind in sorted(engines, reverse=turn % 2 == 1):
            began_s = time.process_time()
            engines[kind].push(packets)
            costs_s[kind].append((time.process_time() - began_s) / BEDS)
    alone_s, both_s = (costs[_WARM_ROUNDS:] for costs in costs_s.values())
    added = median(both / alone - 1 for alone, both in zip(alone_s, both_s, strict=True))
    print(f"pulses alone: {1e6 * median(alone_s):.0f} us a packet; windows add {added:.1%}")


if __name__ == "__main__":
    main()
