"""The one place that makes pulses tile a bed's time."""

from collections.abc import Iterable, Iterator, Sequence

from msgspec.structs import replace

from pulsewarden.verdicts import Item, Pulse, Verdict

Span = tuple[float, float]

_SEAM_S = 0.009
"""Less than this between two pulses is rounding: a sample at 128 Hz, and a millisecond."""


def missing(start_s: float, end_s: float, model: str) -> Pulse:
    return Pulse(start_s, end_s, Verdict.NO_DATA, None, None, model, None, typical=False)


def tile(pulses: Iterable[Item], end_s: float | None) -> list[Item]:
    """Pulses, each made to begin where the one before it ends, and the first at `end_s`.

    What lies before that is left out, and a hole becomes `no_data`.
    """
    tiles: list[Item] = []
    for pulse in pulses:
        if end_s is not None and pulse.start_s != end_s:
            if pulse.end_s <= end_s:
                continue
            if pulse.start_s > end_s + _SEAM_S:
                tiles.append(missing(end_s, pulse.start_s, pulse.model))
            else:
                pulse = _cut(pulse, end_s, pulse.end_s)
        if pulse.end_s > pulse.start_s:
            tiles.append(pulse)
            end_s = pulse.end_s
    return tiles


def fill(pulses: Sequence[Item], holes: Iterable[Span]) -> Iterator[Item]:
    """The parts of tiled pulses that lie in the holes, made to meet the holes' edges."""
    for from_s, to_s in holes:
        for pulse in pulses:
            if pulse.end_s > from_s + _SEAM_S and pulse.start_s < to_s - _SEAM_S:
                start_s = from_s if pulse.start_s <= from_s + _SEAM_S else pulse.start_s
                end_s = to_s if pulse.end_s >= to_s - _SEAM_S else pulse.end_s
                yield _cut(pulse, start_s, end_s)


def _cut(pulse: Item, start_s: float, end_s: float) -> Item:
    """A part of a pulse is no heartbeat, so it is not clean."""
    assert isinstance(pulse, Pulse)
    part = replace(pulse, start_s=start_s, end_s=end_s)
    if part.peak_s is not None:
        part.peak_s = min(max(part.peak_s, start_s), end_s)
    if (
        max(start_s - pulse.start_s, pulse.end_s - end_s) > _SEAM_S
        and part.verdict is Verdict.CLEAN
    ):
        part.verdict, part.p_artifact, part.reason = Verdict.ARTIFACT, 1.0, "incomplete"
        part.typical = False
    return part
