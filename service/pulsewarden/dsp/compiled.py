"""Compiles the loops that run for every sample of every bed."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
_REVISION = zlib.crc32(b"".join(source for source in _SOURCES if b"\n@compiled" in source))


def compiled(function: Function) -> Function:
    """Compile on first use and keep the result on disk, where a folder can be written to.

    Without fast-math, so that every process gets the same bits from the same signal.
    """
    # Numba notices a change to a function's own file, but not to those of the functions that it
    # calls. It files the result under this name, so an upgrade can never run stale code.
    function.__qualname__ += f"_{_REVISION:08x}"
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))
