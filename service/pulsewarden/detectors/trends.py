"""Verdicts on trend samples: a brief excursion is an artifact, a lasting change is the patient."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.onnx_model import OnnxModel
from pulsewarden.detectors.trend_series import (
    MAX_TREND_FS,
    PARTS,
    Series,
    family,
    is_heart_rate,
    is_pressure,
    zero_is_no_value,
)
from pulsewarden.dsp.transients import (
    AFTER,
    BEFORE,
    WIDTH,
    Deviations,
    deviations,
    excursion,
    interpolate,
    transient_part,
)
from pulsewarden.signals import Block, Floats
from pulsewarden.verdicts import Item, TrendSample, Verdict

INPUT_VERSION = 1
_MIN_KNOWN = 5
_MIN_KNOWN_NEARBY = 3
_FROZEN_S = 600.0
"""No live pressure keeps exactly one value for this long."""
_FLUSH_OVER_SYSTOLIC = 1.2
_ORDINARY_UNITS = 2.0
_BATCH = 1024


class TrendState(msgspec.Struct):
    channels: dict[str, Series] = {}

    def add(self, block: Block) -> None:
        self.channels.setdefault(block.channel, Series.starting(block.start_s)).add(block)


class Due(NamedTuple):
    """Samples of one channel that are ready to be judged."""

    channel: str
    edges_s: Floats
    """Shape (n + 1,)."""
    sent: Floats
    """Shape (n,): the values as they were sent."""
    windows: Floats
    """Shape (n, WIDTH)."""
    line: Floats
    """Shape (n, 3, WIDTH): the windows of the line's systolic, diastolic and mean pressures."""
    first_s: float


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
    # A sibling's spike may bear out this channel's deviation, but must not condemn a steady one.
    greatest = np.minimum(vectors.max(axis=1), 3 * np.abs(own.deviation[:, BEFORE]))
    measures = np.column_stack([pursued, excursion(windows, own), vectors.min(axis=1), greatest])
    return {"measures": measures.astype(np.float32), "vectors": vectors.astype(np.float32)}


def take_due(state: TrendState, *, final: bool) -> Iterator[Due]:
    """Yield the samples that can be judged now, and count them as judged."""
    for channel, series in sorted(state.channels.items()):
        stop = len(series.values) if final else _ready(state, channel)
        for start in range(series.judged, stop, _BATCH):
            places = np.arange(start, min(start + _BATCH, stop))
            line = np.full((len(places), len(PARTS), WIDTH), np.nan)
            for part, name in enumerate(family(channel)):
                if name != channel and (other := state.channels.get(name)):
                    shared = other.places(series.middles_s(places))
                    line[:, part] = other.windows(shared, drop_zeros=True)
            windows = series.windows(places, drop_zeros=zero_is_no_value(channel))
            edges_s = series.edges_s[start : places[-1] + 2]
            yield Due(channel, edges_s, series.values[places], windows, line, series.first_s)
        series.judged = max(series.judged, stop)
    for series in state.channels.values():
        series.trim()


def _ready(state: TrendState, channel: str) -> int:
    """Samples wait for `AFTER` more of their own, and until the next block for their siblings'."""
    series = state.channels[channel]
    stop = len(series.values) - AFTER
    middles_s = series.middles_s(np.arange(len(series.values)))
    for name in family(channel):
        # A sibling that lags by more than a block has stopped.
        if (other := state.channels.get(name)) and other.edges_s[-1] > series.previous_s:
            seen_s = other.edges_s[max(len(other.values) - AFTER, 0)]
            stop = min(stop, int(np.searchsorted(middles_s, seen_s)))
    return max(stop, series.newest - AFTER)


class TrendDetector(Detector[TrendState]):
    kind = "trends"
    state_type = TrendState

    def __init__(self, model: OnnxModel) -> None:
        self._model = model
        self.model_name = model.name
        self._atom_limits = [float(model.metadata[key]) for key in ("max_scale", "min_frequency")]

    def wants(self, channel: str, fs: float) -> bool:
        return fs <= MAX_TREND_FS

    def new_state(self) -> TrendState:
        return TrendState()

    def feed(self, state: TrendState, block: Block) -> None:
        state.add(block)

    def advance(self, states: Sequence[TrendState], *, final: bool = False) -> list[list[Item]]:
        return [
            sorted(
                (item for due in take_due(state, final=final) for item in self._judge(due)),
                key=lambda item: round(item.start_s, 3),
            )
            for state in states
        ]

    def _judge(self, due: Due) -> Iterator[TrendSample]:
        own = deviations(due.windows)
        scores = self._model.run(**model_inputs(due.windows, own, due.line, *self._atom_limits))
        for row, (window, sent) in enumerate(zip(due.windows, due.sent.tolist(), strict=True)):
            start_s, end_s = due.edges_s[row : row + 2].tolist()
            score: float | None = round(float(scores[row]), 3)
            verdict, reason, repaired = Verdict.CLEAN, None, None
            if unjudged := _why_unjudged(due, row):
                (verdict, reason), score = unjudged, None
            elif (plausible := _below_flush(due, row)) is not None:
                verdict, reason, score = Verdict.ARTIFACT, "flush", 1.0
                repaired = interpolate(window, plausible)
            elif scores[row] >= self._model.threshold:
                verdict, reason = Verdict.ARTIFACT, "transient"
                off = np.abs(window - own.median[row])
                nearest = np.nanmin(np.delete(off, BEFORE))
                repaired = interpolate(window, off <= max(_ORDINARY_UNITS * own.unit[row], nearest))
            yield TrendSample(
                start_s=start_s,
                end_s=end_s,
                verdict=verdict,
                p_artifact=score,
                reason=reason,
                model=self.model_name,
                channel=due.channel,
                value=None if np.isnan(sent) else sent,
                repaired=None if repaired is None else float(f"{repaired:.6g}"),
            )


def _why_unjudged(due: Due, row: int) -> tuple[Verdict, str] | None:
    window = due.windows[row]
    known = np.isfinite(window)
    if due.sent[row] == 0 and not known[BEFORE]:
        # A heart rate of 0 may be a cardiac arrest, so it is neither repaired nor called missing.
        return Verdict.NO_PULSE if is_heart_rate(due.channel) else Verdict.NO_DATA, "zero"
    if not known[BEFORE]:
        return Verdict.NO_DATA, "gap"
    if known.sum() < _MIN_KNOWN or known[BEFORE - AFTER :].sum() < _MIN_KNOWN_NEARBY:
        return Verdict.NO_DATA, "too_few"
    if is_pressure(due.channel) and (window[known] == window[BEFORE]).all():
        start_s, end_s = due.edges_s[row : row + 2]
        never_changed = start_s - due.first_s <= BEFORE * (end_s - start_s)
        if never_changed or known.sum() * (end_s - start_s) >= _FROZEN_S:
            return Verdict.NO_DATA, "constant"
    return None


def _below_flush(due: Due, row: int) -> NDArray[np.bool_] | None:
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
    limit = _FLUSH_OVER_SYSTOLIC * np.fmax.reduce(systolic)
    plausible: NDArray[np.bool_] = np.isfinite(systolic) & (window <= limit)
    return plausible if window[BEFORE] > limit > 0 and plausible.any() else None


def load(model: str | None = None) -> TrendDetector:
    return TrendDetector(
        OnnxModel.open(model or "trends", kind="trends", input_version=INPUT_VERSION)
    )
