"""Judges the fragment of a pulse with which a signal begins or ends."""

import numpy as np

from pulsewarden.detectors.pulses import rules
from pulsewarden.dsp.segments import END, FRAGMENT, KIND, PEAK, START
from pulsewarden.dsp.stream import Hop
from pulsewarden.verdicts import Pulse, Verdict

_CUT = rules.INCOMPLETE.reason
_ALIKE = 0.15
"""Two pulses are alike if their difference has a spread below this share of their height."""


def vouch_for_ends(hop: Hop, rows: list[list[int]], items: list[Pulse]) -> None:
    """Give a fragment the verdict of the clean pulse next to it, if the two look the same.

    A fragment without a peak of its own is merged into that pulse. `items` has one item for each of
    `rows`, and is changed in place.
    """
    if len(rows) < 2:
        return
    at_end, at_start = rows[-1][END] == len(hop.wide), hop.origin + rows[0][START] == 0
    for outermost, edge, inner in ((at_end, -1, -2), (at_start, 0, 1)):
        if not outermost or rows[edge][KIND] != FRAGMENT or items[edge].reason != _CUT:
            continue
        part, whole = items[edge], items[inner]
        if whole.verdict != Verdict.CLEAN or not _repeats(hop, rows[edge], rows[inner]):
            continue
        if _holds_peak(rows[edge], rows[inner]):
            part.verdict, part.p_artifact, part.reason = whole.verdict, whole.p_artifact, None
            part.typical = whole.typical
        else:
            whole.start_s = min(whole.start_s, part.start_s)
            whole.end_s = max(whole.end_s, part.end_s)
            del items[edge]


def _repeats(hop: Hop, fragment: list[int], pulse: list[int]) -> bool:
    length, period = fragment[END] - fragment[START], pulse[END] - pulse[START]
    if length > 1.25 * period:
        return False
    own = hop.wide[fragment[START] : fragment[END]]
    height = np.ptp(hop.wide[pulse[START] : pulse[END]])
    direction = 1 if fragment[START] < pulse[START] else -1
    for shift in np.linspace(0.85, 1.15, 7) * period * direction:
        other = hop.wide[max(fragment[START] + int(shift), 0) :][:length]
        if len(other) == length and np.std(own - other) < _ALIKE * height:
            return True
    return False


def _holds_peak(fragment: list[int], pulse: list[int]) -> bool:
    leads = fragment[START] < pulse[START]
    needed = pulse[END] - pulse[PEAK] if leads else pulse[PEAK] - pulse[START]
    return fragment[END] - fragment[START] > needed + 1
