"""Runs a model that judges a window's samples, in place of the default method."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pulsewarden.detectors.windows.tally import WINDOW_S
from pulsewarden.dsp.picture import draw_trace
from pulsewarden.dsp.resample import FS
from pulsewarden.model_files import ModelError, OnnxModel
from pulsewarden.signals import Floats
from pulsewarden.verdicts import Window

INPUT_VERSION = 1
WINDOW_SAMPLES = round(WINDOW_S * FS)
PICTURE_SIZE = 32, 384
"""Wide, not square as in the paper: a child's pulses would run together in 224 columns."""

_BATCH = 32


def _features(windows: Floats) -> Floats:
    from pulsewarden.dsp.window_features import window_features  # only the SVM needs SciPy's peaks

    return np.array([window_features(window) for window in windows])


_FORMS: dict[str, Callable[[Floats], NDArray[np.floating]]] = {
    "samples": lambda windows: windows[:, None],
    "picture": lambda windows: draw_trace(windows, *PICTURE_SIZE)[:, None],
    "features": _features,
}
"""A model's one input is named for the form that it takes."""


def model_input(form: str, windows: NDArray[np.floating]) -> NDArray[np.float32]:
    """Windows of shape (n, WINDOW_SAMPLES), each scaled to run from 0 to 1, in a model's form."""
    shifted = windows.astype(np.float64) - windows.min(axis=1, keepdims=True)
    heights = shifted.max(axis=1, keepdims=True)
    return _FORMS[form](shifted / np.where(heights > 0, heights, 1)).astype(np.float32)


class WindowModel:
    """A model file that judges 30 s of samples at 128 Hz."""

    def __init__(self, name_or_path: str | Path) -> None:
        self._onnx = OnnxModel.open(name_or_path, kind=Window.kind, input_version=INPUT_VERSION)
        self.name, self.threshold = self._onnx.name, self._onnx.threshold
        self._form = self._onnx.session.get_inputs()[0].name
        # Fail at start-up rather than on a patient's first window.
        try:
            p = self.score(np.sin(np.arange(2 * WINDOW_SAMPLES) / 16).reshape(2, -1))
        except Exception as error:  # ONNX Runtime's errors share no narrower base.
            raise ModelError(f"{name_or_path} does not take this release's windows") from error
        if p.shape != (2,) or not ((p >= 0) & (p <= 1)).all():
            raise ModelError(f"{name_or_path} does not give one probability a window")

    def score(self, windows: NDArray[np.floating]) -> Floats:
        """Each window's probability of holding artifact, to three decimals."""
        batches = (windows[at : at + _BATCH] for at in range(0, len(windows), _BATCH))
        scores = [self._onnx.run(**{self._form: model_input(self._form, b)}) for b in batches]
        return np.nan_to_num(np.concatenate(scores).astype(np.float64), nan=1.0).round(3)
