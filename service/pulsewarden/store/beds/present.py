"""The one check of whether a bed's pleth, and every figure that comes from it, is the present."""

from pulsewarden.store.beds.summary import BedSummary

_USUAL_BACKLOG_S = 10.0
"""By how much published pulses trail the placed pleth, while the detectors wait for more."""
_LONGEST_LAG_S = 90.0
"""Pulses that lag the bed's other waveforms by more than this are not shown as current.

No packet is long enough to explain such a lag.
"""


def is_pleth_current(summary: BedSummary, open_stay: str | None, now_ms: int) -> bool:
    """Whether the newest pulses are the open stay's, and their signal has only just arrived.

    Example: the pleth is placed up to 150 s after an outage, but its pulses end at 60 s. Their
    signal is then 90 s older than the newest packet, however recently that packet came.
    """
    if open_stay is None or summary.admitting:
        return False
    pulses_end_s = summary.pulses_end_s or 0.0
    backlog_s = max(summary.pleth_end_s - pulses_end_s - _USUAL_BACKLOG_S, 0)
    is_fresh = now_ms < summary.deadlines.pleth_current_until_ms - 1000 * backlog_s
    return is_fresh and summary.waveform_end_s <= pulses_end_s + _LONGEST_LAG_S
