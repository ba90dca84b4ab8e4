"""The `pulses` kind: a verdict on every pulse of a bed's pleth.

`detector` takes each hop of signal through these modules in turn:

- `track` joins blocks into streams, which `pulsewarden.dsp.stream` cuts into measured pulses.
- `model` scores the pulses, and `rules` turns the scores into verdicts.
- `pauses` and `ends` decide about stretches without a whole pulse.
- `wave_check` flags a wave that is not a pleth, or is upside down.
- `ecg_check` compares the pulses with the ECG, by way of `coupling` and `steady_rhythm`.
- `measurements` gives clean pulses their landmarks and sizes, and `arrival` their arrival times.
"""

from pulsewarden.detectors.pulses.detector import PulseDetector
from pulsewarden.detectors.pulses.model import DEFAULT_MODEL, PulseModel

__all__ = ["DEFAULT_MODEL", "PulseDetector", "PulseModel", "load"]


def load(model: str | None, hop_s: int = 5) -> PulseDetector:
    return PulseDetector(PulseModel(model or DEFAULT_MODEL), hop_s)
