"""Decides whether a quiet stretch is a pause.

A reader may take `no_pulse` for an arrest, so a pause has to last. A shorter quiet stretch, a
*sliver*, is artifact.
"""

import math
from itertools import groupby

import numpy as np

from pulsewarden.detectors.pulses import rules
from pulsewarden.detectors.pulses.rules import PulseJudgement
from pulsewarden.dsp.measures import LIKELIHOOD
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.segments import END, FRAGMENT, KIND, PULSE, PULSELESS, SHORTEST_PAUSE, START
from pulsewarden.dsp.stream import Hop
from pulsewarden.verdicts import Verdict

_BEATING, _LONG_BEATING, _ASYSTOLE = 0.6, 0.7, 4 * FS
"""Faint waves are a weak pulse, not a pause, if the finder's mean likelihood reaches 0.6. If they
last as long as an asystole it must reach 0.7, because one asystole in the training records passes
0.65."""
_BRIEF, _LONGEST_SWING = round(2.5 * FS), 4 * FS
_TALL = math.log(0.5)
"""A stretch without beats can show two signs of movement: it follows artifact, or it has this share
of the clean pulses' height. With one sign it is movement if shorter than `_BRIEF`, and with both if
shorter than `_LONGEST_SWING`. An arrest on a ventilator lasts longer."""
_SWING = PulseJudgement(Verdict.ARTIFACT, rules.RULED_OUT, "motion")


def settle_pauses(
    hop: Hop, judgements: list[PulseJudgement], clean_log_height: float | None, last: Verdict | None
) -> list[PulseJudgement]:
    """Make each run of faint or pulseless segments either `no_pulse` or artifact, as a whole.

    There is one judgement a segment. `last` is the verdict on the segment before them.
    """
    quiet = [each.faint or each is rules.NO_PULSE for each in judgements]
    if not any(quiet):
        return judgements
    rows = [*hop.segments.tolist(), *hop.following.tolist()]
    pulses = iter(hop.measures[hop.first :].tolist())
    measured = [next(pulses) if row[KIND] == PULSE else None for row in rows]
    for row, pulse in list(zip(rows, measured, strict=True))[len(quiet) :]:
        quiet.append(_may_be_quiet(hop, row, pulse, clean_log_height))

    settled: list[PulseJudgement] = []
    for is_quiet, places in groupby(range(len(rows)), quiet.__getitem__):
        run = list(places)
        own = judgements[run[0] : run[-1] + 1]
        if is_quiet:
            before = settled[-1].verdict if settled else last
            start, end = rows[run[0]][START], rows[run[-1]][END]
            beating = sum(
                pulse[LIKELIHOOD] * (rows[k][END] - rows[k][START])
                for k in run
                if (pulse := measured[k])
            )
            least = _BEATING if end - start < _ASYSTOLE else _LONG_BEATING
            is_sliver = end - start < SHORTEST_PAUSE or beating >= least * (end - start)
            if is_sliver and before is not Verdict.NO_PULSE:
                own = [rules.INCOMPLETE if each is rules.NO_PULSE else each for each in own]
            elif _is_swing(hop, start, end, clean_log_height, before):
                own = [_SWING] * len(own)
            else:
                # The heart may have stopped, and a reader might dismiss an artifact.
                own = [rules.NO_PULSE] * len(own)
        settled += own
    return settled


def _may_be_quiet(
    hop: Hop, row: list[int], pulse: list[float] | None, clean_log_height: float | None
) -> bool:
    """Whether a segment that is not yet settled looks faint or pulseless."""
    if pulse:
        return rules.is_faint(pulse, clean_log_height)
    if row[KIND] == FRAGMENT:
        height = np.ptp(hop.wide[row[START] : row[END]])
        return clean_log_height is None or bool(height < math.exp(clean_log_height + rules.FADED))
    return row[KIND] == PULSELESS


def _is_swing(
    hop: Hop, start: int, end: int, clean_log_height: float | None, before: Verdict | None
) -> bool:
    if before in (None, Verdict.NO_PULSE) or end == len(hop.wide):
        return False
    height = float(np.ptp(hop.wide[start:end]))
    tall = clean_log_height is not None and height > math.exp(clean_log_height + _TALL)
    signs = tall + (before is Verdict.ARTIFACT)
    return end - start < (0, _BRIEF, _LONGEST_SWING)[signs]
