"""The fields of a kind of item, read from its class in `verdicts.py`.

Stored rows, the API's JSON, FHIR and every table are built from these descriptions. A field that
is added to the class therefore appears in all of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import msgspec

from pulsewarden.verdicts import About, Item, Verdict

_PLAIN_TYPES = (bool, int, float, str)
_AMONG_THE_FIRST_COLUMNS = {"ecg_confirmed", "rhythm", "ecg_rate", "basis"}
"""Fields with a default that released tables hold before their closing columns."""


@dataclass(frozen=True)
class Field:
    """One field of an item class, with what its annotation says about it."""

    name: str
    """The attribute, and the column of `score` and `export`, such as `peak_s`."""
    annotation: Any
    """Its type, without the `About`."""
    plain_type: type
    """One of bool, int, float and str."""
    is_nullable: bool
    default: Any
    """`msgspec.NODEFAULT` if it has none."""
    about: About

    @property
    def api_name(self) -> str:
        """Its name in JSON, FHIR and the archive. Times are dates there: `peak_s` is `peak`."""
        return self.name.removesuffix("_s") if self.about.is_time else self.name

    @property
    def is_appended(self) -> bool:
        """Whether its column goes after the closing columns of a table, such as `stay`.

        Fields that were added after a release go there, so that no released column moves.
        """
        return self.default is not msgspec.NODEFAULT and self.name not in _AMONG_THE_FIRST_COLUMNS


@cache
def fields_of(kind: type[Item]) -> tuple[Field, ...]:
    """All fields, in the class's order. Raises `TypeError` for one that cannot be stored."""
    return tuple(_describe(kind, field) for field in msgspec.structs.fields(kind))


@cache
def own_fields(kind: type[Item]) -> tuple[Field, ...]:
    """The fields that a kind adds to those of every item."""
    return fields_of(kind)[len(Item.__struct_fields__) :]


@cache
def time_names(kind: type[Item]) -> tuple[str, ...]:
    """The fields that are points in time, such as `start_s`. Durations are left out."""
    return tuple(field.name for field in fields_of(kind) if field.about.is_time)


@cache
def unclean_values(kind: type[Item]) -> Mapping[str, bool | None]:
    """What each clean-only field holds on an item that is not clean: False for a flag, or None."""
    clean_only = (field for field in fields_of(kind) if field.about.is_clean_only)
    return {field.name: False if field.plain_type is bool else None for field in clean_only}


def clear_unless_clean(item: Item) -> None:
    """Take its measurements, and flags such as `typical`, from an item that is not clean."""
    is_clean = item.verdict is Verdict.CLEAN
    for name, value in unclean_values(type(item)).items():
        if not is_clean or getattr(item, name) is None:
            setattr(item, name, value)


def no_data_item(kind: type[Item], start_s: float, end_s: float, model: str) -> Item:
    """The item that fills a gap in a tiling kind.

    Its clean-only flags are false. Its other own fields have their defaults, or else None.
    """
    required = (field.name for field in own_fields(kind) if field.default is msgspec.NODEFAULT)
    own = {**dict.fromkeys(required), **unclean_values(kind)}
    return kind(start_s, end_s, Verdict.NO_DATA, None, None, model, **own)


def _describe(kind: type[Item], field: msgspec.structs.FieldInfo) -> Field:
    annotation: Any = field.type
    about = About("")
    if get_origin(annotation) is Annotated:
        annotation, about = get_args(annotation)
    is_union = get_origin(annotation) in (Union, UnionType)
    options = get_args(annotation) if is_union else (annotation,)
    plain_types = {_plain_type(option) for option in options if option is not NoneType}
    if len(plain_types) != 1 or (plain_type := plain_types.pop()) is None:
        raise TypeError(
            f"{kind.__name__}.{field.name} is {annotation}, but an item's field must be one of "
            "bool, int, float and str, which may also be None"
        )
    return Field(field.name, annotation, plain_type, NoneType in options, field.default, about)


def _plain_type(option: Any) -> type | None:
    if get_origin(option) is Literal:
        option = type(get_args(option)[0])
    if not isinstance(option, type):
        return None
    return next((plain for plain in _PLAIN_TYPES if issubclass(option, plain)), None)
