"""Fits the trend model: matching pursuit, the quantiser, or a blend of both."""

from collections.abc import Sequence
from enum import StrEnum
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import onnx
from numpy.typing import NDArray
from sklearn.metrics import f1_score, precision_recall_curve

from pulsewarden.detectors.trends.detector import INPUT_VERSION, take_due
from pulsewarden.detectors.trends.lines import BORNE_OUT, model_inputs
from pulsewarden.dsp.transients import deviations, transient_part
from pulsewarden.signals import Floats
from pulsewarden_training.export import save_model
from pulsewarden_training.trends.blend import Blend
from pulsewarden_training.trends.quantiser import CLASSES, PASSES, Quantiser
from pulsewarden_training.trends.records import CHANNELS, TrendRecord

_MAX_SCALES = (2.0, 3.0, 4.0)
_MIN_FREQUENCIES = (0.25, 0.5)
"""The paper's thresholds are 2 and 0.5."""
_FENCES = (3.0, 6.0, 12.0)


class TrendMethod(StrEnum):
    BOTH = "both"
    PURSUIT = "pursuit"
    LVQ = "lvq"


_TERMS = {
    TrendMethod.BOTH: slice(None),
    TrendMethod.PURSUIT: slice(1),
    TrendMethod.LVQ: slice(-1, None),
}
"""The terms are the logs of the `measures` and the `vectors`, and last the quantiser's vote."""
_SIGNS = np.array([1, 1, 1, 1, -1, -1, -1, 1, 0, 0, 0, 1])
"""Whether each term is evidence for an artifact (1), against one (-1) or either (0).

Scatter, unrest and all channels moving together are evidence against. The deviation of each of the
three pressures may count either way.
"""
_HIDDEN_UNITS = 6

_GRAPH = f"""
<ir_version: 9, opset_import: ["": 18]>
trends (float[n, m] measures, float[n, 3] vectors) => (float[n] p_artifact)
<float one = {{1}}, float borne_out = {{{BORNE_OUT}}},
 int64[1] last = {{-1}}, int64[2] inner = {{1, 2}}, int64[1] second = {{1}},
 int64[{PASSES}] offsets = {{{", ".join(str(index * CLASSES) for index in range(PASSES))}}}>
{{
    points = Unsqueeze(vectors, inner)
    gaps = Sub(points, codebooks)
    distances = ReduceSumSquare <keepdims = 0> (gaps, last)
    winners = ArgMin <axis = -1, keepdims = 0> (distances)
    classes = Add(winners, offsets)
    votes = Gather(is_artifact, classes)
    rejected = ReduceMax(votes, last)
    shifted = Add(measures, one)
    logs = Log(shifted)
    deviation = Gather <axis = 1> (logs, second)
    vote = Mul(rejected, deviation)
    size = Gather <axis = 1> (measures, second)
    most = Mul(size, borne_out)
    capped = Min(vectors, most)
    shifted_vectors = Add(capped, one)
    vector_logs = Log(shifted_vectors)
    terms = Concat <axis = 1> (logs, vector_logs, vote)
    weighted = MatMul(terms, weights)
    centred = Add(weighted, shifts)
    hidden = Tanh(centred)
    blended = MatMul(hidden, shares)
    logit = Add(blended, bias)
    p_artifact = Sigmoid(logit)
}}
"""


class TrendFit(NamedTuple):
    """The fitted parts that all three methods share, with the terms of each training sample."""

    max_scale: float
    min_frequency: float
    quantiser: Quantiser
    terms: Floats
    injected: NDArray[np.bool_]
    subjects: list[str]


def best_cut(truth: NDArray[np.bool_], scores: Floats) -> tuple[float, float]:
    """The highest F1 that any threshold reaches, and that threshold."""
    precision, recall, thresholds = precision_recall_curve(truth, scores)
    f1 = (2 * precision * recall / np.maximum(precision + recall, 1e-12))[:-1]
    return float(f1.max()), float(thresholds[f1.argmax()])


def fit(records: Sequence[TrendRecord], seed: int) -> TrendFit:
    """Choose the pursuit's two thresholds and the quantiser's fence by F1 on these records."""
    due = [
        part
        for record in records
        for part in sorted(
            take_due(record.state(), final=True), key=lambda d: CHANNELS.index(d.channel)
        )
    ]
    scorable = np.concatenate([record.scorable.ravel() for record in records])
    injected = np.concatenate([record.injected.ravel() for record in records])[scorable]
    windows = np.concatenate([part.windows for part in due])[scorable]
    own = deviations(windows)
    line = np.concatenate([part.line for part in due])[scorable]

    limits = max(
        product(_MAX_SCALES, _MIN_FREQUENCIES),
        key=lambda pair: best_cut(injected, transient_part(own.deviation, *pair))[0],
    )
    inputs = model_inputs(windows, own, line, *limits)
    vectors, logs = inputs["vectors"].astype(float), np.log1p(inputs["measures"], dtype=float)
    quantiser = max(
        (Quantiser.fit(vectors, fence, seed) for fence in _FENCES),
        key=lambda fitted: f1_score(injected, fitted.rejects(vectors)),
    )
    # The quantiser rejects a minute. Weighting by the deviation says which channel is to blame.
    capped = np.minimum(vectors, BORNE_OUT * inputs["measures"][:, [1]])
    terms = np.column_stack([logs, np.log1p(capped), quantiser.rejects(vectors) * logs[:, 1]])
    return TrendFit(
        *limits, quantiser, terms, injected, sorted({record.subject for record in records})
    )


def save(fitted: TrendFit, method: TrendMethod, path: Path, source: str) -> None:
    """Fit the blend of the terms that `method` uses, and write the model file."""
    used = _TERMS[method]
    units = _HIDDEN_UNITS if method is TrendMethod.BOTH else 1
    blend = Blend.fit(fitted.terms[:, used], fitted.injected, _SIGNS[used], units)
    weights = np.zeros((len(_SIGNS), units))
    weights[used] = blend.weights
    proto = onnx.parser.parse_model(_GRAPH)
    constants = {
        "codebooks": fitted.quantiser.codebooks,
        "is_artifact": fitted.quantiser.is_artifact.ravel(),
        "weights": weights,
        "shifts": blend.shifts,
        "shares": blend.shares,
        "bias": np.array([blend.bias]),
    }
    proto.graph.initializer.extend(
        onnx.numpy_helper.from_array(value.astype(np.float32), name)
        for name, value in constants.items()
    )
    onnx.helper.set_model_props(
        proto, {"max_scale": str(fitted.max_scale), "min_frequency": str(fitted.min_frequency)}
    )
    save_model(
        proto,
        path,
        kind="trends",
        name=path.stem,
        input_version=INPUT_VERSION,
        threshold=best_cut(fitted.injected, blend.p_artifact(fitted.terms[:, used]))[1],
        provenance={"data": source, "method": method.value, "trained_on": fitted.subjects},
    )
