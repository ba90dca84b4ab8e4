"""Makes the items of a tiling kind, such as pulses, cover a bed's time without gap or overlap.

A kind declares that it tiles with `Item.tiles`. Its class also says which fields are times, and
which fields only a clean item can have. Nothing here depends on a particular kind.
"""

from collections.abc import Iterable, Iterator, Sequence

from msgspec.structs import replace

from pulsewarden.item_fields import clear_unless_clean, no_data_item, time_names, unclean_values
from pulsewarden.verdicts import Item, Verdict

Span = tuple[float, float]

_ROUNDING_S = 0.009
"""A smaller gap or overlap is a rounding error: one sample at 128 Hz, plus a millisecond."""


def tile(items: Iterable[Item], end_s: float | None) -> list[Item]:
    """Make each item begin where the one before it ends, and the first begin at `end_s`.

    Time before `end_s` is cut off, and each gap becomes a `no_data` item. For example, with `end_s`
    10, pulses on [9, 11) and [13, 14) give [10, 11), `no_data` on [11, 13), and [13, 14).
    """
    tiles: list[Item] = []
    for item in items:
        if end_s is not None and item.start_s != end_s:
            if item.end_s <= end_s:
                continue
            if item.start_s > end_s + _ROUNDING_S:
                tiles.append(no_data_item(type(item), end_s, item.start_s, item.model))
            else:
                item = _clip(item, end_s, item.end_s)
        if item.end_s > item.start_s:
            tiles.append(item)
            end_s = item.end_s
    return tiles


def fill(items: Sequence[Item], holes: Iterable[Span]) -> Iterator[Item]:
    """The parts of tiled items that lie in the holes, made to meet the holes' edges exactly."""
    for from_s, to_s in holes:
        for item in items:
            if item.end_s > from_s + _ROUNDING_S and item.start_s < to_s - _ROUNDING_S:
                start_s = from_s if item.start_s <= from_s + _ROUNDING_S else item.start_s
                end_s = to_s if item.end_s >= to_s - _ROUNDING_S else item.end_s
                yield _clip(item, start_s, end_s)


def _clip(item: Item, start_s: float, end_s: float) -> Item:
    """A copy of the item on [start_s, end_s), with its other times moved into that span.

    Landmarks are measurements, and are never moved. Part of a beat is not fit to measure from, so a
    clean item that loses more than a rounding error becomes an artifact, and has none.
    """
    part = replace(item, start_s=start_s, end_s=end_s)
    for name in time_names(type(part)):
        if name not in unclean_values(type(part)) and (time_s := getattr(part, name)) is not None:
            setattr(part, name, min(max(time_s, start_s), end_s))
    lost_s = max(start_s - item.start_s, item.end_s - end_s)
    if lost_s > _ROUNDING_S and part.verdict is Verdict.CLEAN:
        part.verdict, part.p_artifact, part.reason = Verdict.ARTIFACT, 1.0, "incomplete"
        clear_unless_clean(part)
    return part
