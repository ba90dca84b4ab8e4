"""The table of kinds: one item class for each kind of verdict.

Routes, stored rows, files and metrics all follow from `KINDS`. A kind's detector is the module of
its name in `pulsewarden.detectors`.

Other code asks the class how to treat a kind, and does not name the kind. The class variables of
`Item` say how a kind's items lie in time. Each field's `About` says what the field holds, and
`pulsewarden.item_fields` reads those.

Stored rows hold a kind's fields by position. Add a new field last, with the default None.

>>> KINDS["pulses"] is Pulse, Pulse.tiles, Window.tiles
(True, True, False)

A `Verdict` is also its own text:

>>> Verdict.NO_PULSE == "no_pulse"
True
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, ClassVar, Literal, TypeAlias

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


@dataclass(frozen=True)
class About:
    """What a field's type does not say. The OpenAPI document, FHIR and the tables use it."""

    description: str
    example: float | str | None = None
    unit: str | None = None
    """In UCUM, such as "/min". "1" marks a share or a score, which runs from 0 to 1."""
    is_time: bool = False
    """Whether it is a point in time, on the clock of `start_s`. Its name then ends in `_s`."""
    is_clean_only: bool = False
    """Whether only a clean item has it. On any other item a flag is false, and a number is None."""


_MAY_BE_NULL = "Null unless it is clean, and this can be measured well."


def _landmark(description: str) -> About:
    return About(f"{description} {_MAY_BE_NULL}", is_time=True, is_clean_only=True)


def _measurement(description: str, example: float, unit: str | None = None) -> About:
    return About(f"{description} {_MAY_BE_NULL}", example, unit, is_clean_only=True)


class Item(msgspec.Struct, gc=False):
    """A verdict on [start_s, end_s).

    A detector counts seconds from the bed's origin. The engine hands items on with seconds since
    1970 UTC, rounded to the millisecond; for a recording, that is seconds from its start.

    Each kind has these fields, and then its own. The `About` of each field describes the field.
    """

    kind: ClassVar[str]
    title: ClassVar[str]
    """What it says, for a reader who sees nothing else of it."""
    overlap_s: ClassVar[float] = 0.0
    """By how much each item reaches into the next."""
    tiles: ClassVar[bool] = False
    """Whether each item begins where the one before it ends, with `no_data` items in the gaps.

    The store sums the time of a tiling kind's verdicts by the minute. Each of the kind's own fields
    must allow None or have a default, so that a `no_data` item can be made.
    """
    is_per_channel: ClassVar[bool] = False
    """Whether each channel has its own series of items. The kind then has a field `channel`."""

    start_s: Annotated[float, About("When it begins.", is_time=True)]
    end_s: Annotated[float, About("When it ends.", is_time=True)]
    verdict: Verdict
    """Whether the signal of this time can be trusted."""
    p_artifact: Annotated[
        float | None, About("To three decimals. Null for `no_pulse` and `no_data`.", 0.02, "1")
    ]
    reason: Annotated[str | None, About("Why it is not clean.", "motion")]
    model: Annotated[str, About("The model that judged it.", "transformer")]


