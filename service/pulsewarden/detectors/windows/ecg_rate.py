"""Gives a bed's windows the rate of its ECG."""

import msgspec

from pulsewarden.detectors.evidence.beat_rates import MARGIN
from pulsewarden.detectors.evidence.heartbeats import LONGEST_WAIT_S, BeatLog
from pulsewarden.verdicts import Window


class EcgRate(msgspec.Struct, omit_defaults=True):
    """Keep `heart` fed, and pass the bed's windows through `rate`."""

    heart: BeatLog = msgspec.field(default_factory=BeatLog)
    held: list[Window] = []
    since_s: float = 0.0
    """No later window starts before this."""

    def rate(self, windows: list[Window], *, final: bool = False) -> list[Window]:
        """Take the bed's next windows, and give those whose ECG is settled, in order."""
        if not self.heart.leads:
            return windows
        self.heart.settle(final=final)
        queue = self.held + windows
        done = [window for window in queue if final or window.end_s <= self.heart.settled_s]
        self.held = queue[len(done) :]
        for window in done:
            window.ecg_rate = self.heart.rate_bpm(window.start_s, window.end_s)
            if window.ecg_rate is not None and (window.heart_rate or 0) > MARGIN * window.ecg_rate:
                # No heart makes more pulses than beats: they may be patting or compressions.
                window.heart_rate = window.rhythm = None
            self.since_s = window.start_s
        self.heart.forget(max(self.since_s, self.heart.settled_s - LONGEST_WAIT_S))
        return done
