"""Tracks the backfill that waits in the store, and marks the parts of it that are due.

Backfill is not judged as it arrives, because a slice that is judged without its neighbours leaves
a permanent seam in the verdicts. It normally waits until it fills a whole outage, or until no more
of it comes; `engine.deadlines` decides that. `add_packets` has the cases that fall due sooner.
"""

from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

from pulsewarden.engine import spans
from pulsewarden.engine.backfill.slices import CONTEXT_S
from pulsewarden.engine.timeline.pace import JITTER_US
from pulsewarden.signals import MIN_WAVEFORM_FS, Packet

_CONTEXT_US = round(CONTEXT_S * 1e6)
_FOLLOW_AFTER_MS = 60_000
_LONGEST_WAIT_MS = 600_000
_MOST_SPANS = 256  # they are written with every commit


class PendingBackfill(msgspec.Struct, array_like=True, frozen=True):
    """One stay's backfill that is staged in the store and not yet judged."""

    stay: str
    since_ms: int
    """When the wait began: the first packet's arrival, or the last time that a part fell due."""
    end_us: int = 0
    """Where its latest packet ends."""
    spans_us: list[tuple[int, int]] = []
    """The time that its waveforms cover."""
    due_us: tuple[int, int] | None = None
    """The packets that start in this range are to be judged now."""

    def add_packets(self, packets: Sequence[Packet], now_ms: int) -> "PendingBackfill":
        """Note newly staged packets. Some backfill falls due although more is still arriving:

        - Everything is due after ten minutes, or after one minute if it holds no waveform.
        - One unbroken run that keeps growing is due every minute, except for its last minute of
          signal, which the detectors need as context.
        """
        waves = [(p.start_us, p.end_us) for p in packets if p.fs >= MIN_WAVEFORM_FS]
        spans_us = spans.union([*self.spans_us, *waves], JITTER_US)[:_MOST_SPANS]
        end_us = max(self.end_us, *(packet.end_us for packet in packets))
        new = replace(self, spans_us=spans_us, end_us=end_us)
        waited_ms = now_ms - self.since_ms
        if waited_ms > _LONGEST_WAIT_MS or (waited_ms > _FOLLOW_AFTER_MS and not spans_us):
            return new._with_due(0, end_us, now_ms)
        if waited_ms > _FOLLOW_AFTER_MS and len(spans_us) == 1 and end_us > self.end_us:
            return new._with_due(0, end_us - _CONTEXT_US, now_ms)
        return new

    def all_due(self) -> "PendingBackfill":
        return self._with_due(0, self.end_us, self.since_ms)

    def after_slice(self, until_us: int) -> "PendingBackfill":
        """What is left once the due packets that start before `until_us` have been judged."""
        assert self.due_us
        from_us, to_us = self.due_us
        spans_us = spans.without(self.spans_us, [(from_us, until_us)])
        due_us = (until_us, to_us) if until_us < to_us else None
        return replace(self, spans_us=spans_us, due_us=due_us)

    def _with_due(self, from_us: int, to_us: int, since_ms: int) -> "PendingBackfill":
        old_from_us, old_to_us = self.due_us or (from_us, to_us)
        due_us = min(from_us, old_from_us), max(to_us, old_to_us)
        return replace(self, due_us=due_us, since_ms=since_ms)
