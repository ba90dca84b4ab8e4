"""The `pulses` kind: a verdict on every pulse of a bed's pleth."""

from pulsewarden.detectors.pulses.detector import PulseDetector
from pulsewarden.detectors.pulses.model import DEFAULT_MODEL, PulseModel

__all__ = ["DEFAULT_MODEL", "PulseDetector", "PulseModel", "load"]


def load(model: str | None, hop_s: int = 5) -> PulseDetector:
    return PulseDetector(PulseModel(model or DEFAULT_MODEL), hop_s)
