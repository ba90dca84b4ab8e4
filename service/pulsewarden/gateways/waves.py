"""What HL7 v2 and FHIR share: samples as text, rounded periods, bed names and the error type."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import MAX_WAVEFORM_FS, MAX_WAVEFORM_PACKET_S, Floats

MAX_POINTS = round(MAX_WAVEFORM_FS * MAX_WAVEFORM_PACKET_S)
"""The most samples in one wave. Text is split no further, so an endless wave costs no memory."""
_STAMP_ERROR_S = 0.005
"""How far a message's start and end may be off the sample clock and still confirm a rate."""


class BadMessage(PulsewardenError):
    """A field of an HL7 message or a FHIR resource is missing or wrong."""

    def __init__(self, field: str, value: object, accepted: str) -> None:
        shown = "missing" if value in (None, "") else f"{value!r:.60}"
        super().__init__(f"{field} is {shown}. Expected {accepted}.")
        self.field, self.value, self.accepted = field, value, accepted


def bed_name(*parts: str) -> str:
    """Join the parts of a place. A hospital cannot rename "ICU/CCU" for us, so "/" becomes "_"."""
    return ".".join(part for part in parts if part).replace("/", "_")


def parse_number(text: str, field: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise BadMessage(field, text, "a number")


def parse_samples(points: Sequence[str], missing: Collection[str], field: str) -> Floats:
    """Parse a wave's samples. A point that is one of `missing` becomes NaN."""
    if len(points) > MAX_POINTS:
        raise BadMessage(field, "too long", f"at most {MAX_POINTS} samples")
    gaps = dict.fromkeys(missing, "nan")
    try:
        samples = np.fromiter(map(float, map(gaps.get, points, points)), np.float64, len(points))
        not_finite = len(points) - np.count_nonzero(np.isfinite(samples))
        if not not_finite or not_finite == sum(map(points.count, gaps)):
            return samples
    except ValueError:
        pass
    return np.array(
        [
            np.nan if point.strip() in gaps else parse_number(point, f"{field}, sample {number}")
            for number, point in enumerate(points, start=1)
        ]
    )


def rate_from_span(count: int, span_s: float) -> float:
    """The rate at which `count` samples fill a span.

    A whole number is preferred, so that jitter in the span's ends does not change the rate.
    """
    whole = round(count / span_s)
    return whole if whole and abs(count / whole - span_s) <= _STAMP_ERROR_S else count / span_s


def rate_from_period(period_ms: float, count: int, span_s: float | None) -> float:
    """The rate behind a period that may have been rounded, as 60 Hz is to 17 ms or 16.67 ms."""
    fs = 1000 / period_ms
    if not 1 < fs < 1e6:
        return fs
    decimals = len(f"{period_ms:.9f}".rstrip("0").partition(".")[2])

    def rounds_to_period(rate: float) -> bool:
        return abs(1000 / rate - period_ms) < 10.0**-decimals

    if span_s and rounds_to_period(count / span_s):
        # Some senders give the last sample's own time as the end. That confirms the period too.
        errors_s = abs(count / fs - span_s), abs((count - 1) / fs - span_s)
        if errors_s[0] > _STAMP_ERROR_S and errors_s[1] > 1e-4:
            return rate_from_span(count, span_s)
    if decimals:
        return round(fs) if rounds_to_period(round(fs)) else fs
    # A period of 17 ms would give 58.82 Hz, which no monitor uses. Messages last whole seconds, so
    # 60 samples are taken to be 1 s at 60 Hz.
    seconds = round(count / fs)
    if not span_s and 2000 % period_ms and seconds and rounds_to_period(count / seconds):
        return count / seconds
    return fs
