"""Tells, pulse by pulse, which parts of an oximeter waveform can be trusted."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from pulsewarden.errors import PulsewardenError

if TYPE_CHECKING:
    from pulsewarden.client import Client
    from pulsewarden.notebook import plot, score_table
    from pulsewarden.scoring import mask, score

    __version__: str

# Unless this is set before it loads, ONNX Runtime reports its use to its maker over the network.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

__all__ = ["Client", "PulsewardenError", "mask", "plot", "score", "score_table"]

# Loaded on first use, so that a command or a client does not wait for the models' libraries.
_MODULES = {
    "Client": "client",
    "mask": "scoring",
    "plot": "notebook",
    "score": "scoring",
    "score_table": "notebook",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, "__version__"})
