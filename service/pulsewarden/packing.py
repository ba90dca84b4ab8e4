"""MessagePack for structs that hold NumPy arrays: how a bed's state is stored, with no pickle."""

from functools import cache
from typing import Any, TypeVar, get_origin

import msgspec
import numpy as np

T = TypeVar("T")


def _from_array(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"cannot pack a {type(value).__name__}")


def _to_array(kind: Any, value: Any) -> object:
    if (get_origin(kind) or kind) is np.ndarray:
        dtype, shape, data = value
        return np.frombuffer(data, dtype).reshape(shape).copy()
    raise NotImplementedError(f"cannot unpack a {kind}")


_encoder = msgspec.msgpack.Encoder(enc_hook=_from_array)


@cache
def _decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind, dec_hook=_to_array)


def pack(value: object) -> bytes:
    return _encoder.encode(value)


def unpack(data: bytes, kind: type[T]) -> T:
    """Raises `msgspec.DecodeError` if `data` is not a packed `kind`."""
    value: T = _decoder(kind).decode(data)  # type: ignore[arg-type]
    return value
