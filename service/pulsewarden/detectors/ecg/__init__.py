"""The `ecg` kind: a verdict on every 10 s of ECG."""

from pulsewarden.detectors.ecg.detector import load

__all__ = ["load"]
