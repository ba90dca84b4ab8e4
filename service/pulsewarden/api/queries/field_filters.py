"""The query parameters that keep only the items with some value in a field, such as `trusted`.

A kind takes the filters whose fields it has. Only a kind with one series for each channel takes
`channel`. So a stream of `trends` and `alarms` with `channel=spo2` still gives an asystole alarm.
"""

from collections.abc import Collection, Mapping
from inspect import Parameter, Signature
from typing import Annotated, Any, TypeAlias

from fastapi import Depends, Query

from pulsewarden.api.payloads.problems import invalid
from pulsewarden.store.queue.checks import check_channel
from pulsewarden.verdicts import KINDS

Where: TypeAlias = Mapping[str, object]
"""The wanted value of each field, as `Store.items` takes it."""

_NULL = "One in which it is null matches neither."
_PARAMETERS: dict[str, Any] = {
    "typical": Annotated[
        bool | None, Query(description=f"Only items with this `typical`. {_NULL}")
    ],
    "channel": Annotated[list[str] | None, Query(description="Only these. Repeat it for several.")],
    "trusted": Annotated[
        bool | None, Query(description=f"Only items with this `trusted`. {_NULL}")
    ],
}


def takes_filter(kind: str, name: str) -> bool:
    """Whether the items of a kind can be filtered by this field."""
    item = KINDS[kind]
    return item.is_per_channel if name == "channel" else name in item.__struct_fields__


def filters_of(*kinds: str) -> Any:
    """A dependency that gives the `Where` of a request, with a parameter for each filter."""

    async def read(channel: list[str] | None = None, **flags: bool | None) -> Where:
        where: dict[str, object] = {name: on for name, on in flags.items() if on is not None}
        if channels := frozenset(filter(None, channel or ())):
            for name in channels:
                check_channel(name)
            where["channel"] = channels
        return where

    read.__signature__ = Signature(  # type: ignore[attr-defined]
        [
            Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in _PARAMETERS.items()
            if any(takes_filter(kind, name) for kind in kinds)
        ]
    )
    return Depends(read)


def by_kind(where: Where, kinds: Collection[str]) -> dict[str, Where]:
    """Each kind's part of the filters. Raises a `Problem` for one that none of `kinds` takes."""
    for name, value in where.items():
        if not any(takes_filter(kind, name) for kind in kinds):
            fitting = ", ".join(kind for kind in KINDS if takes_filter(kind, name))
            shown = min(value) if isinstance(value, frozenset) else value
            raise invalid(name, shown, f"it only with a kind that has this field: {fitting}")
    return {
        kind: {name: value for name, value in where.items() if takes_filter(kind, name)}
        for kind in kinds
    }


FieldFilters = Annotated[Where, filters_of(*KINDS)]
"""All the filters, for a route whose request names the kinds. Pass them through `by_kind`."""
