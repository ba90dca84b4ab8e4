"""Encodes a pulse's curves and measures as a token, the row of numbers that a model takes.

A pulse z-scored alone has lost its height, its width and its neighbours, which are what a person
looks at. A token keeps them as ratios, so the signal's gain and offset drop out.

A model file names its encoder by `input_version`. A released encoder never changes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pulsewarden.dsp import measures as m
from pulsewarden.dsp.beats import Singles
from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.measures import CURVE_POINTS, MEASURE_COUNT, OUTLINE
from pulsewarden.dsp.pulse_shape import standardise, trace
from pulsewarden.signals import Floats

Tokens: TypeAlias = Singles

_LINEAR, _LOG, _ASINH, _RECIPROCAL = range(4)
_LIMIT = 6.0
_OUTLINE_GAIN, _OUTLINE_SHIFT, _SOFTNESS = 2.0, -0.8, 0.2
"""A usual pulse then runs from about -1 to 1, and no jolt goes beyond 5."""


class Feature(NamedTuple):
    """`scale * curve(gain * measure + offset) + shift`, or 0 for a measure that is NaN.

    The numbers only bring the training records' pulses to about -1 to 1, for the optimiser's sake.
    """

    name: str
    measure: int
    scale: float = 1.0
    shift: float = 0.0
    curve: int = _LINEAR
    gain: float = 1.0
    offset: float = 0.0


def _misfit(name: str, measure: int) -> Feature:
    """The logarithm spreads out the small values, where clean and nearly clean differ."""
    return Feature(name, measure, 0.5, 1.5, _LOG, offset=m.MISFIT_FLOOR)


_VERSION_1 = (
    Feature("duration", m.LOG_DURATION, shift=0.4),
    Feature("duration_to_usual", m.DURATION_TO_USUAL, 3),
    Feature("duration_to_last", m.DURATION_TO_LAST, 3),
    Feature("height_to_usual", m.HEIGHT_TO_USUAL, 2),
    Feature("height_to_last", m.HEIGHT_TO_LAST, 2),
    Feature("slope_to_usual", m.SLOPE_TO_USUAL, 2),
    Feature("rise_to_usual", m.RISE_TO_USUAL, 3),
    Feature("rise_share", m.RISE_SHARE, 4, offset=-0.3),
    _misfit("shape_misfit", m.SHAPE_MISFIT),
    _misfit("upstroke_misfit", m.UPSTROKE_MISFIT),
    _misfit("misfit_to_last", m.MISFIT_TO_LAST),
    _misfit("nearest_distance", m.NEAREST_DISTANCE),
    _misfit("second_distance", m.SECOND_DISTANCE),
    _misfit("usual_shape_misfit", m.USUAL_SHAPE_MISFIT),
    _misfit("usual_upstroke_misfit", m.USUAL_UPSTROKE_MISFIT),
    Feature("usual_height_change", m.USUAL_HEIGHT_CHANGE, 1, 1, _LOG, gain=2, offset=0.05),
    Feature("usual_duration_change", m.USUAL_DURATION_CHANGE, 1, 1, _LOG, gain=3, offset=0.05),
    Feature("support", m.SUPPORT, 0.5, curve=_LOG, offset=0.01),
    Feature("neighbours", m.NEIGHBOURS, 4, curve=_RECIPROCAL, offset=1),
    Feature("baseline_step", m.BASELINE_STEP, curve=_ASINH, gain=4),
    Feature("baseline_offset", m.BASELINE_OFFSET, curve=_ASINH, gain=3),
    Feature("noise", m.NOISE_TO_HEIGHT, shift=4.5),
    Feature("noise_to_usual", m.NOISE_TO_USUAL, 2),
    Feature("path", m.PATH, 3, curve=_LOG, offset=0.01),
    Feature("bend", m.BEND, curve=_LOG, gain=1 / 30, offset=0.01),
    Feature("skew", m.SKEW),
    Feature("top_share", m.TOP_SHARE, 8),
    Feature("bottom_share", m.BOTTOM_SHARE, 8),
    Feature("held_share", m.HELD_SHARE, 8),
    Feature("jump", m.JUMP_SHARE, 1, 3.5, _LOG, offset=0.01),
)
_ADDED_IN_2 = (
    Feature("likelihood", m.LIKELIHOOD, 1, 1.6, _LOG, gain=-1, offset=1.2),
    Feature("next_likelihood", m.NEXT_LIKELIHOOD, 1, 1.6, _LOG, gain=-1, offset=1.2),
    Feature("extra_beats", m.EXTRA_BEATS, 1, 2.3, _LOG, offset=0.1),
    Feature("interference", m.INTERFERENCE, 0.5, curve=_ASINH, gain=3),
    Feature("interval_to_usual", m.INTERVAL_TO_USUAL, 3),
    Feature("interval_to_last", m.INTERVAL_TO_LAST, 0.7, curve=_ASINH, gain=12),
    Feature("amplitude_to_usual", m.AMPLITUDE_TO_USUAL, 2),
    Feature("amplitude_to_last", m.AMPLITUDE_TO_LAST, 2),
    _misfit("slope_misfit", m.SLOPE_MISFIT),
    _misfit("nearest_slope_misfit", m.NEAREST_SLOPE_MISFIT),
)


@compiled
def _encode(table: Floats, curves: Singles, measures: Floats, tokens: Tokens) -> None:
    for i in range(len(tokens)):
        for k in range(OUTLINE):
            tokens[i, k] = curves[i, k]
        for k in range(OUTLINE, CURVE_POINTS):
            point = _OUTLINE_GAIN * np.float64(curves[i, k]) + _OUTLINE_SHIFT
            tokens[i, k] = point / (1.0 + _SOFTNESS * abs(point))
    for k in range(len(table)):
        measure, scale, shift, curve, gain, offset = table[k]
        for i in range(len(tokens)):
            value = gain * measures[i, int(measure)] + offset
            if curve == _LOG:
                value = math.log(value)
            elif curve == _ASINH:
                value = math.asinh(value)
            elif curve == _RECIPROCAL:
                value = 1 / value
            value = min(max(scale * value + shift, -_LIMIT), _LIMIT)
            tokens[i, CURVE_POINTS + k] = 0.0 if math.isnan(measures[i, int(measure)]) else value


class Encoder:
    """A token is the three curves, and then each of `features`."""

    def __init__(self, features: Sequence[Feature]) -> None:
        self.features, self.size = features, CURVE_POINTS + len(features)
        self._table = np.array([feature[1:] for feature in features], np.float64)

    def place_of(self, name: str) -> int:
        return CURVE_POINTS + [feature.name for feature in self.features].index(name)

    def encode(self, curves: Singles, measures: Floats) -> Tokens:
        """Shape (n, size), from shapes (n, CURVE_POINTS) and (n, MEASURE_COUNT)."""
        tokens = np.empty((len(curves), self.size), np.float32)
        _encode(self._table, curves, measures, tokens)
        return tokens

    def decode(self, tokens: Tokens) -> tuple[Singles, Floats]:
        """The curves and measures that give these tokens. Those that a token lacks are NaN."""
        curves, measures = (
            tokens[:, :CURVE_POINTS].copy(),
            np.full((len(tokens), MEASURE_COUNT), np.nan),
        )
        outline = curves[:, OUTLINE:]
        outline /= np.maximum(1 - _SOFTNESS * np.abs(outline), 1e-6)
        outline[:] = (outline - _OUTLINE_SHIFT) / _OUTLINE_GAIN
        inverses = {_LOG: np.exp, _ASINH: np.sinh, _RECIPROCAL: np.reciprocal}
        for feature, values in zip(self.features, tokens[:, CURVE_POINTS:].T, strict=True):
            values = (values.astype(np.float64) - feature.shift) / feature.scale
            values = inverses.get(feature.curve, np.positive)(values)
            measures[:, feature.measure] = (values - feature.offset) / feature.gain
        return curves, measures


ENCODERS = {1: Encoder(_VERSION_1), 2: Encoder(_VERSION_1 + _ADDED_IN_2)}
INPUT_VERSION = max(ENCODERS)
"""That of the models which this release makes."""
TOKEN_SIZE = ENCODERS[INPUT_VERSION].size


def paper_form(band: Floats, start: int, end: int) -> Floats:
    """The band-passed pulse [start, end] as Macabiau et al. give it: 256 points, z-scored."""
    form = np.empty(256)
    trace(band, float(start), float(end), form)
    standardise(form)
    return form
