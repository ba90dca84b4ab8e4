"""Offline work: labels, models, evaluation and studies. The service never imports this."""

import pulsewarden  # noqa: F401, turns off ONNX Runtime's telemetry, so it must come first
