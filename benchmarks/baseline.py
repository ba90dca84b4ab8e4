"""The baseline for speed: NeuroKit2, run on the bed's last 30 s for each packet."""

import time
import warnings
from collections.abc import Iterable

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.bench import ResultRow
from benchmarks.pleth import FS, Pleths

_WINDOWS_A_TURN = 8


class NeuroKitComparison:
    """Compares our cost with NeuroKit2's.

    The two are timed in short alternating turns, because a shared machine's speed keeps changing.
    """

    def __init__(self, pleths: Pleths) -> None:
        self._pleths = pleths
        self._ours_ms: list[float] = []
        self._theirs_ms: list[float] = []
        time_neurokit_ms(pleths, range(2))  # its first call also loads libraries

    def add(self, cost_ms: float) -> None:
        """Record our cost per packet in the last turn, then time one turn of NeuroKit2."""
        first = _WINDOWS_A_TURN * len(self._ours_ms)
        self._ours_ms.append(cost_ms)
        self._theirs_ms.append(
            time_neurokit_ms(self._pleths, range(first, first + _WINDOWS_A_TURN))
        )

    def row(self, measure: str, times: int, note: str = "") -> ResultRow:
        """A row whose target is a cost `times` lower than NeuroKit2's.

        Our cost is a mean, so that rare work counts. NeuroKit2's is the mean of each turn's median.
        """
        ours, theirs = np.array(self._ours_ms), np.array(self._theirs_ms)
        ratio, ratios = theirs.mean() / ours.mean(), theirs / ours
        result = (
            f"{ours.mean():.3f} ms{note}: {ratio:.0f} times less than {theirs.mean():.0f} ms. "
            f"In {len(ours)} turns: {ratios.min():.0f} to {ratios.max():.0f} times, and "
            f"{theirs.min():.0f} to {theirs.max():.0f} ms"
        )
        return ResultRow(
            measure, result, f"{times} times less than NeuroKit2", bool(ratio >= times)
        )


def time_neurokit_ms(pleths: Pleths, beds: Iterable[int]) -> float:
    """NeuroKit2's median processor time for one window of each bed. One thread, like the engine."""
    import neurokit2 as nk  # slow, and not every part needs it

    costs_s = []
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        for bed in beds:
            window = np.concatenate([pleths.samples(bed, 7 * bed % 48 + n) for n in range(6)])
            started_s = time.process_time()
            try:
                cleaned = nk.ppg_clean(window, sampling_rate=FS)
                peaks = nk.ppg_findpeaks(cleaned, sampling_rate=FS)["PPG_Peaks"]
                nk.ppg_quality(cleaned, peaks=peaks, sampling_rate=FS)
            except (ValueError, IndexError):
                continue  # it gives up on a window with too few pulses
            costs_s.append(time.process_time() - started_s)
    return 1000 * float(np.median(costs_s))
