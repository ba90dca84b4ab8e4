"""Errors as RFC 9457 problems that name the field, the value and what would be accepted."""

import math
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Annotated, Any

import msgspec
from msgspec import Meta
from starlette.responses import Response

from pulsewarden.errors import PulsewardenError

MEDIA_TYPE = "application/problem+json"
RETRY_AFTER_S = 5
"""One packet period: a gateway can send what it held back along with its next packet."""
_QUOTED_CHARACTERS = 80


class Fault(msgspec.Struct):
    """What is wrong with one field."""

    field: Annotated[str, Meta(examples=["fs"])]
    value: Annotated[Any, Meta(examples=[0])]
    accepted: Annotated[str, Meta(examples=["25 to 2000 Hz"])]


class ProblemBody(msgspec.Struct):
    """Why a request was refused (RFC 9457)."""

    type: Annotated[str, Meta(examples=["about:blank"])]
    title: Annotated[str, Meta(examples=["Unprocessable Entity"])]
    status: Annotated[int, Meta(examples=[422])]
    detail: Annotated[str, Meta(examples=["fs is 0. Expected 25 to 2000 Hz."])]
    errors: list[Fault]


class Problem(PulsewardenError):
    """A refused request. When a route raises one, it becomes the HTTP answer."""

    def __init__(
        self,
        status: int,
        detail: str,
        faults: Sequence[Fault] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.detail = _printable(detail)
        self.faults = list(faults)
        self.headers = dict(headers or {})
        if status == HTTPStatus.SERVICE_UNAVAILABLE:
            self.headers.setdefault("Retry-After", str(RETRY_AFTER_S))

    def body(self) -> dict[str, Any]:
        title = HTTPStatus(self.status).phrase
        body = ProblemBody("about:blank", title, self.status, self.detail, self.faults)
        return dict(msgspec.to_builtins(body))

    def response(self) -> Response:
        return Response(msgspec.json.encode(self.body()), self.status, self.headers, MEDIA_TYPE)


def invalid(field: str, value: object, accepted: str, status: int = 422) -> Problem:
    """The problem of one wrong field. `accepted` completes the sentence "Expected ..."."""
    fault = Fault(_quotable(field), _quotable(value), _printable(accepted))
    shown = "missing or null" if value is None else msgspec.json.encode(fault.value).decode()
    return Problem(status, f"{fault.field} is {shown}. Expected {accepted}.", [fault])


def _quotable(value: object) -> Any:
    """`value` as a short JSON scalar, so that an answer never grows with its request."""
    if value is None or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, int):
        return value if value.bit_length() < 64 else "a very large number"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    if isinstance(value, dict):
        return "an object"
    text = _printable(str(value)[: _QUOTED_CHARACTERS + 1])
    return text if len(text) <= _QUOTED_CHARACTERS else f"{text[:_QUOTED_CHARACTERS]}..."


def _printable(text: str) -> str:
    """`text` without lone surrogates, which UTF-8 cannot carry."""
    return text.encode(errors="replace").decode()
