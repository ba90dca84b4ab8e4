"""The ECG reader: a small convolutional network that marks beats and ventricular runs."""

import torch
from torch import Tensor, nn

from pulsewarden.dsp.ecg_input import CHANNELS

_WIDTH = 48
_DILATIONS = 1, 2, 4, 8, 16, 1, 3, 9
"""At 16 Hz they reach 2.8 s each way, which takes in a run and the beats around it."""
_PRIORS = -2.0, -1.5, -2.0
"""The logits of how often each output is true."""


def _layer(inputs: int, outputs: int, size: int, stride: int = 1, apart: int = 1) -> nn.Module:
    padding = (apart * (size - 1) + 1 - stride) // 2
    convolution = nn.Conv2d(
        inputs, outputs, (1, size), (1, stride), (0, padding), (1, apart), bias=False
    )
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU())


class EcgNetwork(nn.Module):
    """Takes what `pulsewarden.dsp.ecg_input.network_input` makes, and gives logits.

    The logits have the shape (leads, 3, steps). The convolutions are one row high, as in the
    pleth's beat finder.
    """

    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Sequential(_layer(CHANNELS, 32, 16, 4), _layer(32, _WIDTH, 6, 2))
        self.layers = nn.ModuleList(_layer(_WIDTH, _WIDTH, 3, apart=apart) for apart in _DILATIONS)
        self.head = nn.Conv2d(_WIDTH, 2 * len(_PRIORS), 1)
        with torch.no_grad():
            self.head.weight.mul_(0.1)
            self.head.get_parameter("bias").copy_(torch.tensor(_PRIORS).repeat_interleave(2))

    def forward(self, leads: Tensor) -> Tensor:
        x = self.stem(leads[:, :, None])
        for layer in self.layers:
            x = x + layer(x)
        # The stem leaves one place for two steps.
        pairs: Tensor = self.head(x)[:, :, 0].unflatten(1, (len(_PRIORS), 2))
        return pairs.transpose(2, 3).flatten(2).float()
