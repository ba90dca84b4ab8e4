"""The KNN, after Macabiau et al. (docs/studies.md), with two departures.

It sees how a pulse relates to its neighbours as well as its shape, since a z-scored shape alone
does poorly on other people's labels. Its references are averages of many pulses rather than the
pulses themselves, so the model file holds no recording and stays small.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from string import Template

import numpy as np
import onnx
import onnx.parser
import torch
from numpy.typing import NDArray
from sklearn.cluster import MiniBatchKMeans
from sklearn.neighbors import NeighborhoodComponentsAnalysis

from pulsewarden.detectors.pulses.model import OUTPUTS, SEQUENCE
from pulsewarden.dsp.tokens import INPUT_VERSION, TOKEN_SIZE
from pulsewarden.verdicts import Pulse
from pulsewarden_training.export import save_model
from pulsewarden_training.pulses.examples import Examples

NEIGHBOURS = 7
FEWEST_AVERAGED = 20
"""A prototype of fewer pulses is dropped."""
_MOST_PULSES = 300_000
_DIMENSIONS = 12
_METRIC_PULSES = 6_000
_SPREAD = 4.0
"""Of the projected pulses, against the unit width of the neighbours' Gaussian weights."""

_GRAPH = Template(f"""
<ir_version: 9, opset_import: ["": 18]>
knn (float[batch, {SEQUENCE}, {TOKEN_SIZE}] tokens, float[batch, {SEQUENCE}] ends_s)
    => ($outputs)
<int64[1] k = {{{NEIGHBOURS}}}, int64[1] last = {{-1}}>
{{
    products = MatMul(tokens, references)
    nearness = Sub(products, norms)
    nearest, which = TopK(nearness, k)
    weights = Softmax(nearest)
    $votes
}}
""")
_VOTE = Template("""
    votes_$name = Gather(targets_$name, which)
    weighted_$name = Mul(weights, votes_$name)
    $name = ReduceSum<keepdims = 0>(weighted_$name, last)
""")


@dataclass(frozen=True)
class Knn:
    projection: NDArray[np.float32]
    """Shape (TOKEN_SIZE, d): into the space in which distances are taken."""
    prototypes: NDArray[np.float32]
    """Shape (n, d)."""
    targets: NDArray[np.float32]
    """The mean target of the pulses that each prototype averages: shape (n,) or (n, outputs)."""

    def __call__(self, tokens: torch.Tensor, ends_s: torch.Tensor) -> torch.Tensor:
        """`p_artifact`."""
        return self.probabilities(tokens, ends_s)[..., 0]

    def probabilities(self, tokens: torch.Tensor, ends_s: torch.Tensor) -> torch.Tensor:
        """Shape (batch, SEQUENCE, outputs)."""
        distances = torch.cdist(
            tokens @ torch.tensor(self.projection), torch.tensor(self.prototypes)
        )
        nearest, which = distances.topk(NEIGHBOURS, largest=False)
        weights = (-(nearest**2)).softmax(-1)[..., None]
        return (weights * torch.tensor(np.c_[self.targets])[which]).sum(-2)


def fit_knn(examples: Examples, prototypes: int, seed: int) -> Knn:
    rng = np.random.default_rng(seed)
    chosen = rng.permutation(np.flatnonzero(np.isfinite(examples.by_output[:, 0])))[:_MOST_PULSES]
    tokens, targets = examples.tokens[chosen].astype(np.float32), examples.by_output[chosen]
    # Left alone, the curves' many points would drown the few measures that tell the most.
    # The distance is learnt, so that near pulses tend to share a label.
    metric = NeighborhoodComponentsAnalysis(_DIMENSIONS, init="pca", max_iter=25, random_state=seed)
    metric.fit(0.3 * tokens[:_METRIC_PULSES], targets[:_METRIC_PULSES, 0] > 0.5)
    projection = metric.components_.T.astype(np.float32)
    projection *= _SPREAD / np.linalg.norm((tokens @ projection).std(axis=0))
    tokens = tokens @ projection
    count = max(min(prototypes, len(tokens) // (2 * FEWEST_AVERAGED)), NEIGHBOURS)
    cluster = MiniBatchKMeans(count, batch_size=4096, random_state=seed).fit_predict(tokens)
    groups = [g for k in range(count) if len(g := np.flatnonzero(cluster == k)) >= FEWEST_AVERAGED]
    # A pulse without one of the further targets takes its target for artifact there.
    targets = np.where(np.isnan(targets), targets[:, :1], targets)
    return Knn(
        projection,
        np.array([tokens[group].mean(axis=0) for group in groups]),
        np.array([targets[group].mean(axis=0) for group in groups]),
    )


def export_knn(
    knn: Knn,
    path: Path,
    *,
    threshold: float,
    provenance: Mapping[str, object],
    other_thresholds: Mapping[str, float] | None = None,
) -> None:
    """The neighbours vote with Gaussian weights. A pulse's own norm is the same for them all, so
    the distances reduce to one matrix product."""
    names = OUTPUTS if other_thresholds else OUTPUTS[:1]
    text = _GRAPH.substitute(
        outputs=", ".join(f"float[batch, {SEQUENCE}] {name}" for name in names),
        votes="".join(_VOTE.substitute(name=name) for name in names),
    )
    proto = onnx.parser.parse_model(text)
    arrays = {
        "references": 2 * knn.projection @ knn.prototypes.T,
        "norms": np.sum(knn.prototypes**2, axis=1),
        **{f"targets_{name}": np.c_[knn.targets][:, k] for k, name in enumerate(names)},
    }
    proto.graph.initializer.extend(onnx.numpy_helper.from_array(v, k) for k, v in arrays.items())
    save_model(
        proto,
        path,
        kind=Pulse.kind,
        name=path.stem,
        input_version=INPUT_VERSION,
        threshold=threshold,
        provenance=provenance,
        other_thresholds=other_thresholds,
    )
