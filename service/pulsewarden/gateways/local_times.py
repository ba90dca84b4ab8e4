"""Reads HL7 times that state no zone, also in the hour that repeats when summer time ends."""

import time
from datetime import datetime, tzinfo

from pulsewarden.gateways import hl7
from pulsewarden.gateways.waves import BadMessage

_LIVE_S = 120.0
"""How far a live message's time may be from ours: 60 s of packet and 60 s of clock error."""
_AHEAD_S = 1800.0
"""No clock is assumed to be this fast. A time further ahead means the earlier of the two hours."""


class LocalTimes:
    """Reads the times of one MLLP connection.

    A time in the repeated hour has two meanings. One is chosen only if the message's own time, the
    service's clock or the delay of the previous wave rules out the other. Otherwise it is refused.
    """

    def __init__(self, zone: tzinfo | None) -> None:
        """`zone` is that of times which state none. If it is None, the host's zone is used."""
        self._own_zone = self._zone = zone
        self._sent_s: float | None = None
        self._parsed: dict[str, tuple[int, ...]] = {}
        self._lag_s = self._lag_at_s = 0.0

    def begin(self, sent: str) -> None:
        """Begin to read a message whose MSH-7 is `sent`."""
        self._zone, self._sent_s, self._parsed = self._own_zone, None, {}
        stated = hl7.stated_zone(sent)
        try:
            moments_us = hl7.possible_times_us(sent, "MSH-7", self._zone)
        except BadMessage:
            moments_us = ()  # MSH-7 is only a hint, so a faulty one is no error.
        if len(moments_us) == 1:
            self._sent_s = moments_us[0] / 1e6
        # Use the message's offset only if it is not the configured zone's. The zone is better,
        # because a message sent in winter may hold signal that was stored in summer.
        if stated and not self._is_own_offset(stated):
            self._zone = stated

    def parse_us(self, text: str, field: str, near_us: int | None = None) -> int:
        """Microseconds since 1970 UTC. `near_us` is another time of the same wave."""
        if text not in self._parsed:
            self._parsed[text] = hl7.possible_times_us(text, field, self._zone)
        first_us, last_us = self._parsed[text][0], self._parsed[text][-1]
        if first_us == last_us:
            return first_us
        if near_us is not None:
            return min(first_us, last_us, key=lambda time_us: abs(time_us - near_us))

        now_s = time.time()
        present_s, ahead_s = (self._sent_s, _LIVE_S) if self._sent_s else (now_s, _AHEAD_S)
        if last_us / 1e6 > present_s + ahead_s:
            return first_us
        expected_s = [present_s]
        if now_s - self._lag_at_s <= _LIVE_S:
            expected_s.append(now_s - self._lag_s)
        plausible = [
            time_us
            for time_us in (first_us, last_us)
            if any(abs(time_us / 1e6 - each) <= _LIVE_S for each in expected_s)
        ]
        if len(plausible) != 1:
            accepted = "a time with its zone, such as +0100: that hour came twice"
            raise BadMessage(field, text, accepted)
        return plausible[0]

    def note(self, start_us: int) -> None:
        """Remember how late a wave was. The next one is likely to be about as late."""
        self._lag_at_s = time.time()
        self._lag_s = self._lag_at_s - start_us / 1e6

    def _is_own_offset(self, stated: tzinfo) -> bool:
        if self._own_zone is None or self._sent_s is None:
            return False
        try:
            sent = datetime.fromtimestamp(self._sent_s, self._own_zone)
        except (ValueError, OverflowError):
            return False
        return sent.utcoffset() == stated.utcoffset(None)
