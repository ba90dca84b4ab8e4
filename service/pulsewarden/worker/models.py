"""Loads the detectors, and follows the choice of models that is kept in the store."""

import logging
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import numpy as np

from pulsewarden.detectors.base import Detector
from pulsewarden.dsp.compiled import stop_interpreting
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.errors import PulsewardenError
from pulsewarden.store import Unavailable
from pulsewarden.store.admin.models import ModelChoice, Models

log = logging.getLogger(__name__)

Detectors: TypeAlias = list[Detector[Any]]
Loader: TypeAlias = Callable[[Mapping[str, str | None]], Detectors]

_TRIAL_FS, _TRIAL_S, _TRIAL_HZ, _HUM_HZ = 128, 45, 1.2, 50


def try_out(detectors: Sequence[Detector[Any]]) -> None:
    """Score a made-up bed, so that a model that loads but cannot run fails before it is used.

    This also compiles the kernels. The signal has hum and an ECG, because compiling their kernels
    later would hold up every bed.
    """
    stop_interpreting()
    times_s = np.arange(_TRIAL_FS * _TRIAL_S) / _TRIAL_FS
    phase = 2 * np.pi * (_TRIAL_HZ * times_s + 0.1 * np.sin(times_s))
    pleth = np.sin(phase) + 0.4 * np.sin(2 * phase) + 0.2 * np.sin(2 * np.pi * _HUM_HZ * times_s)
    ecg = np.exp(200 * (np.cos(phase + 3) - 1))
    packets = zip(
        cut_packets("trial", pleth, _TRIAL_FS),
        cut_packets("trial", ecg, _TRIAL_FS, channel="ecg"),
        strict=True,
    )
    engine = Engine(detectors)
    try:
        outcomes = engine.push(chain.from_iterable(packets)) + engine.flush(["trial"])
    except Exception as error:
        raise PulsewardenError(f"the model fails on a trial signal: {error}") from error
    items = (item for outcome in outcomes for kind in outcome.items.values() for item in kind)
    if not all(item.p_artifact is None or 0 <= item.p_artifact <= 1 for item in items):
        raise PulsewardenError("the model gives scores that are not between 0 and 1")


class ModelsInUse:
    """A worker's detectors. The store's choice of models overrides the worker's `own` choice."""

    def __init__(self, load: Loader, own: Mapping[str, str | None]) -> None:
        self._load, self._own = load, dict(own)
        self.detectors = load(own)
        try_out(self.detectors)
        self.revision = 0
        self.error: str | None = None

    @property
    def names(self) -> dict[str, str]:
        return {detector.kind: detector.model_name for detector in self.detectors}

    async def follow(self, choice: ModelChoice, models: Models) -> bool:
        """Switch to a new choice, and return whether it was new.

        If a chosen model fails to load or run, the detectors stay as they are and `error` says why.
        """
        if choice.revision == self.revision:
            return False
        try:
            with TemporaryDirectory(prefix="pulsewarden-") as folder:
                chosen: dict[str, str | None] = {}
                for kind, model in choice.current.items():
                    chosen[kind] = model.name
                    if model.digest:
                        path = Path(folder, f"{model.digest}.onnx")
                        path.write_bytes(await models.file(model.digest))  # noqa: ASYNC240
                        chosen[kind] = str(path)
                detectors = self._load(self._own | chosen)
            try_out(detectors)
        except Unavailable:
            raise
        except (PulsewardenError, OSError) as error:
            self.error = str(error)
            log.error("cannot switch models", extra={"cause": self.error, "models": self.names})
        else:
            self.detectors, self.error = detectors, None
            log.info("following `pulsewarden model`", extra={"models": self.names})
        self.revision = choice.revision
        return True
