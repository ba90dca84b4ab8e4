"""What a user would otherwise write: NeuroKit2 on the bed's last 30 s, for each packet."""

import time
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.pleth import FS, Pleths


def time_neurokit_ms(pleths: Pleths, windows: int) -> float:
    """Median processor time of one window, on one thread as the engine runs."""
    import neurokit2 as nk  # slow, and not every part needs it

    costs_s = []
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        for bed in range(windows):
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
