"""An item in whole numbers, as Redis stores it and as the archive's tables are made from it."""

from functools import cache
from typing import Any, cast

import msgspec

from pulsewarden.item_fields import Field, own_fields
from pulsewarden.verdicts import KINDS, Item, Verdict

VERDICTS = (Verdict.CLEAN, Verdict.ARTIFACT, Verdict.NO_PULSE, Verdict.NO_DATA)
"""In the order of their stored codes, which must never change."""
VERDICT_CODES = {verdict: code for code, verdict in enumerate(VERDICTS)}
NO_DATA = VERDICT_CODES[Verdict.NO_DATA]
_LARGEST_PACKED = 1e6


class Row(msgspec.Struct, array_like=True, gc=False):
    """What the rows of all kinds begin with. `row_type` adds a kind's own fields.

    An own field that is a time is in ms from the row's start. A measurement is read with
    `unpack_measurement`. A stored row may end early, and the missing fields then have their
    defaults. That is how a row is read that was stored before a field existed.
    """

    start_ms: int
    duration_ms: int
    verdict_code: int
    p_artifact_thousandths: int | None
    reason: str | None

    @property
    def end_ms(self) -> int:
        return self.start_ms + self.duration_ms

    @property
    def is_no_data(self) -> bool:
        return self.verdict_code == NO_DATA


def row_type(kind: str) -> type[Row]:
    """The class of a kind's rows.

    >>> row = row_type("trends")(1000, 1, 0, 0, None, "spo2", 97.0, None)
    >>> row.end_ms, row.channel, row.trusted
    (1001, 'spo2', None)
    """
    return _row_type(KINDS[kind])


def is_measurement(field: Field) -> bool:
    """Whether a field is a number that only a clean item has, such as a pulse's width."""
    return field.about.is_clean_only and field.plain_type is float and not field.about.is_time


def pack_measurement(value: float) -> int | float:
    """A whole number of thousandths if that is exact, since a float takes three times the space.

    >>> pack_measurement(0.482), pack_measurement(0.4821), unpack_measurement(482)
    (482, 0.4821, 0.482)
    """
    is_short = abs(value) < _LARGEST_PACKED and round(value * 1000) / 1000 == value
    return round(value * 1000) if is_short else float(value)


def unpack_measurement(stored: int | float | None) -> float | None:
    return stored / 1000 if isinstance(stored, int) else stored


@cache
def _row_type(kind: type[Item]) -> type[Row]:
    fields = [(field.name, Any, field.default) for field in own_fields(kind)]
    return cast("type[Row]", msgspec.defstruct(f"{kind.__name__}Row", fields, bases=(Row,)))
