"""Builds detectors by the kind of verdict wanted, importing only those."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

from pulsewarden.detectors.base import Detector
from pulsewarden.errors import PulsewardenError
from pulsewarden.verdicts import KINDS, Pulse

HOPS_S = 1, 5


def build_detectors(
    kinds: Iterable[str] = KINDS,
    models: Mapping[str, str | None] | None = None,
    *,
    hop_s: int = 5,
) -> list[Detector[Any]]:
    """Detectors for `kinds` and for the kinds that they build on, in the order to run them.

    `models` maps a kind to the name or path of a model to use in place of its default. Pulses are
    judged every `hop_s` of signal. Each kind is a module or package here, with a function
    `load(model: str | None) -> Detector`.
    """
    if hop_s not in HOPS_S:
        raise PulsewardenError(f"the hop is {hop_s} s: choose {' or '.join(map(str, HOPS_S))}")
    built: dict[str, Detector[Any]] = {}

    def build(kind: str) -> None:
        if kind not in KINDS:
            raise PulsewardenError(f"unknown kind {kind!r}: choose from {', '.join(KINDS)}")
        if kind not in built:
            load, model = import_module(f"{__package__}.{kind}").load, (models or {}).get(kind)
            detector = load(model, int(hop_s)) if kind == Pulse.kind else load(model)
            for other in detector.builds_on:
                build(other)
            built[kind] = detector

    for kind in kinds:
        build(kind)
    return list(built.values())
