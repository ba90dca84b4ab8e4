"""Judges the pressures of a fluid-filled line, such as an arterial line.

A flush or a blood sample makes a brief excursion, which is an artifact. The excursion is left clean
if it may be the patient's: if the pressure falls to nothing, or another vital sign moves with it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsewarden.channels import PARTS
from pulsewarden.detectors.slow_channels import Line, family, line_kind
from pulsewarden.detectors.trends.moves import Moves
from pulsewarden.dsp.transients import (
    AFTER,
    BEFORE,
    WIDTH,
    Deviations,
    deviations,
    excursion,
    interpolate,
    known_median,
    transient_part,
)
from pulsewarden.model_files import OnnxModel
from pulsewarden.signals import Floats
from pulsewarden.verdicts import Verdict

Mask = NDArray[np.bool_]

BORNE_OUT = 3
"""A sibling's spike counts for at most this many times a channel's own deviation. It may confirm
that deviation, but must not condemn a steady channel."""

_MIN_KNOWN = 5
_MIN_KNOWN_NEARBY = 3
_FROZEN_S = 600.0
"""No live pressure keeps exactly one value for this long."""
_FLUSH_OVER_SYSTOLIC = 1.2
_FLUSH_OVER_LEVEL = 2.0
"""A flush bag holds 300 mmHg. A sample this far above the window's lower values may be of it."""
_ORDINARY_UNITS = 2.0

# A stopped heart leaves all vessels at the filling pressure of 10 to 20 mmHg, with no pulse.
_NOTHING_SHARE = 1 / 3
_NO_PULSE_SHARE, _FALLEN_SHARE = 0.15, 0.8
_NOTHING_MMHG: dict[Line | None, float] = {Line.ARTERIAL: 25.0, Line.PULMONARY: 5.0}
"""A pressure at or below these values counts as nothing, whatever its usual level. A newborn's
pressures have less far to fall, and a long arrest leaves no usual level in the window."""
_DISORDER_SHARE = 0.03
"""However low a patient's pressures fall, the mean stays between the others, but for rounding."""
_RECOVERED_SHARE = 1.25

_STEADY_SHARE, _STEADY_COUNT = 0.1, 5
"""A reading within 10% of the last five is steady. The model was fitted on transients of 25% or
more."""

_LAG_S = 20.0
"""Monitors average each vital sign in their own way, so one event shows at different times."""
_NEARBY = np.s_[BEFORE - AFTER :]


class LineSamples(NamedTuple):
    """Samples of one channel that are ready to be judged."""

    channel: str
    edges_s: Floats
    """Shape (n + 1,)."""
    sent: Floats
    """Shape (n,): the values as they were sent."""
    windows: Floats
    """Shape (n, WIDTH)."""
    line: Floats
    """Shape (n, 3, WIDTH): the windows of the line's other pressures, in the order of `PARTS`."""
    first_s: float
    starts_s: Floats | None = None
    """Shape (n, WIDTH): the times of `windows`. Other vital signs are not asked without them."""
    of_readings: bool = False


class LineJudgement(NamedTuple):
    """The verdict on one sample, and the value to use in its place if it is an artifact."""

    verdict: Verdict
    p_artifact: float | None = None
    reason: str | None = None
    repaired: float | None = None


THE_PATIENT = LineJudgement(Verdict.CLEAN, 0.0)


def model_inputs(
    windows: Floats, own: Deviations, line: Floats, max_scale: float, min_frequency: float
) -> dict[str, NDArray[np.float32]]:
    """The quantiser's `vectors` (n, 3) across the line's channels, and `measures` (n, 8).

    Those are the pursuit's transient part, the `EXCURSION`, and the least and greatest of the
    vector. A channel that is not there is taken to deviate as this one does.
    """
    across = deviations(line.reshape(-1, WIDTH)).deviation[:, BEFORE].reshape(-1, len(PARTS))
    vectors = np.abs(np.where(np.isfinite(line[..., BEFORE]), across, own.deviation[:, [BEFORE]]))
    pursued = transient_part(own.deviation, max_scale, min_frequency)
    greatest = np.minimum(vectors.max(axis=1), BORNE_OUT * np.abs(own.deviation[:, BEFORE]))
    measures = np.column_stack([pursued, excursion(windows, own), vectors.min(axis=1), greatest])
    return {"measures": measures.astype(np.float32), "vectors": vectors.astype(np.float32)}


