"""Keeps a fault that repeats every second from filling the log."""

import time
from collections.abc import Hashable

_MOST_REMEMBERED = 10_000


class LogThrottle:
    """Lets each distinct log entry through once a period."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._period = 0
        self._seen: set[Hashable] = set()

    def allows(self, *entry: Hashable) -> bool:
        """True the first time that `entry` is seen in a period.

        Memory is bounded, so a flood of different entries is not throttled.
        """
        period = int(time.monotonic() // self._period_s)
        if period != self._period or len(self._seen) >= _MOST_REMEMBERED:
            self._period, self._seen = period, set()
        is_new = entry not in self._seen
        self._seen.add(entry)
        return is_new
