"""The table of kinds: one item class for each kind of verdict.

Routes, stored rows, files and metrics all follow from `KINDS`. A kind's detector is the module of
its name in `pulsewarden.detectors`.
"""

from enum import StrEnum
from typing import ClassVar, Literal

import msgspec


class Verdict(StrEnum):
    CLEAN = "clean"
    """The waveform reflects the circulation, whatever the rhythm."""
    ARTIFACT = "artifact"
    """Do not measure from it."""
    NO_PULSE = "no_pulse"
    """Samples hold no pulse: a loose probe or a cardiac arrest. Never mute an alarm on it."""
    NO_DATA = "no_data"
    """Samples are missing."""


class Item(msgspec.Struct, gc=False):
    """A verdict on [start_s, end_s).

    A detector counts seconds from the bed's origin. The engine hands items on with seconds since
    1970 UTC, rounded to the millisecond; for a recording, that is seconds from its start.
    """

    kind: ClassVar[str]
    title: ClassVar[str]
    """What it says, for a reader who sees nothing else of it."""
    overlap_s: ClassVar[float] = 0.0
    """By how much each item reaches into the next."""

    start_s: float
    end_s: float
    verdict: Verdict
    p_artifact: float | None
    """Rounded to three decimals. None for `no_pulse` and `no_data`."""
    reason: str | None
    model: str


class Pulse(Item, gc=False):
    """A pulse, or a stretch without one."""

    kind: ClassVar[str] = "pulses"
    title: ClassVar[str] = "Quality of one oximeter pulse"

    peak_s: float | None
    ecg_confirmed: bool | None = None
    """Whether it follows a beat of the ECG. None with no clean ECG."""
    typical: bool | None = None
    """Whether it is clean and has its neighbours' height, width and shape, and so is fit to
    measure from. None only in an item that was stored before this field existed."""


class Window(Item, gc=False):
    """30 s of pleth."""

    kind: ClassVar[str] = "windows"
    title: ClassVar[str] = "Quality of 30 s of oximeter waveform"
    overlap_s: ClassVar[float] = 25.0

    artifact_share: float
    heart_rate: float | None
    """In beats a minute, from clean pulses only. None if they are too few, or in doubt."""
    rhythm: Literal["even", "uneven"] | None = None
    """Of those pulses. None without a rate."""
    ecg_rate: float | None = None
    """In beats a minute, from the ECG's beats. None with no clean ECG."""


class EcgEpoch(Item, gc=False):
    """10 s of ECG, all its leads together."""

    kind: ClassVar[str] = "ecg"
    title: ClassVar[str] = "Quality of 10 s of ECG"


class CoherenceEpoch(Item, gc=False):
    """10 s of red, infra-red and, if sent, ECG."""

    kind: ClassVar[str] = "coherence"
    title: ClassVar[str] = "Coherence of 10 s of red and infra-red light"


class TrendSample(Item, gc=False):
    """One sample of a trend, such as a mean pressure."""

    kind: ClassVar[str] = "trends"
    title: ClassVar[str] = "Quality of one reading or trend sample"

    channel: str
    value: float | None
    repaired: float | None
    """An interpolated stand-in, for a flagged sample only."""
    basis: Literal["pleth", "ecg", "series"] = "series"
    """What it was judged by: a waveform of the seconds before it, or its own neighbours."""


KINDS: dict[str, type[Item]] = {
    item.kind: item for item in (Pulse, Window, EcgEpoch, CoherenceEpoch, TrendSample)
}
