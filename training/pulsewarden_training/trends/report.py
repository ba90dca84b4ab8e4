"""Measures the trend models and a Hampel filter on held-out subjects."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage
from sklearn.metrics import precision_recall_fscore_support

from pulsewarden.detectors.trends.detector import TrendDetector
from pulsewarden.dsp.transients import known_median
from pulsewarden.signals import Floats
from pulsewarden.verdicts import Verdict
from pulsewarden_training.trends.fitting import best_cut
from pulsewarden_training.trends.records import (
    FLUSH_MMHG,
    TrendRecord,
    with_lasting_rise,
    with_transients,
)

Flagger = Callable[[TrendRecord], NDArray[np.bool_]]
"""Says which samples of a record are artifacts. Shape (3, n)."""

_MAD_TO_SIGMA = 1.4826
_RISE_SAMPLES = 10


def flagger(detector: TrendDetector) -> Flagger:
    def flag(record: TrendRecord) -> NDArray[np.bool_]:
        channels = record.judge(detector)
        return np.array([[item.verdict is Verdict.ARTIFACT for item in row] for row in channels])

    return flag


def hampel_scores(record: TrendRecord, reach: int) -> Floats:
    """Each sample's distance from the median of `reach` samples either side, in robust sigmas."""
    values = np.pad(record.values, ((0, 0), (reach, reach)))
    windows = sliding_window_view(np.where(values == 0, np.nan, values), 2 * reach + 1, axis=1)
    off = np.abs(windows - known_median(windows)[..., None])
    sigma = _MAD_TO_SIGMA * known_median(off) + 1e-6
    return np.asarray(np.nan_to_num(off[..., reach] / sigma))


def hampel(reach: int, sigmas: float) -> Flagger:
    return lambda record: hampel_scores(record, reach) >= sigmas


def tuned_hampel(records: Sequence[TrendRecord]) -> Flagger:
    """The Hampel filter that does best on these records, with no more delay than our model."""
    truth = np.concatenate([record.injected[record.scorable] for record in records])
    cuts = {
        reach: best_cut(
            truth, np.concatenate([hampel_scores(r, reach)[r.scorable] for r in records])
        )
        for reach in (3, 4, 5)
    }
    reach = max(cuts, key=cuts.__getitem__)
    return hampel(reach, cuts[reach][1])


def flush_lengths(record: TrendRecord) -> NDArray[np.intp]:
    """For each sample, the length of the run above `FLUSH_MMHG` that it is in, or 0."""
    runs = ndimage.label(record.values[2] > FLUSH_MMHG)[0]
    return np.where(runs, np.bincount(runs)[runs], 0)


def measure(flag: Flagger, records: Sequence[TrendRecord], seed: int) -> dict[str, float]:
    """F1 on injected transients, and the shares flagged of flushes, lasting rises and the rest."""
    rng = np.random.default_rng(seed)
    truth, flagged, brief, flushes, natural, risen = ([] for _ in range(6))
    for record in records:
        spoilt = with_transients(record, rng)
        truth += list(spoilt.injected[spoilt.scorable])
        flagged += list(flag(spoilt)[spoilt.scorable])
        as_recorded = flag(record)
        lengths = flush_lengths(record)
        brief += list(as_recorded[2, np.isin(lengths, (1, 2))])
        flushes += list(as_recorded[2, lengths > 0])
        natural += list(as_recorded[record.scorable])
        raised, start = with_lasting_rise(record, rng)
        onset = np.s_[:, start : start + _RISE_SAMPLES]
        risen += list(flag(raised)[onset][(record.scorable & ~as_recorded)[onset]])
    precision, recall, f1, _ = precision_recall_fscore_support(truth, flagged, average="binary")
    shares = {
        "brief flushes flagged": brief,
        "all flushes flagged": flushes,
        "other samples flagged": natural,
        "lasting rises flagged": risen,
    }
    return {"F1": f1, "precision": precision, "recall": recall} | {
        name: float(np.mean(values)) if values else np.nan for name, values in shares.items()
    }
