"""How well beats are counted: against people's marks, and against two leads that agree."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import wfdb

from pulsewarden.detectors.evidence.beat_log import BeatLog
from pulsewarden.detectors.evidence.leads import LeadMerger
from pulsewarden.signals import Block, Floats
from pulsewarden_training.ecg.sources import find_beats_s
from pulsewarden_training.pulses.heartbeats import distance_to_nearest

_BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ")
_SAME_BEAT_S = 0.15
"""The tolerance of ANSI/AAMI EC57."""
WINDOW_S = 30.0


def count_beats(leads: Sequence[Floats], fs: float) -> BeatLog:
    """Run the service's beat counter over whole leads."""
    merger, heart = LeadMerger(), BeatLog()
    for index, lead in enumerate(leads):
        merger.add(Block(f"ecg_{index}", 0.0, len(lead) / fs, fs, lead, follows=False), heart)
    merger.finish(merger.leads)
    merger.settle(heart, final=True)
    return heart


def against_marks(record: Path) -> Counter[str]:
    """Count a WFDB record's marked beats, those in trusted spans, and missed and invented beats."""
    signal = wfdb.rdrecord(str(record), channels=[0])
    marks = wfdb.rdann(str(record), "atr", sampto=signal.sig_len)
    marks_s = marks.sample[np.isin(marks.symbol, _BEAT_SYMBOLS)] / signal.fs
    heart = count_beats([signal.p_signal[:, 0]], signal.fs)
    found_s = np.array(heart.beats_s)
    trusted_s = marks_s[[heart.is_trusted(at_s - 0.1, at_s + 0.1) for at_s in marks_s]]
    return Counter(
        beats=len(marks_s),
        trusted=len(trusted_s),
        missed=int(np.sum(distance_to_nearest(trusted_s, found_s) > _SAME_BEAT_S)),
        invented=int(np.sum(distance_to_nearest(found_s, marks_s) > _SAME_BEAT_S)),
    )


def agreed_rates_bpm(leads: Sequence[Floats], fs: float) -> Iterator[tuple[float, float]]:
    """The start and rate of each 30 s in which SleepECG finds the same beats in two leads."""
    if len(leads) != 2:
        return
    ones_s, others_s = (find_beats_s(np.nan_to_num(lead), fs) for lead in leads)
    for start_s in np.arange(0, len(leads[0]) / fs - WINDOW_S + 1, WINDOW_S):
        one_s, other_s = (t[(t >= start_s) & (t < start_s + WINDOW_S)] for t in (ones_s, others_s))
        apart_s = *distance_to_nearest(one_s, others_s), *distance_to_nearest(other_s, ones_s)
        if min(len(one_s), len(other_s)) >= 10 and max(apart_s) <= _SAME_BEAT_S:
            yield float(start_s), 60 / float(np.diff(one_s).mean())
