"""From a pulse's probability and measures to its verdict and reason."""

import math
from typing import NamedTuple

from pulsewarden.dsp import measures as m
from pulsewarden.dsp.stream import Hop
from pulsewarden.item_fields import clear_unless_clean
from pulsewarden.verdicts import Pulse, Verdict

_CLIPPED = 0.25
"""A pulse that sits at its highest value for a quarter of its length has lost its peak."""
_RAILED = 0.12
"""An artifact that stays this long at its top gets the reason `clipping`. Of rule-labelled clean
pulses, 99% spend under a tenth of their length there."""

_HELD, _STEP = 0.25, 0.06
"""A pulse is held if it keeps one value for this share of its length, and jumps by this share of
its height. A slow pulse may rest on one value for as long, but it does not jump."""
_LONG_HOLD_S, _SLIGHT_STEP = 0.5, 0.02
"""A real pulse rests only at its trough. Above the trough, a hold of this many seconds and a jump
of this share are enough. That rejects one more of 140,000 rule-labelled clean pulses."""

_NOISY = math.log(0.03)
"""High-frequency noise as a share of the height. Of rule-labelled clean pulses, 99.9% are under
0.021."""
_ONLY_NOISE = math.log(0.25)
"""A pulse is only noise if that share is this high. White noise has about 0.4."""
_DROWNED = 20.0
"""If the tone that was removed is this many times higher, the pulse may be only its remainder."""

FADED = math.log(0.2)
"""A flagged ripple under a fifth of the clean pulses' height may be no pulse at all."""
_FOLLOWING = 0.1
"""How far each clean pulse moves that height, so that one weak beat does not set it."""
_SURE_BEAT, _TRUSTED = 0.9, 0.5
"""Around a pause the finder must be this sure of a clean pulse, and a faint one must resemble two
others. A ventilator's wave or a ripple that passed for a pulse would hide an arrest."""
_LOWER, _IDENTICAL = math.log(0.6), 2e-4
"""Waves below this share of the clean height, and this close to each other, are a machine's. A
heart that suddenly weakens does not then repeat itself to within 2%."""
RULED_OUT = 0.9
"""The least probability of a pulse that a rule rejects, whatever the model says."""


class PulseJudgement(NamedTuple):
    """The verdict on one segment, before it becomes an item."""

    verdict: Verdict
    p_artifact: float | None = None
    reason: str | None = None
    faint: bool = False
    """Whether the pulse is so faint that a run of such pulses would be `no_pulse`."""


INCOMPLETE = PulseJudgement(Verdict.ARTIFACT, 1.0, "incomplete")
REPEATING = PulseJudgement(Verdict.ARTIFACT, 1.0, "repeating")
TONE = PulseJudgement(Verdict.ARTIFACT, 1.0, "tone")
NO_PULSE = PulseJudgement(Verdict.NO_PULSE)
NO_DATA = PulseJudgement(Verdict.NO_DATA)


def judge(
    hop: Hop,
    scores: list[float],
    threshold: float,
    clean_log_height: float | None,
    *,
    near_pause: bool = False,
) -> tuple[list[PulseJudgement], float | None]:
    """Judge a hop's settled pulses. Takes, and gives back, the height of recent clean ones."""
    judgements = []
    for p, pulse in zip(scores, hop.measures[hop.first : hop.stop].tolist(), strict=True):
        faint = is_faint(pulse, clean_log_height)
        if _is_a_machines(pulse, clean_log_height):
            judgements.append(TONE._replace(faint=faint))
            continue
        if _is_ruled_out(pulse) or (near_pause and _is_unproven(pulse, faint)):
            p = max(p, threshold, RULED_OUT)
        if p >= threshold:
            judgements.append(PulseJudgement(Verdict.ARTIFACT, p, likely_reason(pulse), faint))
            continue
        judgements.append(PulseJudgement(Verdict.CLEAN, p))
        if clean_log_height is None:
            clean_log_height = pulse[m.LOG_HEIGHT]
        else:
            clean_log_height += _FOLLOWING * (pulse[m.LOG_HEIGHT] - clean_log_height)
    return judgements, clean_log_height


def flag(pulse: Pulse, reason: str, p_artifact: float = 1.0) -> None:
    """Overrule the verdict of a pulse that has already been judged."""
    pulse.verdict, pulse.p_artifact, pulse.reason = Verdict.ARTIFACT, p_artifact, reason
    clear_unless_clean(pulse)


def is_faint(pulse: list[float], clean_log_height: float | None) -> bool:
    """Whether a pulse, given as its measures, may be no pulse at all."""
    if pulse[m.INTERFERENCE] >= _DROWNED:
        return True
    if clean_log_height is None:
        return pulse[m.NOISE_TO_HEIGHT] >= _ONLY_NOISE
    return pulse[m.LOG_HEIGHT] < clean_log_height + FADED


def _is_ruled_out(pulse: list[float]) -> bool:
    return (
        pulse[m.TOP_SHARE] >= _CLIPPED
        or pulse[m.NOISE_TO_HEIGHT] >= _ONLY_NOISE
        or pulse[m.INTERFERENCE] >= _DROWNED
        or (pulse[m.JUMP_SHARE] >= _SLIGHT_STEP and _is_held(pulse))
    )


def _is_a_machines(pulse: list[float], clean_log_height: float | None) -> bool:
    """Whether the pulse has given way to lower waves that are all alike, as a ventilator's are."""
    lower = clean_log_height is not None and pulse[m.LOG_HEIGHT] < clean_log_height + _LOWER
    return lower and pulse[m.NEAREST_DISTANCE] < _IDENTICAL


def _is_unproven(pulse: list[float], faint: bool) -> bool:
    return pulse[m.LIKELIHOOD] < _SURE_BEAT or (faint and pulse[m.TRUST] < _TRUSTED)


def _is_held(pulse: list[float]) -> bool:
    """Whether the monitor kept one value on show, as it does while it changes its gain."""
    held = pulse[m.HELD_SHARE]
    if held >= _HELD and pulse[m.JUMP_SHARE] >= _STEP:
        return True
    above_trough = pulse[m.BOTTOM_SHARE] < held / 2
    return above_trough and held * math.exp(pulse[m.LOG_DURATION]) >= _LONG_HOLD_S


def likely_reason(pulse: list[float]) -> str:
    """The reason to give for an artifact, from its measures."""
    # A trough is flatter by nature.
    if pulse[m.TOP_SHARE] >= _RAILED or pulse[m.BOTTOM_SHARE] >= 2 * _RAILED:
        return "clipping"
    noisy = pulse[m.NOISE_TO_HEIGHT] > _NOISY or pulse[m.INTERFERENCE] >= _DROWNED
    return "noise" if noisy else "motion"
