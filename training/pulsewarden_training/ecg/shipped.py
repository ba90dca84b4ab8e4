"""The two models that the service runs: one scores a lead, one judges a diagnostic ECG."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray
from skl2onnx import to_onnx
from skl2onnx.common.data_types import FloatTensorType
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pulsewarden.detectors.ecg.detector import INPUT_VERSION
from pulsewarden.signals import Floats
from pulsewarden_training.export import save_model

THRESHOLD = 0.5
"""Not tuned: the lead model learns from about as many noisy epochs as clean ones."""


def fit_lead_model(features: Floats, noisy: NDArray[np.bool_], seed: int) -> Any:
    network = MLPClassifier((48, 16), alpha=0.05, max_iter=40, random_state=seed)
    # Training stops early on purpose. More passes would only learn the labels' errors.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return make_pipeline(StandardScaler(), network).fit(features, noisy.astype(int))


def panel_model(seed: int) -> Any:
    return RandomForestClassifier(100, min_samples_leaf=2, random_state=seed)


def save(classifier: Any, kind: str, folder: Path, provenance: Mapping[str, object]) -> None:
    """Write `kind`.onnx, which maps `features` (n, width) to `p_artifact` (n,)."""
    width = classifier.n_features_in_
    proto = to_onnx(
        classifier,
        name=kind,
        initial_types=[("features", FloatTensorType([None, width]))],
        options={"zipmap": False},
        target_opset={"": 18, "ai.onnx.ml": 3},
    )
    graph = proto.graph
    graph.initializer.append(onnx.numpy_helper.from_array(np.array(1), "noisy_class"))
    graph.node.append(
        onnx.helper.make_node("Gather", ["probabilities", "noisy_class"], ["p_artifact"], axis=1)
    )
    del graph.output[:]
    graph.output.append(
        onnx.helper.make_tensor_value_info("p_artifact", onnx.TensorProto.FLOAT, [None])
    )
    save_model(
        proto,
        folder / f"{kind}.onnx",
        kind=kind,
        name=kind,
        input_version=INPUT_VERSION,
        threshold=THRESHOLD,
        provenance=provenance,
    )
