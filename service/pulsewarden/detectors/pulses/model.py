"""Runs a pulse model on the hops of many beds at once."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pulsewarden.dsp.measures import END_S
from pulsewarden.dsp.stream import Hop
from pulsewarden.dsp.tokens import ENCODERS
from pulsewarden.model_files import ModelError, OnnxModel, find_model
from pulsewarden.verdicts import Pulse

DEFAULT_MODEL = "transformer"

SEQUENCE = 24
"""A model takes `tokens` (batch, SEQUENCE, token size) and `ends_s` (batch, SEQUENCE), the time
at which each pulse ends, and gives each of `OUTPUTS` as (batch, SEQUENCE)."""
PADDING_S = -1e4
"""The end of the empty tokens that fill a sequence from the left."""
LOOK_AHEAD_S = 1.75
"""A model may look at pulses that end this much later: those that a hop is sure to have found."""
MOST_AFTER = 9
"""`LOOK_AHEAD_S` in pulses at 300 bpm. A sequence keeps this many after the pulses that it
scores."""

_FEWEST_BEFORE = 6
_BATCH = 64
"""Sequences in one run of the model: enough to spread its fixed cost, few enough for the cache."""


class Scores(NamedTuple):
    """A pulse's probabilities, or the thresholds for them. Fields are named as model outputs."""

    p_artifact: float
    """The probability that the pulse is artifact, whatever the rhythm."""
    p_artifact_if_steady: float
    """The probability that it is artifact, given that the heart beats steadily."""
    p_atypical: float
    """The probability that it is artifact or is unlike its neighbours."""


OUTPUTS = Scores._fields


class PulseModel:
    """Scores pulses with a model file.

    A file has all of `OUTPUTS`, or only the first if an earlier release made it. With only the
    first, a steady ECG never changes a verdict, and the default model says which pulses are
    typical.
    """

    def __init__(self, name_or_path: str | Path) -> None:
        self._onnx = OnnxModel.open(name_or_path, kind=Pulse.kind, input_version=ENCODERS)
        self._encoder = ENCODERS[self._onnx.input_version]
        self.name, self.threshold = self._onnx.name, self._onnx.threshold
        path = find_model(name_or_path)
        self._fallback: PulseModel | None = None
        if set(OUTPUTS) <= set(self._onnx.output_names):
            self._outputs = list(OUTPUTS)
            others = (self._read_threshold(path, output) for output in OUTPUTS[1:])
            self.thresholds = Scores(self.threshold, *others)
        else:
            self._outputs = self._onnx.output_names[:1]
            self._fallback = PulseModel(DEFAULT_MODEL)
            atypical = self._fallback.thresholds.p_atypical
            self.thresholds = Scores(self.threshold, self.threshold, atypical)
        self._check(path)

    def _read_threshold(self, path: Path, output: str) -> float:
        try:
            return float(self._onnx.metadata[f"threshold_{output}"])
        except (KeyError, ValueError) as error:
            raise ModelError(f"{path} has no usable threshold for {output}") from error

    def _check(self, path: Path) -> None:
        """Fail at start-up rather than on a patient's first pulse."""
        tokens = np.zeros((2, SEQUENCE, self._encoder.size), np.float32)
        try:
            outputs = self._onnx.outputs(tokens=tokens, ends_s=np.zeros((2, SEQUENCE), np.float32))
        except Exception as error:  # ONNX Runtime's errors share no narrower base.
            raise ModelError(f"{path} does not take this release's pulses: {error}") from error
        for p in (outputs[name] for name in self._outputs):
            if p.shape != (2, SEQUENCE) or not ((p >= 0) & (p <= 1)).all():
                raise ModelError(f"{path} does not give one probability a pulse")
        for threshold in self.thresholds:
            if not 0 < threshold < 1:
                raise ModelError(f"{path} has the threshold {threshold}, not between 0 and 1")

    def score(self, hops: Sequence[Hop]) -> list[list[float]]:
        """For each hop, its settled pulses' probability of artifact, to three decimals."""
        return [[row[0] for row in rows] for rows in self._run(hops)]

    def all_scores(self, hops: Sequence[Hop]) -> list[list[Scores]]:
        """For each hop, all its settled pulses' probabilities, to three decimals."""
        if self._fallback is None:
            return [[Scores(*row) for row in rows] for rows in self._run(hops)]
        return [
            [Scores(p, p, other.p_atypical) for p, other in zip(own, others, strict=True)]
            for own, others in zip(self.score(hops), self._fallback.all_scores(hops), strict=True)
        ]

    def _run(self, hops: Sequence[Hop]) -> list[list[list[float]]]:
        """The model's outputs, indexed by hop, then pulse, then output."""
        scores: list[list[list[float]]] = [[] for _ in hops]
        sequences = []
        for hop, into in zip(hops, scores, strict=True):
            first = hop.first
            while first < hop.stop:
                end = min(len(hop.curves), first - min(first, _FEWEST_BEFORE) + SEQUENCE)
                stop = hop.stop if end == len(hop.curves) else min(hop.stop, end - MOST_AFTER)
                sequences.append((hop, end, first - end + SEQUENCE, stop - end + SEQUENCE, into))
                first = stop
        for at in range(0, len(sequences), _BATCH):
            batch = sequences[at : at + _BATCH]
            tokens = np.zeros((len(batch), SEQUENCE, self._encoder.size), np.float32)
            ends_s = np.full((len(batch), SEQUENCE), -np.inf)
            for i, (hop, end, *_) in enumerate(batch):
                count = min(end, SEQUENCE)
                curves, measures = hop.curves[end - count : end], hop.measures[end - count : end]
                tokens[i, -count:] = self._encoder.encode(curves, measures)
                ends_s[i, -count:] = measures[:, END_S]
            ends_s = np.maximum(ends_s - ends_s[:, -1:], PADDING_S)
            outputs = self._onnx.outputs(tokens=tokens, ends_s=ends_s.astype(np.float32))
            p = np.stack([outputs[name] for name in self._outputs], axis=-1, dtype=np.float64)
            rows = np.nan_to_num(p, nan=1.0).round(3)
            for row, (_, _, first, stop, into) in zip(rows, batch, strict=True):
                into += row[first:stop].tolist()
        return scores