def are_steady(windows: Floats) -> Mask:
    """Which samples are no excursion whatever follows, so that a reading need not wait for more."""
    values, before = windows[:, BEFORE], windows[:, :BEFORE]
    level = known_median(before[:, -_STEADY_COUNT:])
    strays = np.abs(values - level) > _STEADY_SHARE * np.abs(level)
    return np.asarray(~strays & ~(values > _FLUSH_OVER_LEVEL * np.fmin.reduce(before, axis=1)))


class LineJudge:
    """Judges a line's samples with a model, and with rules that protect real events."""

    def __init__(self, model: OnnxModel) -> None:
        self._model = model
        self._atom_limits = [float(model.metadata[key]) for key in ("max_scale", "min_frequency")]

    def judge(self, due: LineSamples, others: Sequence[Moves]) -> Iterator[LineJudgement]:
        """Judge each sample. `others` are the moves of the channels that are not from this line."""
        own = deviations(due.windows)
        scores = self._model.run(**model_inputs(due.windows, own, due.line, *self._atom_limits))
        steady = are_steady(due.windows) & due.of_readings
        for row, score in enumerate(scores.tolist()):
            if np.isnan(due.windows[row, BEFORE]):
                yield LineJudgement(Verdict.NO_DATA, reason="zero" if due.sent[row] == 0 else "gap")
            elif steady[row]:
                yield THE_PATIENT
            elif unjudged := _why_unjudged(due, row):
                # Readings may be few by design, and then nothing speaks against one.
                yield (
                    THE_PATIENT
                    if due.of_readings
                    else LineJudgement(Verdict.NO_DATA, None, unjudged)
                )
            elif (plausible := _below_flush(due, row)) is not None:
                yield _SuspectSample(due, row, float(own.unit[row])).as_flush(plausible, others)
            elif score >= self._model.threshold:
                suspect = _SuspectSample(due, row, float(own.unit[row]))
                yield suspect.as_transient(float(own.median[row]), round(score, 3), others)
            else:
                yield LineJudgement(Verdict.CLEAN, round(score, 3))


def _why_unjudged(due: LineSamples, row: int) -> str | None:
    window = due.windows[row]
    known = np.isfinite(window)
    if known.sum() < _MIN_KNOWN or known[_NEARBY].sum() < _MIN_KNOWN_NEARBY:
        return "too_few"
    if (window[known] == window[BEFORE]).all():
        start_s, end_s = due.edges_s[row : row + 2]
        never_changed = start_s - due.first_s <= BEFORE * (end_s - start_s)
        if never_changed or known.sum() * (end_s - start_s) >= _FROZEN_S:
            return "constant"
    return None


def _below_flush(due: LineSamples, row: int) -> Mask | None:
    """If the sample is part of a flush, which samples of its window are not.

    A flush may outlast the look-ahead. It then shows as a mean well above the systolic pressures
    around it, on a line that has stopped pulsing.
    """
    systolic, diastolic, _ = due.line[row]
    window = due.windows[row]
    if (
        not due.channel.endswith("_mean")
        or np.isfinite([systolic[BEFORE], diastolic[BEFORE]]).any()
    ):
        return None
    limit = _FLUSH_OVER_SYSTOLIC * np.fmax.reduce(np.where(_is_high(systolic), np.nan, systolic))
    plausible: Mask = np.isfinite(systolic) & (window <= limit)
    return plausible if window[BEFORE] > limit > 0 and plausible.any() else None


