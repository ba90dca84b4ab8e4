"""The Transformer: one token a pulse, attending to its neighbours."""

import json
import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import onnx
import torch
from torch import Tensor, nn

from pulsewarden.detectors.pulses.model import LOOK_AHEAD_S, OUTPUTS, SEQUENCE
from pulsewarden.dsp.measures import WINDOW_S
from pulsewarden.dsp.tokens import ENCODERS, INPUT_VERSION
from pulsewarden.model_files import ModelError, OnnxModel, find_model
from pulsewarden.verdicts import Pulse
from pulsewarden_training.export import save_model


@dataclass(frozen=True)
class Architecture:
    width: int = 48
    layers: int = 2
    heads: int = 2
    gated: bool = True
    """Whether a gated residual layer follows the encoder."""
    outputs: int = 1
    """How many of the service's `OUTPUTS` it gives: the first, or all."""


class _Layer(nn.Module):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.norm_attention, self.norm_mix = nn.LayerNorm(width), nn.LayerNorm(width)
        self.query, self.key, self.value, self.out = (nn.Linear(width, width) for _ in range(4))
        self.mix = nn.Sequential(
            nn.Linear(width, 2 * width), nn.ReLU(), nn.Linear(2 * width, width)
        )
        # Position enters as a learnt bias for each distance, which starts out favouring the near.
        distance = torch.arange(1 - SEQUENCE, SEQUENCE).abs()
        self.nearness = nn.Parameter(-distance / 4.0 ** torch.arange(heads)[:, None])

    def forward(self, x: Tensor, barred: Tensor) -> Tensor:
        y = self.norm_attention(x)
        query, key, value = (
            part(y).unflatten(-1, (self.heads, -1)).transpose(1, 2)
            for part in (self.query, self.key, self.value)
        )
        place = torch.arange(SEQUENCE)
        bias = self.nearness[:, place - place[:, None] + SEQUENCE - 1]
        scores = query @ key.transpose(2, 3) * query.shape[-1] ** -0.5 + bias + barred
        x = x + self.out((scores.softmax(-1) @ value).transpose(1, 2).flatten(2))
        mixed: Tensor = x + self.mix(self.norm_mix(x))
        return mixed


class _GatedResidual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.hidden, self.change, self.gate = (nn.Linear(width, width) for _ in range(3))

    def forward(self, x: Tensor) -> Tensor:
        hidden = self.hidden(x).relu()
        gated: Tensor = x + self.gate(hidden).sigmoid() * self.change(hidden)
        return gated


class PulseTransformer(nn.Module):
    """Takes the inputs that `pulsewarden.detectors.pulses.model` describes."""

    def __init__(self, architecture: Architecture, input_version: int = INPUT_VERSION) -> None:
        super().__init__()
        self.architecture, self.input_version = architecture, input_version
        self.token_size = ENCODERS[input_version].size
        width = architecture.width
        self.embed = nn.Sequential(
            nn.Linear(self.token_size, 2 * width), nn.ReLU(), nn.Linear(2 * width, width)
        )
        self.layers = nn.ModuleList(
            _Layer(width, architecture.heads) for _ in range(architecture.layers)
        )
        self.gate = _GatedResidual(width) if architecture.gated else nn.Identity()
        self.norm = nn.LayerNorm(width)
        self.head = nn.Linear(width, architecture.outputs)

    def encode(self, tokens: Tensor, ends_s: Tensor) -> Tensor:
        """Each pulse's embedding in its context: shape (batch, SEQUENCE, width)."""
        ahead_s = (ends_s[:, None, :] - ends_s[:, :, None])[:, None]
        too_old = ahead_s < -WINDOW_S
        # Each version's token begins with the whole of the one before.
        x = self.embed(
            tokens if self.input_version == INPUT_VERSION else tokens[..., : self.token_size]
        )
        for k, layer in enumerate(self.layers):
            # Only the last layer looks ahead; if each did, their reaches would add up.
            reach_s = LOOK_AHEAD_S if k == len(self.layers) - 1 else 0.0
            x = layer(x, (too_old | (ahead_s > reach_s)) * -1e4)
        embeddings: Tensor = self.norm(self.gate(x))
        return embeddings

    def all_logits(self, tokens: Tensor, ends_s: Tensor) -> Tensor:
        """Shape (batch, SEQUENCE, outputs)."""
        logits: Tensor = self.head(self.encode(tokens, ends_s))
        return logits

    def probabilities(self, tokens: Tensor, ends_s: Tensor) -> Tensor:
        """Shape (batch, SEQUENCE, outputs)."""
        return self.all_logits(tokens, ends_s).sigmoid()

    def logits(self, tokens: Tensor, ends_s: Tensor) -> Tensor:
        """Those of `p_artifact`."""
        return self.all_logits(tokens, ends_s)[..., 0]

    def forward(self, tokens: Tensor, ends_s: Tensor) -> Tensor:
        """`p_artifact`."""
        return self.logits(tokens, ends_s).sigmoid()


class _Exported(PulseTransformer):
    """Gives each probability as an output of its own. Its weights keep their names."""

    def forward(self, tokens: Tensor, ends_s: Tensor) -> tuple[Tensor, ...]:  # type: ignore[override]
        return self.probabilities(tokens, ends_s).unbind(-1)


def to_onnx(
    network: nn.Module, example: Mapping[str, Tensor], output: str | Sequence[str]
) -> onnx.ModelProto:
    """`example` names the inputs. Their first axis is the batch."""
    batch = {0: torch.export.Dim("batch")}
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The exporter's notes on its own internals.
        program = torch.onnx.export(
            network.eval(),
            tuple(example.values()),
            input_names=list(example),
            output_names=[output] if isinstance(output, str) else list(output),
            dynamic_shapes=(batch,) * len(example),
            optimize=False,  # Keeps each weight under its name. ONNX Runtime optimises on loading.
            verbose=False,
        )
    assert program is not None
    return program.model_proto


def export_network(
    network: PulseTransformer,
    path: Path,
    *,
    name: str,
    threshold: float,
    provenance: Mapping[str, object],
    other_thresholds: Mapping[str, float] | None = None,
) -> None:
    """Write a model file, from which `load_network` can also recover the network.

    `other_thresholds` are those of the outputs after the first, by name.
    """
    example = {
        "tokens": torch.zeros(2, SEQUENCE, network.token_size),
        "ends_s": torch.zeros(2, SEQUENCE),
    }
    exported = _Exported(network.architecture, network.input_version)
    exported.load_state_dict(network.state_dict())
    proto = to_onnx(exported, example, OUTPUTS[: network.architecture.outputs])
    onnx.helper.set_model_props(proto, {"architecture": json.dumps(asdict(network.architecture))})
    save_model(
        proto,
        path,
        kind=Pulse.kind,
        name=name,
        input_version=network.input_version,
        threshold=threshold,
        provenance=provenance,
        other_thresholds=other_thresholds,
    )


def load_network(name_or_path: str | Path) -> PulseTransformer:
    model = OnnxModel.open(name_or_path, kind=Pulse.kind, input_version=ENCODERS)
    if "architecture" not in model.metadata:
        raise ModelError(f"the model {model.name!r} is not a Transformer: start from 'transformer'")
    architecture = Architecture(**json.loads(model.metadata["architecture"]))
    network = PulseTransformer(architecture, model.input_version)
    weights = {w.name: w for w in onnx.load(find_model(name_or_path)).graph.initializer}
    network.load_state_dict(
        {
            key: torch.tensor(onnx.numpy_helper.to_array(weights[key]))
            for key in network.state_dict()
        }
    )
    return network.eval()
