"""The `windows` kind: a verdict on the last 30 s of pleth, every 5 s."""

from pulsewarden.detectors.windows.detector import WindowDetector


def load(model: str | None) -> WindowDetector:
    return WindowDetector()
