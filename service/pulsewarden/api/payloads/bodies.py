"""Reads request bodies within limits, decodes them with msgspec, and encodes JSON answers."""

import asyncio
import re
from functools import cache
from typing import Any, TypeVar

import msgspec
import numpy as np
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from pulsewarden.api.payloads.problems import Problem, invalid

T = TypeVar("T")

MAX_BODY_BYTES = 16 * 2**20
"""Room for 1,000 usual packets with every sample written to 17 digits."""
MAX_JSON_DEPTH = 32
MAX_JSON_NODES = 500_000
"""Strings, lists and objects together: 500 for each entry of the largest Bundle."""
BODY_TIMEOUT_S = 30

_STRING = re.compile(rb'"[^"]*"')
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_BYTE_OFFSET = re.compile(r"\(byte (\d+)\)")
# Python's `json` writes these words, which are not JSON. They are swapped for numbers that no field
# accepts. Only that field then fails, so the answer can name it.
_STAND_INS = {b"NaN": b"1e9001", b"Infinity": b"1e9002", b"-Infinity": b"-1e9002"}
_ESCAPED_STRING = re.compile(rb'("(?:[^"\\]++|\\.)*+"?)', re.DOTALL)
_MAX_SEARCHED_VALUES = 200_000
"""To quote a wrong value, the list around it must be split. No valid list is this long."""
_PATH_STEP = re.compile(r"\.(\w+)|\[(\d+)\]")
_JSON_TYPES = {
    "array": "a list",
    "bool": "true or false",
    "float": "a number",
    "int": "a whole number",
    "object": "an object",
    "str": "text",
}


async def read_json(request: Request, kind: type[T]) -> T:
    """The request's body as a `kind`. Raises a `Problem` that says what is wrong with it."""
    return decode(await read_body(request), kind)


async def read_body(request: Request) -> bytes:
    """Read the body, and raise a `Problem` unless it is within every limit and safe to parse."""
    encoding = request.headers.get("content-encoding", "identity")
    if encoding.lower() != "identity":
        raise invalid("Content-Encoding", encoding, "an uncompressed body", status=415)
    _check_size(int(request.headers.get("content-length", 0)))
    chunks, size = [], 0
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            async for chunk in request.stream():
                size += len(chunk)
                _check_size(size)
                chunks.append(chunk)
    except (TimeoutError, ClientDisconnect):
        detail = f"The body did not arrive whole within {BODY_TIMEOUT_S} s."
        raise Problem(408, detail, headers={"Connection": "close"}) from None
    body = b"".join(chunks).removeprefix(b"\xef\xbb\xbf")
    check_depth(body)
    return body


