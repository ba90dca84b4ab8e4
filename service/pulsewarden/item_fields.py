"""The fields of a kind of item, read from its class in `verdicts.py`.

Stored rows, the API's JSON, FHIR and every table are built from these descriptions. A field that
is added to the class therefore appears in all of them.
"""

from dataclasses import dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import msgspec

from pulsewarden.verdicts import About, Item

_PLAIN_TYPES = (bool, int, float, str)
_AMONG_THE_FIRST_COLUMNS = {"ecg_confirmed", "rhythm", "ecg_rate", "basis"}
"""These have defaults, but released tables already hold them before their closing columns."""


@dataclass(frozen=True)
class Field:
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
        """In JSON, FHIR and the archive. A time is a date there, so `peak_s` becomes `peak`."""
        return self.name.removesuffix("_s") if self.about.is_time else self.name

    @property
    def is_appended(self) -> bool:
        """Whether its column follows a table's closing columns, so that none of those moves."""
        return self.default is not msgspec.NODEFAULT and self.name not in _AMONG_THE_FIRST_COLUMNS


@cache
def fields_of(kind: type[Item]) -> tuple[Field, ...]:
    """In the order of the class. Raises `TypeError` for a field that cannot be stored."""
    return tuple(_describe(kind, field) for field in msgspec.structs.fields(kind))


@cache
def own_fields(kind: type[Item]) -> tuple[Field, ...]:
    """The fields that a kind adds to those of every item."""
    return fields_of(kind)[len(Item.__struct_fields__) :]


@cache
def time_names(kind: type[Item]) -> tuple[str, ...]:
    """Of the fields that are points in time, such as `start_s`. A duration is not one."""
    return tuple(field.name for field in fields_of(kind) if field.about.is_time)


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
