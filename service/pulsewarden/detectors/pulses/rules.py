"""From a pulse's probability to its verdict and reason."""

import math
from typing import NamedTuple

from pulsewarden.dsp import tokens as field
from pulsewarden.dsp.stream import Hop
from pulsewarden.dsp.tokens import FLAT_SCALE, HISS_SHIFT, JUMP_SHIFT
from pulsewarden.verdicts import Verdict

_CLIPPED = 0.25 * FLAT_SCALE
"""A pulse that sits at its highest value for a quarter of its length has lost its peak."""
_RAILED = 0.12 * FLAT_SCALE
"""Of rule-labelled clean pulses, 99% spend under a tenth of their length there."""

_HELD = 0.25 * FLAT_SCALE
_STEP = math.log(0.07) + JUMP_SHIFT
"""A slow pulse may rest on one value for long, but it does not get there or leave in one step."""
_LONG_HOLD_S, _SLIGHT_STEP = 0.5, math.log(0.03) + JUMP_SHIFT
"""Above the trough, where a pulse does not rest, less will do. Of 140,000 rule-labelled clean
pulses, this takes one more."""

# Hiss is the content above 12 Hz, as a share of the pulse's height.
_HISSING = math.log(0.03) + HISS_SHIFT
"""Of rule-labelled clean pulses, 99.9% have under 0.021."""
_ONLY_HISS = math.log(0.25) + HISS_SHIFT
"""White noise alone has about 0.4."""

_FADED = math.log(0.2)
"""A flagged ripple under a fifth of the last clean pulse's height is no pulse at all."""
_RULED_OUT = 0.9
"""The least probability of a pulse that a rule rejects, whatever the model says."""


class Judgement(NamedTuple):
    verdict: Verdict
    p_artifact: float | None = None
    reason: str | None = None


INCOMPLETE = Judgement(Verdict.ARTIFACT, 1.0, "incomplete")
NO_PULSE = Judgement(Verdict.NO_PULSE)
NO_DATA = Judgement(Verdict.NO_DATA)


def judge(
    hop: Hop, scores: list[float], threshold: float, clean_log_height: float | None
) -> tuple[list[Judgement], float | None]:
    """Judge a hop's settled pulses. Takes, and gives back, the last clean pulse's height."""
    tokens = hop.tokens[hop.first : hop.stop, field.MEASURES :].tolist()
    log_heights = hop.notes[hop.first : hop.stop, field.LOG_HEIGHT].tolist()
    judgements = []
    for p, token, log_height in zip(scores, tokens, log_heights, strict=True):
        flat_top, hiss = token[field.FLAT_TOP - field.MEASURES], token[field.HISS - field.MEASURES]
        if flat_top >= _CLIPPED or hiss >= _ONLY_HISS or _is_held(token):
            p = max(p, threshold, _RULED_OUT)
        if p < threshold:
            clean_log_height = log_height
            judgements.append(Judgement(Verdict.CLEAN, p))
        elif (
            hiss >= _ONLY_HISS
            if clean_log_height is None
            else log_height < clean_log_height + _FADED
        ):
            # The heart may have stopped, and "artifact" would invite a reader to look away.
            judgements.append(NO_PULSE)
        else:
            flat_bottom = token[field.FLAT_BOTTOM - field.MEASURES]
            judgements.append(Judgement(Verdict.ARTIFACT, p, _reason(flat_top, flat_bottom, hiss)))
    return judgements, clean_log_height


def _is_held(measures: list[float]) -> bool:
    """Whether the monitor kept one value on show, as it does while it changes its gain."""
    held, jump = measures[field.HELD - field.MEASURES], measures[field.JUMP - field.MEASURES]
    if jump < _SLIGHT_STEP:
        return False
    if held >= _HELD and jump >= _STEP:
        return True
    duration_s = math.exp(measures[field.DURATION - field.MEASURES] - field.DURATION_SHIFT)
    above_trough = measures[field.FLAT_BOTTOM - field.MEASURES] < held / 2
    return above_trough and held / FLAT_SCALE * duration_s >= _LONG_HOLD_S


def _reason(flat_top: float, flat_bottom: float, hiss: float) -> str:
    if flat_top >= _RAILED or flat_bottom >= 2 * _RAILED:  # A trough is flatter by nature.
        return "clipping"
    return "noise" if hiss > _HISSING else "motion"
