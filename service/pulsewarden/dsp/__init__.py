"""Signal processing. It takes arrays, and knows nothing of beds or verdicts.

A pleth goes through `stream`, which calls `resample`, `conditioning`, `finder`, `segments` and
`measuring` in turn. `tokens` then encodes the measures for a model. `landmarks`, `variation` and
`beat_lags` give the measurements of clean pulses. An ECG's beats come from `qrs`, and its quality
from `ecg_features` and `ecg_pauses`. `covariances` and `potato` serve red and infra-red light, and
`transients` serves trends. Read `compiled` before changing a function that is marked as compiled.
"""