class Pulse(Item, gc=False):
    """A pulse, or a stretch without one. Pulses tile a stay. Only backfill revises any.

    >>> pulse = Pulse(1.0, 1.8, Verdict.CLEAN, 0.02, None, "transformer", peak_s=1.2, typical=True)
    >>> round(pulse.peak_s - pulse.start_s, 3), pulse.typical, pulse.ecg_confirmed
    (0.2, True, None)
    """

    kind: ClassVar[str] = "pulses"
    title: ClassVar[str] = "Quality of one oximeter pulse"
    tiles: ClassVar[bool] = True

    peak_s: Annotated[
        float | None, About("Its highest point. Null for `no_pulse` and `no_data`.", is_time=True)
    ]
    ecg_confirmed: Annotated[
        bool | None, About("Whether it follows an ECG beat. Null with no clean ECG.")
    ] = None
    typical: Annotated[
        bool | None,
        About(
            "Whether it is clean and has its neighbours' height, width and shape, and so is fit "
            "to measure from. Null only in an item that an earlier release stored.",
            is_clean_only=True,
        ),
    ] = None
    foot_s: Annotated[
        float | None,
        _landmark("The trough at which its rise begins. It usually lies a little before `start`."),
    ] = None
    upstroke_s: Annotated[float | None, _landmark("The steepest point of its rise.")] = None
    notch_s: Annotated[float | None, _landmark("Its dicrotic notch, if it has one.")] = None
    height: Annotated[
        float | None,
        _measurement(
            "From foot to peak, in the samples' own unit. Monitors rescale the pleth, so only "
            "nearby pulses compare.",
            0.82,
        ),
    ] = None
    width_s: Annotated[float | None, _measurement("Seconds at half its height.", 0.21, "s")] = None
    interval_s: Annotated[
        float | None,
        _measurement("Seconds from the previous upstroke, if that pulse is clean too.", 0.48, "s"),
    ] = None
    arrival_s: Annotated[
        float | None,
        _measurement(
            "Seconds from the R wave that caused it to its upstroke. This includes the monitor's "
            "own delay, so only changes matter.",
            0.31,
            "s",
        ),
    ] = None


class Window(Item, gc=False):
    """30 s of pleth, one every 5 s.

    >>> from pulsewarden import score, simulator
    >>> windows = score(simulator.simulate(60, rate_bpm=120).samples, 128, kind="windows")
    >>> windows[1].start_s, windows[1].end_s, round(windows[1].heart_rate, -1)
    (5.0, 35.0, 120.0)
    """

    kind: ClassVar[str] = "windows"
    title: ClassVar[str] = "Quality of 30 s of oximeter waveform"
    overlap_s: ClassVar[float] = 25.0

    artifact_share: Annotated[float, About("The share of its time that is flagged.", 0.02, "1")]
    heart_rate: Annotated[
        float | None,
        About(
            "Beats a minute, from clean pulses only. Null if too few, or in doubt.", 124.5, "/min"
        ),
    ]
    rhythm: Annotated[
        Literal["even", "uneven"] | None, About("Of those pulses. Null without a rate.")
    ] = None
    ecg_rate: Annotated[
        float | None, About("Beats a minute, from the ECG. Null with no clean ECG.", 125.0, "/min")
    ] = None
    rmssd_ms: Annotated[
        float | None,
        _measurement("Pulse rate variability, from neighbouring typical pulses.", 24.0, "ms"),
    ] = None
    variation: Annotated[
        float | None,
        _measurement(
            "The swing of pulse height over a breath, in percent of the highest. It needs an even "
            "rhythm and a steady gain.",
            12.5,
            "%",
        ),
    ] = None


class EcgEpoch(Item, gc=False):
    """10 s of ECG, all its leads together.

    >>> from pulsewarden import score, simulator
    >>> epoch = score(simulator.simulate(30).ecg(250), 250, kind="ecg")[1]
    >>> epoch.start_s, epoch.end_s, epoch.verdict.value
    (10.0, 20.0, 'clean')
    """

    kind: ClassVar[str] = "ecg"
    title: ClassVar[str] = "Quality of 10 s of ECG"


class CoherenceEpoch(Item, gc=False):
    """10 s of red, infra-red and, if sent, ECG.

    >>> from pulsewarden import score, simulator
    >>> red, infra_red = simulator.simulate(30).light()
    >>> epoch = score({"red": red, "ir": infra_red}, 128, kind="coherence")[1]
    >>> epoch.start_s, epoch.end_s, epoch.verdict.value
    (10.0, 20.0, 'clean')
    """

    kind: ClassVar[str] = "coherence"
    title: ClassVar[str] = "Coherence of 10 s of red and infra-red light"


