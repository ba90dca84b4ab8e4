"""The JSON that the API gives out. Each class is also its schema in the OpenAPI document."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import chain, repeat
from typing import Annotated, Any, Literal, Self, cast

from msgspec import Meta, Struct, defstruct
from msgspec.structs import astuple

from pulsewarden import verdicts
from pulsewarden.api.payloads.times import format_time
from pulsewarden.item_fields import Field, fields_of
from pulsewarden.signals import WaveSegment
from pulsewarden.store import BedStatus, Origin, StayInfo

TimeText = Annotated[
    str, Meta(examples=["2026-01-01T08:00:00.000Z"], extra_json_schema={"format": "date-time"})
]
Share = Annotated[float, Meta(ge=0, le=1, examples=[0.02])]
HeartRate = Annotated[
    float | None, Meta(description="Beats a minute, from clean pulses only.", examples=[124.5])
]
Next = Annotated[str | None, Meta(description="The next page's `cursor`; null on the last page.")]


StayId = Annotated[str | None, Meta(description="One patient's time in one bed. Opaque.")]
Backfilled = Annotated[bool, Meta(description="From signal that came late, in place of `no_data`.")]


class _Placed(Struct, gc=False, kw_only=True):
    """Where an item or samples came from.

    These fields are keyword-only, which puts them after the fields of every subclass.
    """

    stay: StayId = None
    backfilled: Backfilled = False


class ItemView(_Placed, gc=False):
    """The base of `ITEM_VIEWS`. Each view has the fields of its kind's class in `verdicts`."""


def _view_of(kind: type[verdicts.Item]) -> type[ItemView]:
    fields = [(field.api_name, _schema_of(field)) for field in fields_of(kind)]
    summary = (kind.__doc__ or "").partition("\n\n")[0]  # without the Python example
    view = defstruct(kind.__name__, fields, bases=(ItemView,), namespace={"__doc__": summary})
    return cast("type[ItemView]", view)


def _schema_of(field: Field) -> Any:
    about = field.about
    annotation = field.annotation
    if about.is_time or about.unit == "1":
        annotation = TimeText if about.is_time else Share
        annotation = annotation | None if field.is_nullable else annotation
    examples = None if about.example is None else [about.example]
    return Annotated[annotation, Meta(description=about.description or None, examples=examples)]


@cache
def _time_places(kind: type[verdicts.Item]) -> tuple[int, ...]:
    return tuple(place for place, field in enumerate(fields_of(kind)) if field.about.is_time)


ITEM_VIEWS = {kind: _view_of(item) for kind, item in verdicts.KINDS.items()}


def view_items(items: Sequence[verdicts.Item], origins: Iterable[Origin] = ()) -> list[ItemView]:
    """Convert items to their JSON form, with times as text and with each item's origin."""
    views = []
    for item, origin in zip(items, chain(origins, repeat(Origin(None, False))), strict=False):
        values = list(astuple(item))
        for place in _time_places(type(item)):
            if values[place] is not None:
                values[place] = format_time(values[place])
        view = ITEM_VIEWS[item.kind](*values)
        view.stay, view.backfilled = origin.stay, origin.backfilled
        views.append(view)
    return views


class Bed(Struct, gc=False):
    """A bed as it is now."""

    bed: Annotated[str, Meta(examples=["picu-7"])]
    state: Literal["live", "stale"]
    last_packet: Annotated[TimeText, Meta(description="When it arrived, by the service's clock.")]
    silent_s: Annotated[float, Meta(description="Seconds since `last_packet`.")]
    unscored_s: Annotated[float, Meta(description="How long packets have waited for a worker.")]
    signal_end: Annotated[TimeText | None, Meta(description="The end of the newest verdict.")]
    heart_rate: HeartRate
    clean_share: Annotated[Share | None, Meta(description="Of the last minute.")]
    channels: list[str]
    kinds: Annotated[list[str], Meta(description="The kinds of verdict that it has.")]
    invert: Annotated[bool, Meta(description="Whether its pleth is turned over before scoring.")]
    late_packets: Annotated[int, Meta(description="Packets that came too late to be scored.")]
    clock_offset_s: Annotated[
        float, Meta(description="Added to the gateway's times since its clock stepped back.")
    ]
    stay: Annotated[str | None, Meta(description="The newest. Null until a packet is scored.")]
    pulses_end: Annotated[TimeText | None, Meta(description="The end of the newest pulse.")]
    conflict: Annotated[bool, Meta(description="Whether two sources are sending to it.")]
    admitting: Annotated[
        bool, Meta(description="Whether its newest packets seem to be another patient's.")
    ]
    warnings: Annotated[list[str], Meta(description="What looks wrong in its feed or set-up.")]

    @classmethod
    def of(cls, status: BedStatus) -> Self:
        return cls(
            bed=status.bed,
            state=status.state,
            last_packet=format_time(status.last_packet_s),
            silent_s=status.silent_s,
            unscored_s=status.unscored_s,
            signal_end=_optional_time(status.signal_end_s),
            heart_rate=status.heart_rate,
            clean_share=status.clean_share,
            channels=sorted(status.channels),
            kinds=sorted(status.kinds),
            invert=status.inverted,
            late_packets=status.late_packets,
            clock_offset_s=status.clock_offset_s,
            stay=status.stay,
            pulses_end=_optional_time(status.pulses_end_s),
            conflict=status.in_conflict,
            admitting=status.admitting,
            warnings=list(status.warnings),
        )


class BedDetail(Bed, gc=False):
    """A bed as it is now."""


class BedPage(Struct):
    items: list[Bed]
    next: Next


class Stay(Struct):
    """One patient's time in one bed."""

    stay: str
    bed: str
    start: TimeText
    end: Annotated[TimeText | None, Meta(description="Null while it is open.")]

    @classmethod
    def of(cls, stay: StayInfo) -> Self:
        return cls(stay.stay, stay.bed, format_time(stay.start_s), _optional_time(stay.end_s))


class StayPage(Struct):
    items: list[Stay]
    next: Next


class Samples(_Placed):
    """Samples that fill [start, end) evenly. Null is a missing one."""

    start: TimeText
    end: TimeText
    fs: Annotated[float, Meta(examples=[128])]
    samples: list[float | None]

    @classmethod
    def of(cls, segment: WaveSegment) -> Self:
        # msgspec writes NaN as null.
        samples = segment.samples.tolist()
        span = format_time(segment.start_s), format_time(segment.end_s)
        return cls(*span, segment.fs, samples, stay=segment.stay, backfilled=segment.backfilled)


class Waveform(Struct, omit_defaults=True):
    """One channel's stored samples, oldest first. Where nothing arrived there is no item."""

    bed: str
    channel: str
    items: list[Samples]
    more_from: Annotated[
        TimeText | None, Meta(description="With `more`: where later samples begin, if any do.")
    ] = None


def _optional_time(time_s: float | None) -> str | None:
    return None if time_s is None else format_time(time_s)
