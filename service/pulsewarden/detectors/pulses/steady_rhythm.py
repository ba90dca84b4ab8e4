"""Whether the ECG shows a rhythm too steady to explain a strange pulse."""

from itertools import pairwise
from statistics import fmean, median

from pulsewarden.detectors.evidence.beat_log import BeatLog
from pulsewarden.detectors.pulses.coupling import BEHIND_S
from pulsewarden.dsp.alignment import EARLIEST_S, LATEST_S

TOLERANCE = 0.12
"""In a steady rhythm, no interval differs from the usual one by more than this share. The
training labels and the evaluation use the same definition."""

_FEWEST_INTERVALS = 5


def is_steady(heart: BeatLog, start_s: float, end_s: float) -> bool:
    """Whether the beats are trusted and even, from the two before a pulse to the one after it.

    A pulse's size depends on the two intervals before its beat. A steady rhythm does not show
    which beat that is, so this covers every delay that a monitor may add.
    """
    until_s = end_s - EARLIEST_S
    runs = [heart.beats(*span) for span in heart.spans(start_s - BEHIND_S, until_s)]
    intervals_s = [b - a for run in runs for a, b in pairwise(run)]
    if len(intervals_s) < _FEWEST_INTERVALS:
        return False
    usual_s = median(intervals_s)
    # The pulses of a tachycardia that has just begun are uneven, however even its beats.
    if abs(fmean(intervals_s) / usual_s - 1) > TOLERANCE:
        return False
    since_s = start_s - LATEST_S - usual_s
    earlier_s = [beat_s for beat_s in runs[-1] if beat_s <= since_s]
    if not earlier_s or not heart.is_trusted(earlier_s[-1], until_s):
        return False
    beats_s = runs[-1][len(earlier_s) - 1 :]
    is_overdue = until_s - beats_s[-1] > (1 + TOLERANCE) * usual_s
    return not is_overdue and all(
        abs((b - a) / usual_s - 1) <= TOLERANCE for a, b in pairwise(beats_s)
    )
