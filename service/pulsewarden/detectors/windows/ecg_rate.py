"""Gives each of a bed's windows the heart rate that the ECG shows."""

import msgspec

from pulsewarden.detectors.evidence.beat_log import BeatLog
from pulsewarden.detectors.readings.beat_rates import MARGIN
from pulsewarden.verdicts import Window


class EcgRate(msgspec.Struct, omit_defaults=True):
    """Pass all of a bed's windows through `rate`, in order."""

    held: list[Window] = []
    """The windows whose ECG is not yet settled."""

    def rate(self, windows: list[Window], heart: BeatLog | None, *, final: bool) -> list[Window]:
        """Take the next windows, and give back those that need wait no longer, in order.

        `heart` is the ECG's log, or None if the bed has sent no ECG.
        """
        if heart is None:
            return windows
        queue = self.held + windows
        done = [window for window in queue if final or window.end_s <= heart.settled_s]
        self.held = queue[len(done) :]
        for window in done:
            window.ecg_rate = heart.rate_bpm(window.start_s, window.end_s)
            if window.ecg_rate is not None and (window.heart_rate or 0) > MARGIN * window.ecg_rate:
                # No heart makes more pulses than beats. The pulses may be patting or compressions.
                window.heart_rate = window.rhythm = window.rmssd_ms = window.variation = None
        return done