def check_depth(body: bytes) -> None:
    """Refuse deep nesting, and more parts than any request needs, before a parser meets them."""
    if b"\\" in body:
        body = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    structure = body.translate(None, _NOT_STRUCTURE)
    # Each string, list and object has two marks. Brackets within strings are counted too, so this
    # is an upper bound.
    if (nodes := len(structure) // 2) > MAX_JSON_NODES:
        accepted = f"at most {MAX_JSON_NODES} strings, lists and objects"
        raise invalid("body parts", nodes, accepted, status=413)
    if structure.count(b"[") + structure.count(b"{") <= MAX_JSON_DEPTH:
        return
    # Dropping adjacent quotes first leaves the slower pattern only strings that hold brackets.
    brackets = np.frombuffer(_STRING.sub(b"", structure.replace(b'""', b"")), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    depth = int(steps.cumsum(dtype=np.int32).max(initial=0))
    if depth > MAX_JSON_DEPTH:
        raise invalid("body depth", depth, f"at most {MAX_JSON_DEPTH} levels of JSON", status=400)


def decode(body: bytes | msgspec.Raw, kind: type[T]) -> T:
    """Decode JSON as a `kind`. Raises a `Problem` that names the field at fault."""
    try:
        value: T = _decoder(kind).decode(body)  # type: ignore[arg-type]
    except msgspec.ValidationError as error:
        raise _wrong_field(bytes(body), str(error)) from None
    except msgspec.DecodeError as error:
        text = bytes(body)
        if (mended := _with_stand_ins(text)) == text:
            raise _malformed(text, str(error)) from None
        return decode(mended, kind)
    except UnicodeDecodeError:
        raise invalid("body", "not UTF-8", "JSON in UTF-8", status=400) from None
    return value


def split_list(body: bytes | msgspec.Raw, most: int, what: str) -> list[msgspec.Raw]:
    """The texts of a JSON list's items. However many there are, only `most` + 1 are held."""
    items = [item for item in msgspec.structs.astuple(decode(body, _first(most + 1))) if item]
    if len(items) > most:
        raise invalid("body", f"a list of more than {most}", f"at most {most} {what}", status=413)
    return items


def json_response(content: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, media_type="application/json")


@cache
def _decoder(kind: Any) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(kind)


@cache
def _first(count: int) -> type[msgspec.Struct]:
    """A type that takes the first items of a list, and skips the rest."""
    fields = [(f"item{n}", msgspec.Raw, msgspec.Raw()) for n in range(count)]
    return msgspec.defstruct("First", fields, array_like=True)


def _with_stand_ins(text: bytes) -> bytes:
    if not any(word in text for word in _STAND_INS):
        return text
    parts = _ESCAPED_STRING.split(text)
    between_strings = b'"'.join(parts[::2])
    for word, stand_in in _STAND_INS.items():
        between_strings = between_strings.replace(word, stand_in)
    parts[::2] = between_strings.split(b'"')
    return b"".join(parts)


def _check_size(size: int) -> None:
    if size > MAX_BODY_BYTES:
        raise invalid("body size", size, f"at most {MAX_BODY_BYTES} bytes", status=413)


def _malformed(body: bytes, message: str) -> Problem:
    found = _BYTE_OFFSET.search(message)
    offset = int(found[1]) if found else len(body)
    text = body[offset : offset + 20].decode(errors="replace") or "cut short"
    return invalid(f"body at byte {offset}", text, "well-formed JSON", status=400)


def _wrong_field(body: bytes, message: str) -> Problem:
    """Reword msgspec's "Expected `float`, got `str` - at `$.samples[3]`", adding the value."""
    complaint, _, path = message.partition(" - at `$")
    path = path.rstrip("`")
    if named := re.fullmatch(r"Object (missing required|contains unknown) field `(.*)`", complaint):
        field = f"{path}.{named[2]}".lstrip(".")
        if named[1] == "missing required":
            return invalid(field, None, "a value: the field is required")
        return invalid(field, "an unknown field", "only the fields that /docs lists")
    if expected := re.match(r"Expected `([^`]*)`(, got .*)?(.*)", complaint):
        types = (_JSON_TYPES.get(name, name) for name in expected[1].split(" | "))
        accepted = " or ".join(types) + expected[3]
    elif "out of range" in complaint:
        accepted = "a finite number, or null for a missing sample"
    else:
        accepted = f"a value as /docs describes it ({complaint[:200]})"
    return invalid(path.lstrip(".") or "body", _value_at(body, path), accepted)


def _value_at(body: bytes, path: str) -> object:
    """The value at a path such as `.samples[3]`, or its text if it cannot be decoded."""
    raw = msgspec.Raw(body)
    try:
        for key, index in _PATH_STEP.findall(path):
            if not key and bytes(raw).count(b",") > _MAX_SEARCHED_VALUES:
                return "in a very long list"
            if key:
                raw = _decoder(dict[str, msgspec.Raw]).decode(raw)[key]
            else:
                raw = _decoder(list[msgspec.Raw]).decode(raw)[int(index)]
        if len(raw) <= 1024:
            return msgspec.json.decode(raw)
    except (msgspec.DecodeError, UnicodeDecodeError, LookupError):
        pass
    text = bytes(raw)[:100]
    words = {stand_in: word for word, stand_in in _STAND_INS.items()}
    return words.get(text, text).decode(errors="replace")
