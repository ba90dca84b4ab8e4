"""The `alarms` kind: whether the signals before a monitor's alarm show it, or rule it out.

detector.py      makes the item, and picks the rule for each type of alarm
rates.py         the rules for asystole, and for a rate that is too slow or too fast
ventricular.py   the rules for ventricular tachycardia and fibrillation
limits.py        the rules for a saturation or a pressure
scene.py         what the waves show, and which of them may speak against an alarm
leads.py         reads the ECG with a network
p_waves.py       looks for a P wave before the complexes
beats.py         one wave's beats, and the bounds that they put on the heart
findings.py      what a rule gives
"""

from pulsewarden.detectors.alarms.detector import load

__all__ = ["load"]
