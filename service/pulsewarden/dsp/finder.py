"""Runs the network that says where beats are, on the stretches of many beds at once."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from pulsewarden.dsp.beats import Singles, finder_input
from pulsewarden.dsp.conditioning import ConditionedPleth
from pulsewarden.model_files import OnnxModel

KIND, INPUT_VERSION = "finder", 1
"""Such a model takes `waves` (batch, CHANNELS, STEPS) and gives `expected` (batch, STEPS)."""

_BATCH = 8
"""Stretches in one run of the model: enough to spread its fixed cost, few enough for the cache."""


class Finder:
    """The network that finds beats in a pleth. See `pulsewarden.dsp.beats`."""

    def __init__(self, name_or_path: str | Path) -> None:
        self._onnx = OnnxModel.open(name_or_path, kind=KIND, input_version=INPUT_VERSION)

    def expect(self, stretches: Sequence[ConditionedPleth]) -> list[Singles]:
        """For each stretch, the number of beats to expect in each step."""
        inputs = [finder_input(each.raw, each.band, each.wide) for each in stretches]
        batches = (np.array(inputs[at : at + _BATCH]) for at in range(0, len(inputs), _BATCH))
        return [row for batch in batches for row in self._onnx.run(waves=batch)]


@cache
def shipped_finder() -> Finder:
    return Finder(KIND)
