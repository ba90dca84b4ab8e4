"""When a bed's staged backfill is judged.

Each slice that is judged without its neighbours leaves a seam for good. So backfill waits until it
fills a whole outage, or until no more comes, and one that is long and in order is followed a minute
behind.
"""

from collections.abc import Callable

from msgspec.structs import replace

from pulsewarden.engine import Outcome, spans
from pulsewarden.engine.backfill.slices import CONTEXT_S
from pulsewarden.engine.timeline.pace import JITTER_US
from pulsewarden.signals import MIN_WAVEFORM_FS
from pulsewarden.store.beds.bed_status import Pending, Summary

_CONTEXT_US = round(CONTEXT_S * 1e6)
_SETTLED_MS = 1000  # for the other channels of an outage that the pleth has filled
_FOLLOW_MS = 60_000
_LONGEST_WAIT_MS = 600_000
_MOST_SPANS = 256  # the summary is written with each commit


def note_backfill(summary: Summary, outcome: Outcome, now_ms: int) -> None:
    """Note packets that have been staged."""
    for stay in dict.fromkeys(each.stay for each in outcome.backfill):
        packets = [each.packet for each in outcome.backfill if each.stay == stay]
        old = next((p for p in summary.pending if p.stay == stay), Pending(stay, now_ms, 0))
        waves = [(p.start_us, p.end_us) for p in packets if p.fs >= MIN_WAVEFORM_FS]
        spans_us = spans.union([*old.spans_us, *waves], JITTER_US)[:_MOST_SPANS]
        end_us = max(old.end_us, *(packet.end_us for packet in packets))
        new = replace(old, spans_us=spans_us, end_us=end_us)
        waited_ms, check_us = now_ms - old.since_ms, outcome.check_until_us
        if check_us and (run := [span for span in spans_us if span[0] < check_us <= span[1]]):
            new = _due(new, run[0][0], check_us, now_ms)
        elif waited_ms > _LONGEST_WAIT_MS or (waited_ms > _FOLLOW_MS and not spans_us):
            new = _due(new, 0, end_us, now_ms)
        elif waited_ms > _FOLLOW_MS and len(spans_us) == 1 and end_us > old.end_us:
            new = _due(new, 0, end_us - _CONTEXT_US, now_ms)
        _put(summary, stay, new)


def is_quiet(summary: Summary, listening_ms: tuple[int, int], patience_ms: int) -> bool:
    """Whether nothing but live signal has come for that long, while it would have been heard."""
    since_ms, until_ms = listening_ms
    return until_ms - max(since_ms, summary.aside_ms) >= patience_ms


def has_filled(
    summary: Summary, listening_ms: tuple[int, int], is_outage: Callable[[int, int], bool]
) -> bool:
    """Whether the backfill is unbroken, and covers a gap from end to end."""
    found = spans.union((span for each in summary.pending for span in each.spans_us), JITTER_US)
    return len(found) == 1 and is_quiet(summary, listening_ms, _SETTLED_MS) and is_outage(*found[0])


def make_due(summary: Summary) -> None:
    summary.pending = [_due(each, 0, each.end_us, each.since_ms) for each in summary.pending]


def next_due(summary: Summary, now_ms: int) -> Pending | None:
    """Backfill takes the place of `no_data`, so it also waits for that to be published."""
    for each in summary.pending:
        if each.due_us and (
            now_ms >= summary.pleth_silent_at_ms + summary.flush_after_ms
            or not summary.awaits_waveform
            or (summary.pulses_end_s or 0) * 1e6 >= each.due_us[1]
        ):
            return each
    return None


def note_slice(summary: Summary, done: Pending, until_us: int, *, is_last: bool) -> None:
    assert done.due_us
    from_us, to_us = done.due_us
    spans_us = spans.without(done.spans_us, [(from_us, until_us)])
    rest = replace(done, spans_us=spans_us, due_us=(until_us, to_us) if until_us < to_us else None)
    _put(summary, done.stay, None if is_last else rest)


def forget(summary: Summary, stay: str) -> None:
    _put(summary, stay, None)


def _due(pending: Pending, from_us: int, to_us: int, now_ms: int) -> Pending:
    old_from_us, old_to_us = pending.due_us or (from_us, to_us)
    due_us = min(from_us, old_from_us), max(to_us, old_to_us)
    return replace(pending, due_us=due_us, since_ms=now_ms)


def _put(summary: Summary, stay: str, pending: Pending | None) -> None:
    others = [each for each in summary.pending if each.stay != stay]
    summary.pending = [*others, pending] if pending else others
