"""The `trends` kind: a verdict on every reading, and on every sample of a slow channel."""

from pulsewarden.detectors.trends.detector import load

__all__ = ["load"]
