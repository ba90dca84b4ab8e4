"""Samples in the narrowest type that gives back every bit of them."""

import math

import msgspec
import numpy as np

from pulsewarden.signals import Floats

_INT32_DIGITS = 9
_MISSING, _MINUS_ZERO = -(2**31), 1 - 2**31  # beyond nine digits, so no sample's


class NarrowSamples(msgspec.Struct, array_like=True, gc=False):
    dtype: str
    data: bytes
    decimals: int | None = None
    """Whole numbers count in units of this decimal place. Layout 1 rounded others to it."""


def narrow(samples: Floats) -> NarrowSamples:
    """A packet's copies are told by a stored digest of this, so it must never choose otherwise."""
    data = samples.astype("<f8", copy=False).tobytes()
    with np.errstate(all="ignore"):  # a cast that overflows fails the comparison
        for dtype in ("<i2", "<f4"):
            cast = samples.astype(dtype)
            if cast.astype("<f8").tobytes() == data:
                return NarrowSamples(dtype, cast.tobytes())
        # Numbers that were written with a few decimals are whole ones in a smaller unit.
        if (decimals := _decimals(np.abs(samples).max())) is not None:
            units = np.rint(samples * 10.0**decimals).astype("<i4")
            if (units / 10.0**decimals).tobytes() == data:
                return NarrowSamples("<i4", units.tobytes(), decimals)
    return NarrowSamples("<f8", data)


def narrow_further(stored: NarrowSamples) -> NarrowSamples:
    """For keeping: also decimals among which one is missing, or is minus zero."""
    if stored.dtype != "<f8":
        return stored
    samples = widen(stored)
    if (decimals := _decimals(np.fmax.reduce(np.abs(samples)))) is None:
        return stored
    missing = np.isnan(samples)
    units = np.rint(np.where(missing, 0, samples) * 10.0**decimals)
    units[missing] = _MISSING
    units[(samples == 0) & np.signbit(samples)] = _MINUS_ZERO
    scaled = NarrowSamples("<i4", units.astype("<i4").tobytes(), decimals)
    return scaled if widen(scaled).tobytes() == stored.data else stored


def widen(stored: NarrowSamples) -> Floats:
    samples = np.frombuffer(stored.data, stored.dtype).astype(np.float64)
    if stored.decimals is None:
        return samples
    if stored.dtype != "<i4":
        return samples.round(stored.decimals)
    if samples.min(initial=0) <= _MINUS_ZERO:
        samples[samples == _MISSING] = np.nan
        samples[samples == _MINUS_ZERO] = -0.0
    return samples / 10.0**stored.decimals


def _decimals(size: float) -> int | None:
    """The most that leave a sample of this size within nine digits."""
    return _INT32_DIGITS - 1 - math.floor(math.log10(size)) if 1e-9 < size < 1e8 else None
