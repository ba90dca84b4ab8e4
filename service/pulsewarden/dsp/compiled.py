"""Compiles the loops that run for every sample of every bed, once that is worth the time.

Such a loop is a *kernel*. Numba takes a second to load the kernels, and many seconds to compile
them. Python scores a short recording in less. A process therefore starts by interpreting the
kernels, and switches to machine code when interpreting has taken a while.

Both ways give the same bits, provided that a kernel calculates in float64. It must read a float32
through `np.float64`, write powers as products, and take its functions from `math`.
"""

import functools
import logging
import os
import sys
import threading
import time
import zlib
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

log = logging.getLogger(__name__)

Kernel: TypeAlias = Callable[..., Any]
Function = TypeVar("Function", bound=Kernel)

_FOLDER = Path(__file__).parent
_SOURCES = [
    source
    for path in sorted(_FOLDER.glob("*.py"))
    if b"@compiled" in (source := path.read_bytes()) or path.name == "measures.py"
]
"""All that goes into the machine code: the kernels, and the column numbers that they use."""
_REVISION = format(zlib.crc32(b"".join(_SOURCES)), "08x")

_LOADING_S, _COMPILING_S = 0.5, 6.0
"""How long to interpret before switching, if the machine code is on disk and if it is not. Each is
a fraction of what the switch costs. Six seconds are enough for about five minutes of pleth."""
_OPTIONS = {"error_model": "numpy"}
"""No fast-math, so that every process gets the same bits from the same signal."""

_is_nested = ContextVar("is_nested", default=False)


class _Kernels:
    """All of a process's kernels, and which way they run."""

    def __init__(self) -> None:
        self.machine_code: dict[Kernel, Kernel] = {}
        self._waiting: list[tuple[Kernel, Kernel]] = []
        self._is_compiling = False
        self._interpreted_s = 0.0
        self._lock = threading.Lock()

    def add(self, name: Kernel, function: Kernel) -> None:
        """`name` is the wrapper that replaces `function` in its module. Other kernels call it."""
        self._waiting.append((name, function))
        if self._is_compiling:
            self.compile()

    def compile(self) -> None:
        with self._lock:
            if not self._is_compiling:
                _announce_compiling()
            self.machine_code.update(
                {function: _jit(name, function) for name, function in self._waiting}
            )
            self._waiting, self._is_compiling = [], True

    def interpret(self, function: Kernel, /, *args: Any, **named: Any) -> Any:
        if _is_nested.get():
            return function(*args, **named)
        if self._interpreted_s < _patience_s():
            arrays = [(arg, arg.copy()) for arg in (*args, *named.values()) if _is_writeable(arg)]
            token, start_s = _is_nested.set(True), time.thread_time()
            try:
                with np.errstate(all="ignore"):
                    return function(*args, **named)
            except (ArithmeticError, ValueError):
                # Python raises where machine code carries on, as for the logarithm of 0. Undo the
                # kernel's writes, and run it compiled.
                for array, before in arrays:
                    array[...] = before
            finally:
                _is_nested.reset(token)
                self._interpreted_s += time.thread_time() - start_s
        self.compile()
        return self.machine_code[function](*args, **named)


_kernels = _Kernels()


def compiled(function: Function) -> Function:
    """Make a kernel of a function. Its machine code is kept on disk, where that can be written."""
    machine_code = _kernels.machine_code

    @functools.wraps(function)
    def kernel(*args: Any, **named: Any) -> Any:
        run = machine_code.get(function)
        return run(*args, **named) if run else _kernels.interpret(function, *args, **named)

    # Numba notices a change to a function's own file, but not to the files of the functions that it
    # calls. Numba caches by name, so a revision in the name prevents stale code.
    function.__qualname__ += f"_{_REVISION}"
    _kernels.add(kernel, function)
    return cast(Function, kernel)


def stop_interpreting() -> None:
    """From now on, compile each kernel at its first use. For long work, and before live work."""
    _kernels.compile()


def _jit(name: Kernel, function: Kernel) -> Kernel:
    import numba

    # Inlined, a kernel need not count references to the arrays that another hands it.
    inlined = {**_OPTIONS, "forceinline": True}
    numba.extending.overload(name, jit_options=inlined, strict=False)(lambda *_, **__: function)
    options = {**_OPTIONS, "nogil": True, "no_cfunc_wrapper": True}
    try:
        return cast(Kernel, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # There is no folder that it can write to.
        return cast(Kernel, numba.njit(**options)(function))


def _announce_compiling() -> None:
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            _say_compiling()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())


@functools.cache
def _say_compiling() -> None:
    message = "compiling the signal processing, which can take a minute"
    if not any(os.access(_nearest_existing(folder), os.W_OK) for folder in _cache_folders()):
        message += "; to do that only once, set NUMBA_CACHE_DIR to a folder that can be written to"
    if sys.stderr and sys.stderr.isatty():
        print(f"pulsewarden: {message}", file=sys.stderr)
    else:
        log.info(message)


@functools.cache
def _patience_s() -> float:
    indexes = (path for folder in _cache_folders() for path in folder.rglob(f"*_{_REVISION}-*.nbi"))
    return _LOADING_S if any(indexes) else _COMPILING_S


def _cache_folders() -> list[Path]:
    """Where Numba keeps its cache. A wrong guess costs some seconds, and changes no result."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen)]
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return [_FOLDER / "__pycache__", Path(users, "numba")]


def _nearest_existing(folder: Path) -> Path:
    return next(each for each in (folder, *folder.parents) if os.access(each, os.F_OK))


def _is_writeable(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.flags.writeable
