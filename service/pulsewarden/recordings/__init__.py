"""Files to signals. docs/files.md lists the formats and layouts."""

from pulsewarden.recordings.reading import read_signal, read_signals, stem
from pulsewarden.recordings.signal import RecordingError, Signal
from pulsewarden.recordings.source import ReadOptions

__all__ = ["ReadOptions", "RecordingError", "Signal", "read_signal", "read_signals", "stem"]
