"""Fits the baseline of red and infra-red that every bed starts from.

The baseline is one or two Riemannian potatoes: outlier detectors for covariance matrices.
"""

from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
import onnx

from pulsewarden.detectors.coherence import INPUT_VERSION, OPTICAL, Unfit, describe
from pulsewarden.detectors.evidence.epochs import EpochCutter
from pulsewarden.dsp.potato import Potato
from pulsewarden.errors import PulsewardenError
from pulsewarden.recordings import read_signals
from pulsewarden.signals import Block, Floats
from pulsewarden_training.export import save_model

_MIN_EPOCHS = 10


class Form(StrEnum):
    """Which matrices the baseline uses: one for each of two frequency bands, or one covariance."""

    COSPECTRAL = "cospectral"
    PLAIN = "plain"


_POTATOES = {Form.COSPECTRAL: ("cardiac", "respiration"), Form.PLAIN: ("plain",)}


class OpticalRecording(NamedTuple):
    name: str
    fs: float
    pair: Floats
    """Shape (2, n): red and infra-red."""

    def blocks(self) -> list[Block]:
        end_s = self.pair.shape[1] / self.fs
        return [
            Block(channel, 0.0, end_s, self.fs, samples, follows=False)
            for channel, samples in zip(OPTICAL, self.pair, strict=True)
        ]


def read_recording(path: Path) -> OpticalRecording:
    signals = {s.channel: s for s in read_signals(path, wants=lambda name, _: name in OPTICAL)}
    if len(signals) < 2 or signals["red"].fs != signals["ir"].fs:
        raise PulsewardenError(f"{path} needs a red and an infra-red channel at the same rate")
    return OpticalRecording(
        path.stem, signals["ir"].fs, np.array([signals[c].samples for c in OPTICAL])
    )


def fit(recordings: Sequence[OpticalRecording], form: Form, path: Path) -> None:
    """Fit the baseline and save it to `path`.

    The recordings need no labels. They should be mostly clean, because fitting drops only outliers.
    """
    matrices = []
    for recording in recordings:
        cutter = EpochCutter()
        for block in recording.blocks():
            cutter.add(block)
        described = (describe(epoch) for epoch in cutter.cut(final=True))
        matrices += [seen.matrices for seen in described if not isinstance(seen, Unfit)]
    names = [recording.name for recording in recordings]
    if len(matrices) < _MIN_EPOCHS:
        raise PulsewardenError(
            f"{', '.join(names)}: {len(matrices)} epochs of 10 s hold a pulse, "
            f"and a baseline needs {_MIN_EPOCHS}"
        )
    potatoes = [Potato.fit(np.array([m[name] for m in matrices])) for name in _POTATOES[form]]
    rows = np.array([[*p.center.ravel(), p.log_mean, p.log_std] for p in potatoes])
    # In the service each bed adapts the potatoes further, so the graph only returns their values.
    proto = onnx.parser.parse_model(
        '<ir_version: 9, opset_import: ["": 18]>'
        "coherence () => (double[n, 6] potatoes) { potatoes = Identity(fitted) }"
    )
    proto.graph.initializer.append(onnx.numpy_helper.from_array(rows, "fitted"))
    onnx.helper.set_model_props(proto, {"potatoes": " ".join(_POTATOES[form])})
    save_model(
        proto,
        path,
        kind="coherence",
        name=path.stem,
        input_version=INPUT_VERSION,
        threshold=0.5,
        provenance={"form": form.value, "epochs": len(matrices), "trained_on": names},
    )
