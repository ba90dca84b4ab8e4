"""Packs samples into the narrowest number type that loses nothing."""

import math

import msgspec
import numpy as np

from pulsewarden.signals import Floats

_INT32_DIGITS = 9
_MISSING, _MINUS_ZERO = -(2**31), 1 - 2**31  # ten digits, so no sample has these values


class NarrowSamples(msgspec.Struct, array_like=True, gc=False):
    dtype: str
    data: bytes
    decimals: int | None = None
    """If set, the stored integers are the samples times 10 ** decimals.

    Layout 1 also set it on floats, which are rounded to this many decimals when read.
    """


def narrow(samples: Floats) -> NarrowSamples:
    """Pack samples as int16, float32, scaled int32 or float64: the first that is exact.

    The choice must never change between releases. A resent packet is recognised by a stored digest
    of these bytes.
    """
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
    """Also scale decimal samples to int32 if some are missing or are minus zero.

    Only stored segments use this, because `narrow` must not change.
    """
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
    """Unpack samples to float64."""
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
    """The most decimals that keep a sample of this size within nine digits."""
    return _INT32_DIGITS - 1 - math.floor(math.log10(size)) if 1e-9 < size < 1e8 else None
