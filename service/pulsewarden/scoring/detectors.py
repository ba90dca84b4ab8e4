"""Builds the detectors that one kind of verdict needs, and keeps them for the next call."""

from contextlib import suppress
from functools import lru_cache
from os import PathLike, fspath
from typing import Any, TypeAlias

from pulsewarden.channels import ECG, kind_of
from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.model_files import ModelError, find_model
from pulsewarden.signals import MAX_WAVEFORM_FS
from pulsewarden.verdicts import KINDS, Alarm, ArterialBeat, Pulse, TrendSample, Window

Model: TypeAlias = str | PathLike[str] | None
Detectors: TypeAlias = list[Detector[Any]]

_USING_PULSES = (Window.kind, TrendSample.kind, ArterialBeat.kind, Alarm.kind)
"""The kinds whose `model` may also be a model of pulses."""


def detectors_for(kind: str, model: Model = None) -> Detectors:
    """The detectors that `kind` needs, with its own last. `model` may be its own or the pulses'."""
    if model is None:
        return _build(kind, None, 0)
    path = find_model(fspath(model)).resolve()
    return _build(kind, str(path), path.stat().st_mtime_ns)


@lru_cache(maxsize=8)
def _build(kind: str, path: str | None, _modified_ns: int) -> Detectors:
    try:
        return _with_witnesses(kind, {kind: path})
    except ModelError:
        if kind in _USING_PULSES:
            with suppress(ModelError):
                return _with_witnesses(kind, {Pulse.kind: path})
        raise


def _with_witnesses(kind: str, models: dict[str, str | None]) -> Detectors:
    """A kind's detectors, after those that measure the waves that it is checked against.

    The service runs every detector, so without these the verdicts would differ from its own.
    """
    detectors = build_detectors([kind], models)
    # The evidence layer finds the ECG's beats without a detector.
    waves = {wave for each in detectors for wave in each.checks_against} - {ECG}
    needed = set(KINDS) if kind == Alarm.kind else {kind_of(w, MAX_WAVEFORM_FS) for w in waves}
    if needed <= {each.kind for each in detectors}:
        return detectors
    others = [each for each in KINDS if each in needed and each != kind]
    return sorted(build_detectors([*others, kind], models), key=lambda each: each.kind == kind)
