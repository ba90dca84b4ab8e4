"""Drops the items that a stream gives a second time.

After a failover to a replica that was behind, the service scores the last packets again and
publishes their items anew, under new cursors.
"""

from collections import OrderedDict
from typing import Any

from pulsewarden.client.wire import Json

_REMEMBERED = 200_000
"""How many items are remembered. They take 30 MB, and cover 15 minutes of 100 beds' readings."""
_IDENTIFYING = ("start", "channel", "backfilled", "type", "limit", "id")


class Repeats:
    """Remembers which items one stream has already given."""

    def __init__(self) -> None:
        self._ends: OrderedDict[Any, str] = OrderedDict()
        """The newest end of each series whose items come in order."""
        self._others: OrderedDict[Any, str] = OrderedDict()

    def without_repeats(self, message: Json) -> Json:
        series = message["bed"], message["kind"]
        return message | {
            "items": [item for item in message["items"] if self._is_new(series, item)]
        }

    def _is_new(self, series: tuple[str, str], item: Json) -> bool:
        key: Any = (*series, item.get("stay"))
        seen = self._ends
        # Readings, alarms and backfill come in any order, so each is remembered by itself. Two
        # alarms may also share an instant.
        if item.get("backfilled") or "channel" in item:
            key = hash((key, *map(item.get, _IDENTIFYING)))
            seen = self._others
        # Times have one length and one zone, so they sort as text.
        if item["end"] <= seen.get(key, ""):
            return False
        seen[key] = item["end"]
        seen.move_to_end(key)
        if len(seen) > _REMEMBERED:
            seen.popitem(last=False)
        return True
