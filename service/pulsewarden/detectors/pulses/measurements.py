"""Fills in a clean pulse's measurements, first from its own wave and then from its neighbours."""

import math
from collections.abc import Iterable, Sequence

import msgspec

from pulsewarden.detectors.pulses.track import PendingHop
from pulsewarden.dsp.landmarks import HEIGHT, find_landmarks
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.stream import Hop
from pulsewarden.verdicts import Pulse, Verdict

_WITNESSES, _AGREEING, _SAME_NOTCH_S = 3, 2, 0.04
"""Noise can bend one pulse's fall. So a notch is given only if two of the three pulses before had
one too, within this time of the same place."""


def measure(pulses: Sequence[Pulse], hop: Hop, due: PendingHop) -> None:
    """Move each peak between samples, and give each clean pulse its landmarks, height and width.

    `pulses` has one item for each of the segments of `hop`, which `due` settled.
    """
    raw, level, _, wide, _ = due.stretch.waves
    found = find_landmarks(raw, level, wide, hop.segments, float(due.stream.fs))
    times_s = due.times.times_s((found[:, :HEIGHT] + hop.origin).ravel().tolist())
    for k, (height, width) in enumerate(found[:, HEIGHT:].tolist()):
        pulse = pulses[k]
        foot_s, upstroke_s, peak_s, notch_s = times_s[HEIGHT * k : HEIGHT * (k + 1)]
        if pulse.peak_s is not None:
            pulse.peak_s = peak_s
        if pulse.verdict is Verdict.CLEAN:
            pulse.foot_s, pulse.upstroke_s = _to_ms(foot_s), _to_ms(upstroke_s)
            pulse.notch_s, pulse.width_s = _to_ms(notch_s), _to_ms(width / FS)
            pulse.height = None if math.isnan(height) else float(f"{height:.4g}")


def unmeasure(pulse: Pulse) -> None:
    """Take back what `measure` gave a pulse, but for its peak."""
    pulse.foot_s = pulse.upstroke_s = pulse.notch_s = pulse.height = pulse.width_s = None


class PulseSeries(msgspec.Struct, omit_defaults=True):
    """Pass all of a bed's pulses through `add`, in order, once their verdicts are final."""

    upstroke_s: float | None = None
    """That of the last item, if it had one."""
    end_s: float = -math.inf
    """Where that item ended."""
    notches_s: list[float] = []
    """From upstroke to notch, in the last few measured pulses. Infinite where there was none."""

    def add(self, pulses: Iterable[Pulse]) -> None:
        """Give each pulse its interval, and drop a notch that its neighbours do not bear out."""
        for pulse in pulses:
            if (upstroke_s := pulse.upstroke_s) is not None:
                if self.upstroke_s is not None and abs(pulse.start_s - self.end_s) < 1 / FS:
                    pulse.interval_s = _to_ms(upstroke_s - self.upstroke_s)
                notch_s = (
                    math.inf if pulse.notch_s is None else round(pulse.notch_s - upstroke_s, 3)
                )
                agreeing = sum(abs(each - notch_s) < _SAME_NOTCH_S for each in self.notches_s)
                if agreeing < _AGREEING:
                    pulse.notch_s = None
                self.notches_s = [*self.notches_s, notch_s][-_WITNESSES:]
            self.upstroke_s, self.end_s = upstroke_s, pulse.end_s


def _to_ms(seconds: float) -> float | None:
    return None if math.isnan(seconds) else round(seconds * 1000) / 1000