def _is_high(window: Floats) -> Mask:
    """Which samples may be of a flush, however much of the window that fills."""
    ordered = np.sort(window)
    lower_quartile = ordered[np.isfinite(window).sum() // 4]
    return np.asarray((window > _FLUSH_OVER_LEVEL * lower_quartile) & (lower_quartile > 0))


class _SuspectSample:
    """A sample that looks like an artifact."""

    def __init__(self, due: LineSamples, row: int, unit: float) -> None:
        self._floor = _NOTHING_MMHG.get(line_kind(due.channel), -np.inf)
        self._window: Floats = due.windows[row]
        self._value = float(self._window[BEFORE])
        self._starts_s = None if due.starts_s is None else due.starts_s[row]
        self._ordinary = _ORDINARY_UNITS * unit
        self._line: Floats = due.line[row].copy()
        # A pressure that names no part is a mean, which is the last.
        siblings = family(due.channel)
        self._line[siblings.index(due.channel) - len(siblings)] = self._window

    def as_flush(self, plausible: Mask, others: Sequence[Moves]) -> LineJudgement:
        level = float(known_median(self._window[plausible]))
        if level <= self._floor or self._is_shared(level, others):
            return THE_PATIENT
        return LineJudgement(Verdict.ARTIFACT, 1.0, "flush", self._repair(level, plausible))

    def as_transient(self, median: float, score: float, others: Sequence[Moves]) -> LineJudgement:
        flushed = self._flushed()
        known = np.isfinite(self._window)
        amid_flush = 2 * flushed[_NEARBY].sum() >= known[_NEARBY].sum()
        if amid_flush and self._value < median:
            return THE_PATIENT  # It stands out only because it is not of the flush.
        if self._falls_to_nothing(median) or self._is_shared(median, others):
            return THE_PATIENT
        # What surrounds it may be a flush or a lasting rise, so neither level can stand in for it.
        repaired = None if amid_flush else self._repair(median, known & ~flushed)
        return LineJudgement(Verdict.ARTIFACT, score, "transient", repaired)

    def _flushed(self) -> Mask:
        systolic, diastolic, _ = self._line
        pulseless = np.isnan(systolic) & np.isnan(diastolic)
        above = self._window > np.fmax.reduce(np.where(_is_high(systolic), np.nan, systolic))
        return np.asarray(_is_high(self._window) | (pulseless & above))

    def _repair(self, level: float, usable: Mask) -> float | None:
        off = np.where(usable & (np.arange(WIDTH) != BEFORE), np.abs(self._window - level), np.inf)
        if np.isinf(off.min()):
            return None
        repaired = interpolate(self._window, off <= max(self._ordinary, off.min()))
        return float(f"{repaired:.6g}")

    def _falls_to_nothing(self, median: float) -> bool:
        highest = np.fmax.reduce(self._line[:, _NEARBY])
        if known_median(highest) <= self._floor:
            return True
        usual = float(np.fmax(known_median(self._window[: BEFORE - AFTER]), median))
        if self._value > _RECOVERED_SHARE * usual:
            return False
        # A fall that is not seen to end may go all the way down, hidden by zeros or a silence.
        if self._value < median:
            first, last = self._excursion(median)
            returns = (self._window[BEFORE + 1 :] > (self._value + usual) / 2).any()
            if not returns or np.isnan(self._window[max(first - 1, 0) : last + 2]).any():
                return True
        return bool((_is_nothing(self._line)[_NEARBY] | (highest <= self._floor)).any())

    def _excursion(self, level: float) -> tuple[int, int]:
        """The first and last of the unbroken samples that stray from `level` as this one does."""
        strays = (self._window - level) * np.sign(self._value - level) > self._ordinary
        first = last = BEFORE
        while first > 0 and strays[first - 1]:
            first -= 1
        while last < WIDTH - 1 and strays[last + 1]:
            last += 1
        return first, last

    def _is_shared(self, level: float, others: Sequence[Moves]) -> bool:
        """Whether another vital sign moves during any of the excursion that the sample is in."""
        if self._starts_s is None or not others:
            return False
        first, last = self._excursion(level)
        period_s = float(known_median(np.diff(self._starts_s)))
        # A slow sample's own period already covers the lag. Dismissing a real fall is the worse
        # mistake, so a fall always gets the full slack.
        slack_s = _LAG_S if self._value < level else max(_LAG_S - period_s / 2, -_LAG_S / 2)
        # What comes after the look-ahead may not have arrived, and so must never count.
        horizon_s = np.nanmax(self._starts_s) + 0.01
        start_s = self._starts_s[first] - slack_s
        end_s = min(self._starts_s[last] + period_s + slack_s, horizon_s)
        return any(other.moved(start_s, end_s) for other in others)


def _is_nothing(line: Floats) -> Mask:
    """When the line's pressures (3, WIDTH) have all but gone, or have sunk and lost their pulse."""
    usual = np.fmax(known_median(line[:, : BEFORE - AFTER]), known_median(line))
    shares = line / np.where(usual > 0, usual, np.nan)[:, None]
    most = np.fmax.reduce(shares)
    spread = np.fmax.reduce(line) - np.fmin.reduce(line)
    pulseless = (spread <= _NO_PULSE_SHARE * (usual[0] - usual[1])) & np.isfinite(line[:2]).all(0)
    sunk = (most <= _NOTHING_SHARE) | (pulseless & (shares[0] <= _FALLEN_SHARE))
    systolic, diastolic, mean = line
    disorder = np.fmax.reduce([diastolic - systolic, diastolic - mean, mean - systolic])
    return np.asarray(sunk & ~(disorder > _DISORDER_SHARE * np.fmax.reduce(usual)))
