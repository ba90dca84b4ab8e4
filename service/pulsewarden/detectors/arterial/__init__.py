"""The `arterial` kind: a verdict on every beat of an arterial line's pressure wave.

The pleth's finder cuts the wave into beats. Rules then judge them, because a pressure has a unit
and a line fails in a few known ways. No rule holds a low pressure, a narrow pulse or a strange
rhythm against a beat, so a collapse is clean until it is `no_pulse`.

    detector.py   follows one line, and makes the items
    segments.py   judges all the segments of one hop, with the four modules below
    plateaus.py   finds flushes and zeroing
    beats.py      measures one beat
    motion.py     says whether movement has bent a beat
    baseline.py   what the line's recent clean beats were like
    damping.py    finds a damped line, with the pleth as a witness
"""

from pulsewarden.detectors.arterial.detector import load

__all__ = ["load"]
