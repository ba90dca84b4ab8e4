"""What HL7 v2 and FHIR share: parsing samples and rates, naming beds, and the error for a fault."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import MAX_WAVEFORM_FS, MAX_WAVEFORM_PACKET_S, Floats

MAX_POINTS = round(MAX_WAVEFORM_FS * MAX_WAVEFORM_PACKET_S)
"""Split a wave's text no more often than this, so that an endless one costs no memory."""
_STAMP_ERROR_S = 0.005
"""How far the times at a message's two ends may be off the sample clock, and still confirm it."""


class BadMessage(PulsewardenError):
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
    """The rate at which samples fill a span. It must not vary with the jitter of the two ends."""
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
        # An end that is the last sample's own time confirms the period too.
        errors_s = abs(count / fs - span_s), abs((count - 1) / fs - span_s)
        if errors_s[0] > _STAMP_ERROR_S and errors_s[1] > 1e-4:
            return rate_from_span(count, span_s)
    if decimals:
        return round(fs) if rounds_to_period(round(fs)) else fs
    # No monitor samples at 58.82 Hz. Messages last whole seconds, which then gives the rate.
    seconds = round(count / fs)
    if not span_s and 2000 % period_ms and seconds and rounds_to_period(count / seconds):
        return count / seconds
    return fs
