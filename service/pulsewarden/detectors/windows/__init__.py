"""The `windows` kind: a verdict on the last 30 s of pleth, every 5 s."""

from pulsewarden.detectors.windows.detector import WindowDetector
from pulsewarden.detectors.windows.model import WindowModel


def load(model: str | None) -> WindowDetector:
    return WindowDetector(WindowModel(model) if model else None)
