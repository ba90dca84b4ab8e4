"""The paper's six networks. Each gives one logit of artifact a window.

`width` scales every layer's channels: 1 is the published size. Departures:
- Pictures are grey.
- VGG19 has batch normalisation. Without it, VGG19 does not learn from scratch in a short run.
- VGG19 averages over the picture before its dense layers, which would be most of its size.
- Networks on samples first average them down to 32 Hz.
- The attention LSTM takes thirty steps of one second. The original's "dimension shuffle" makes a
  single channel one step, which leaves nothing to attend to.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import torch
from torch import Tensor, nn

from pulsewarden.detectors.windows.tally import WINDOW_S
from pulsewarden.dsp.resample import FS

_SAMPLES_FS = 32


def _scaled(width: float, *channels: int) -> list[int]:
    return [max(round(width * count), 2) for count in channels]


def _conv(inputs: int, outputs: int, size: int, stride: int = 1) -> nn.Sequential:
    conv = nn.Conv2d(inputs, outputs, size, stride, size // 2, bias=False)
    return nn.Sequential(conv, nn.BatchNorm2d(outputs))


def _head(channels: int) -> nn.Sequential:
    return nn.Sequential(nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(channels, 1))


class _Residual(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int, *layers: nn.Module) -> None:
        super().__init__()
        self.layers = nn.Sequential(*layers)
        same = inputs == outputs and stride == 1
        self.shortcut = nn.Identity() if same else _conv(inputs, outputs, 1, stride)

    def forward(self, x: Tensor) -> Tensor:
        out: Tensor = self.layers(x) + self.shortcut(x)
        return out


class _AttentionLstm(nn.Module):
    def __init__(self, units: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(_SAMPLES_FS, units, batch_first=True)
        self.attention = nn.Sequential(nn.Linear(units, units), nn.Tanh(), nn.Linear(units, 1))
        self.dropout = nn.Dropout(0.5)

    def forward(self, samples: Tensor) -> Tensor:
        states, _ = self.lstm(samples.reshape(-1, round(WINDOW_S), _SAMPLES_FS))
        out: Tensor = self.dropout((self.attention(states).softmax(1) * states).sum(1))
        return out


class Fcn(nn.Module):
    """Three convolutions and a mean over time, with or without an attention LSTM beside them."""

    def __init__(self, width: float, *, lstm: bool = False) -> None:
        super().__init__()
        channels = [1, *_scaled(width, 128, 256, 128)]
        self.slow_down = nn.AvgPool1d(FS // _SAMPLES_FS)
        self.convolutions = nn.Sequential()
        for (inputs, outputs), size in zip(pairwise(channels), (8, 5, 3), strict=True):
            conv = nn.Conv2d(inputs, outputs, (1, size), bias=False)
            self.convolutions.extend([conv, nn.BatchNorm2d(outputs), nn.ReLU()])
        self.lstm = _AttentionLstm(channels[-1]) if lstm else None
        self.output = nn.Linear(channels[-1] * (1 + lstm), 1)

    def forward(self, samples: Tensor) -> Tensor:
        samples = self.slow_down(samples) - 0.5
        summary = self.convolutions(samples[:, :, None]).mean((2, 3))
        if self.lstm:
            summary = torch.cat([summary, self.lstm(samples)], 1)
        logits: Tensor = self.output(summary)
        return logits


def resnet(width: float, *, depths: tuple[int, ...], bottleneck: bool) -> nn.Module:
    stages = _scaled(width, 64, 128, 256, 512)
    inputs = stages[0]
    layers = nn.Sequential(_conv(1, inputs, 7, 2), nn.ReLU(), nn.MaxPool2d(3, 2, 1))
    for stage, (inner, depth) in enumerate(zip(stages, depths, strict=True)):
        for block in range(depth):
            stride = 2 if stage and not block else 1
            outputs = 4 * inner if bottleneck else inner
            if bottleneck:
                opening = [_conv(inputs, inner, 1), nn.ReLU(), _conv(inner, inner, 3, stride)]
            else:
                opening = [_conv(inputs, inner, 3, stride)]
            closing = _conv(inner, outputs, 1 if bottleneck else 3)
            # Each block starts as the identity, which lets a deep network learn at once.
            nn.init.zeros_(closing.get_parameter("1.weight"))
            layers.append(_Residual(inputs, outputs, stride, *opening, nn.ReLU(), closing))
            layers.append(nn.ReLU())
            inputs = outputs
    return layers.append(_head(inputs))


def vgg19(width: float) -> nn.Module:
    layers, inputs = nn.Sequential(), 1
    for outputs, depth in zip(_scaled(width, 64, 128, 256, 512, 512), (2, 2, 4, 4, 4), strict=True):
        for _ in range(depth):
            layers.extend([_conv(inputs, outputs, 3), nn.ReLU()])
            inputs = outputs
        layers.append(nn.MaxPool2d(2))
    layers.extend([nn.AdaptiveAvgPool2d(1), nn.Flatten()])
    dense = [nn.Linear(inputs, inputs), nn.ReLU(), nn.Linear(inputs, inputs), nn.ReLU()]
    return layers.extend([*dense, nn.Linear(inputs, 1)])


def xception(width: float) -> nn.Module:
    def separable(*channels: int) -> list[nn.Module]:
        return [
            layer
            for a, b in pairwise(channels)
            for layer in (nn.ReLU(), nn.Conv2d(a, a, 3, 1, 1, groups=a, bias=False), _conv(a, b, 1))
        ]

    def halving(*channels: int) -> nn.Module:
        return _Residual(channels[0], channels[-1], 2, *separable(*channels), nn.MaxPool2d(3, 2, 1))

    first, *entry = _scaled(width, 32, 64, 128, 256, 728)
    middle, leaving = entry[-1], _scaled(width, 1024, 1536, 2048)
    return nn.Sequential(
        *(_conv(1, first, 3, 2), nn.ReLU(), _conv(first, entry[0], 3), nn.ReLU()),
        *(halving(a, b, b) for a, b in pairwise(entry)),
        *(_Residual(middle, middle, 1, *separable(*[middle] * 4)) for _ in range(8)),
        halving(middle, middle, leaving[0]),
        *separable(*leaving),
        nn.ReLU(),
        _head(leaving[-1]),
    )


NETWORKS: dict[str, tuple[str, Callable[[float], nn.Module]]] = {
    "fcn": ("samples", Fcn),
    "alstm-fcn": ("samples", partial(Fcn, lstm=True)),
    "resnet18": ("picture", partial(resnet, depths=(2, 2, 2, 2), bottleneck=False)),
    "resnet50": ("picture", partial(resnet, depths=(3, 4, 6, 3), bottleneck=True)),
    "vgg19": ("picture", vgg19),
    "xception": ("picture", xception),
}
"""For each network: its form of input, and a function that builds it at a given width."""
