"""Judges recordings with the service's engine, and no service.

arrays.py, files.py   turn samples in memory, or a file, into the `Signal`s that a kind needs
channels.py           names and checks their channels
detectors.py          builds the detectors that a kind needs
signals.py            runs the engine on `Signal`s, which `packets.py` cuts up
alarms.py             judges the alarms that `alarm_table.py` reads
samples.py            the public `score` and `mask`
"""

from pulsewarden.scoring.detectors import detectors_for
from pulsewarden.scoring.errors import InputError
from pulsewarden.scoring.packets import packets_of
from pulsewarden.scoring.samples import mask, score
from pulsewarden.scoring.signals import score_signals

__all__ = ["InputError", "detectors_for", "mask", "packets_of", "score", "score_signals"]