class TrendSample(Item, gc=False):
    """A reading such as an SpO2, or one sample of a trend such as a mean pressure.

    >>> from pulsewarden import score
    >>> sample = score({"pap_mean": [21, 22, 21, 23]}, 1 / 60, kind="trends")[1]
    >>> sample.channel, sample.start_s, sample.value, sample.basis
    ('pap_mean', 60.0, 22.0, 'series')
    """

    kind: ClassVar[str] = "trends"
    title: ClassVar[str] = "Quality of one reading or trend sample"
    is_per_channel: ClassVar[bool] = True

    channel: Annotated[str, About("What is measured.", "pap_mean")]
    value: float | None
    """As it was sent. None for a missing sample."""
    repaired: Annotated[float | None, About("An interpolated stand-in, for a flagged sample only.")]
    basis: Annotated[
        Literal["pleth", "ecg", "arterial", "series"],
        About("What it was judged by: a waveform of the seconds before it, or its own neighbours."),
    ] = "series"
    trusted: Annotated[
        bool | None,
        About(
            "True if a waveform bears the value out, and false if the verdict is not clean. Null "
            "if nothing could check it, or if an earlier release stored it."
        ),
    ] = None


class ArterialBeat(Item, gc=False):
    """A beat of an arterial line's pressure wave, or a stretch without one. Beats tile a stay.

    >>> from pulsewarden import score, simulator
    >>> pressure = simulator.simulate(30, 120).pressure(125, systolic=80, diastolic=40)
    >>> beat = score({"art": pressure}, 125, kind="arterial")[10]
    >>> beat.channel, beat.verdict.value, round(beat.systolic, -1), round(beat.diastolic, -1)
    ('art', 'clean', 80.0, 40.0)
    """

    kind: ClassVar[str] = "arterial"
    title: ClassVar[str] = "Quality of one beat of arterial pressure"
    tiles: ClassVar[bool] = True

    channel: Annotated[str | None, About("The line. Null for a gap in the signal.", "abp")]
    peak_s: Annotated[
        float | None, About("Its highest point. Null for `no_pulse` and `no_data`.", is_time=True)
    ]
    systolic: Annotated[float | None, _measurement("Its highest pressure.", 88.0, "mm[Hg]")]
    diastolic: Annotated[float | None, _measurement("The pressure at its foot.", 46.0, "mm[Hg]")]
    mean: Annotated[float | None, _measurement("Its mean pressure over time.", 60.0, "mm[Hg]")]
    typical: Annotated[
        bool,
        About(
            "Whether it is clean and has its neighbours' height, width and shape.",
            is_clean_only=True,
        ),
    ]


AlarmType: TypeAlias = Literal[
    "asystole",
    "bradycardia",
    "tachycardia",
    "ventricular_tachycardia",
    "ventricular_fibrillation",
    "low",
    "high",
    "other",
]


class Alarm(Item, gc=False):
    """A monitor's alarm, and what the signal before it shows. It starts at the alarm's time.

    >>> from pulsewarden import score_table, simulator
    >>> pleth, alarms = simulator.simulate(70, 118).samples, [{"time_s": 65, "type": "asystole"}]
    >>> score_table({"pleth": pleth}, 128, kind="alarms", alarms=alarms).finding.tolist()
    ['contradicted']
    """

    kind: ClassVar[str] = "alarms"
    title: ClassVar[str] = "What the signals say of one monitor alarm"

    type: Annotated[AlarmType, About("What the monitor announced.", "low")]
    channel: Annotated[str | None, About("The number that crossed a limit, as sent.", "spo2")]
    limit: Annotated[float | None, About("That limit, as sent.", 88.0)]
    id: Annotated[str | None, About("The sender's name for the alarm.", "a17")]
    finding: Annotated[
        Literal["supported", "contradicted", "uncertain"],
        About("Whether the signals show it, rule it out, or neither. No finding silences it."),
    ]
    evidence: Annotated[
        str,
        About(
            "One sentence for a clinician.",
            "The pleth and the arterial line beat at 118 a minute throughout.",
        ),
    ]


KINDS: dict[str, type[Item]] = {
    item.kind: item
    for item in (Pulse, Window, EcgEpoch, CoherenceEpoch, TrendSample, ArterialBeat, Alarm)
}
