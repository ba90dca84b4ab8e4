"""The table of channels: each one's unit, range, codes and names.

To add a channel, add one entry. A channel that has no entry is still accepted under the sender's
own name. Its values are stored as they come, and the kind `trends` judges it if it is slow.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum

from pulsewarden.signals import PLETH
from pulsewarden.units import (
    ANY_DEGREES,
    HEARTBEATS,
    LINE_PRESSURE,
    PERCENTAGE,
    PERFUSION,
    PRESSURE,
    RATE,
    TEMPERATURE,
    Scale,
)
from pulsewarden.verdicts import CoherenceEpoch, EcgEpoch, Pulse, TrendSample

RED, INFRA_RED, ECG = "red", "ir", "ecg"
ARTERIAL = ("abp", "art", "uap")
"""The arterial lines. Each is a waveform from 25 Hz up, and a trend when it is sent slowly."""
PARTS = ("sys", "dia", "mean")
"""The endings of a pressure's three numbers, as in `abp_sys`."""
ANY_LINE = {"MDC_PRESS_BLD": 150016}
"""The code of a pressure whose site the code does not give. It has no channel of its own."""


@dataclass(frozen=True)
class ChannelSpec:
    """All that the service knows of one channel."""

    name: str
    scale: Scale | None = None
    """Its unit and range. None if any scale will do, as for a pleth."""
    kind: str = TrendSample.kind
    """The kind whose verdicts say whether its samples can be trusted."""
    mdc: Mapping[str, int | None] = field(default_factory=dict)
    """Its names in IEEE 11073-10101, each with its number. The first is the one that is written."""
    loinc: Sequence[str] = ()
    vital_recorder: str | None = None
    """The code that Vital Recorder gives it in HL7."""
    spellings: str = ""
    """A regular expression for its other names, as lower-case words with a space between."""
    may_be_sampled: bool = False
    """Whether HL7 and FHIR may also carry this number as an array of samples, under `mdc`."""
    shares_pleth_probe: bool = False
    """Whether the pleth's probe measures it. The probe of `pleth_2` then sends `spo2_2`."""

    @property
    def is_wave(self) -> bool:
        """Whether it is a waveform and never a number. An arterial line may be either."""
        return self.kind != TrendSample.kind


def _lead(lead: str, number: int | None = None, spellings: str = "") -> ChannelSpec:
    """An ECG lead. Its `spellings` matches what is left of a name without "ECG" and "lead"."""
    mdc = {f"MDC_ECG_ELEC_POTL_{lead.upper()}": number} if number else {}
    return ChannelSpec(f"{ECG}_{lead}", kind=EcgEpoch.kind, mdc=mdc, spellings=spellings or lead)


def _pressure(
    site: str,
    scale: Scale,
    mdc: Mapping[str, int],
    *,
    coded_parts: Sequence[str] = PARTS,
    loinc: Sequence[str] = (),
    vital_recorder: str = "",
    spellings: str = "",
    whole: str = "",
    may_be_sampled: bool = False,
) -> Iterator[ChannelSpec]:
    """A pressure, and its systolic, diastolic and mean numbers.

    `mdc` holds the code of the pressure as a whole. IEEE 11073 gives its parts the next three
    numbers. `loinc` has one code for each part. `spellings` are the names that the parts begin
    with, and `whole` the names of the pressure itself.
    """
    is_wave = site in ARTERIAL
    yield ChannelSpec(
        site,
        scale,
        mdc=mdc if is_wave else {},
        vital_recorder=f"{vital_recorder}_WAV" if is_wave and vital_recorder else None,
        spellings=whole,
        may_be_sampled=is_wave,
    )
    endings = ("s|sys|sbp|systolic", "d|dia|dias|dbp|diastolic", "m|mean|mbp")
    for n, part in enumerate(PARTS):
        codes = {f"{name}_{part.upper()}": number + 1 + n for name, number in mdc.items()}
        yield ChannelSpec(
            f"{site}_{part}",
            scale,
            mdc=codes if part in coded_parts else {},
            loinc=loinc[n : n + 1],
            vital_recorder=f"{vital_recorder}_{part[0].upper()}BP" if vital_recorder else None,
            spellings=f"({spellings}) ?({endings[n]})" if spellings else "",
            may_be_sampled=may_be_sampled,
        )


_SPO2 = "s[pa] ?[o0]2|o?sats?|(o2 ?|oxygen )?sat(uration)?|oxygen level|blood oxygen( level)?"
_SPO2 += "|spo2(value|pct|percent)|sauerstoffsättigung|血氧(饱和度)?"
_PULSE = "pulse ?(rate)?|p ?r|prbpm|puls(frequenz)?|pulso|pouls|脉率"

# If a name or a set of codes fits two entries, the earlier entry wins. For example, the column
# "PPG infra red" is `ir`, and an Observation with the LOINC codes of `pulse` and `hr` is `pulse`.
_TABLE = (
    ChannelSpec(INFRA_RED, kind=CoherenceEpoch.kind, spellings="ir|infrared|infra red( .*)?"),
    ChannelSpec(RED, kind=CoherenceEpoch.kind, spellings="red"),
    ChannelSpec(
        PLETH,
        kind=Pulse.kind,
        mdc={"MDC_PULS_OXIM_PLETH": 150452, "MDC_PULS_OXIM_SAT_O2_WAVEFORM": None},
        vital_recorder="PLETH_WAV",
        spellings=r"pl[eé]th\w*|\w*plethysmogra\w+|ppg(\d+[a-z]?)?|bvp"
        r"|(spo2|pulse|oxi\w*) ?(wave\w*|wf|curve)",
        shares_pleth_probe=True,
    ),
    ChannelSpec(
        ECG,
        kind=EcgEpoch.kind,
        mdc={"MDC_ECG_ELEC_POTL": 131328},
        vital_recorder="ECG_WAV",
        spellings=r"e[ck]g(\d+[a-z]?)?",
    ),
    _lead("i", 131329, "i|mli"),
    _lead("ii", 131330, "ii|mlii"),
    _lead("iii", 131389, "iii|mliii"),
    _lead("avr", 131390),
    _lead("avl", 131391),
    _lead("avf", 131392),
    *(_lead(f"v{n}", 131330 + n) for n in range(1, 7)),
    *map(_lead, ("v", "mcl", "mcl1", "ai", "as", "es")),
    ChannelSpec(
        "spo2",
        PERCENTAGE,
        mdc={"MDC_PULS_OXIM_SAT_O2": 150456},
        loinc=("59408-5", "2708-6"),
        vital_recorder="PLETH_SPO2",
        spellings=f"{_SPO2}|pleth (spo2|sat o2)",
        shares_pleth_probe=True,
    ),
    ChannelSpec(
        "spo2_pre",
        PERCENTAGE,
        mdc={"MDC_PULS_OXIM_SAT_O2_PRE_DUCTAL": 192960},
        spellings=f"({_SPO2}) ?(pre|pre ?ductal)|spo2pr|pre ?(ductal)? ?({_SPO2})",
    ),
    ChannelSpec(
        "spo2_post",
        PERCENTAGE,
        mdc={"MDC_PULS_OXIM_SAT_O2_POST_DUCTAL": 192980},
        spellings=f"({_SPO2}) ?(po|post|post ?ductal)|post ?(ductal)? ?({_SPO2})",
    ),
    ChannelSpec(
        "pulse",
        RATE,
        mdc={
            "MDC_PULS_OXIM_PULS_RATE": 149530,
            "MDC_PLETH_PULS_RATE": 149538,
            "MDC_PULS_RATE": 149514,
        },
        loinc=("8889-8",),
        vital_recorder="PLETH_HR",
        spellings=f"{_PULSE}|(spo2|pleth|ppg|oximeter) ?({_PULSE}|hr)|({_PULSE}) (spo2|pleth)",
        shares_pleth_probe=True,
    ),
    ChannelSpec(
        "pi",
        PERFUSION,
        mdc={"MDC_BLD_PERF_INDEX": 150488, "MDC_PULS_OXIM_PERF_REL": 150448},
        loinc=("61006-3",),
        spellings="perf|perf(usion)? ?index|(spo2|pleth) (pi|perf)",
        shares_pleth_probe=True,
    ),
    ChannelSpec(
        "hr",
        RATE,
        mdc={"MDC_ECG_HEART_RATE": 147842, "MDC_ECG_CARD_BEAT_RATE": None},
        loinc=("8867-4",),
        vital_recorder="ECG_HR",
        spellings="(e[ck]g (.+ )?)?(hr|heart ?rate)|(hr|heart ?rate) e[ck]g|h r|herzfrequenz|心率",
        may_be_sampled=True,
    ),
    ChannelSpec(
        "nibp_pulse",
        RATE,
        mdc={"MDC_PULS_RATE_NON_INV": 149546},
        spellings=f"(nibp|nbp|cuff) ({_PULSE}|hr)|({_PULSE}) (nibp|nbp|cuff)",
    ),
    ChannelSpec(
        "abp_pulse",
        RATE,
        mdc={"MDC_BLD_PULS_RATE_INV": 149522},
        spellings=f"(abp|art) ({_PULSE}|hr)|({_PULSE}) (abp|art)",
    ),
    ChannelSpec(
        "resp",
        RATE,
        mdc={"MDC_RESP_RATE": 151562, "MDC_TTHOR_RESP_RATE": 151578, "MDC_RESP": 151552},
        loinc=("9279-1",),
        vital_recorder="RESP_RR",
        spellings="(resp|respiratory|respiration|breathing) ?rate",
    ),
    ChannelSpec(
        "etco2",
        PRESSURE,
        mdc={
            "MDC_CONC_AWAY_CO2_ET": 151708,
            "MDC_AWAY_CO2_ET": 151728,
            "MDC_CONC_AWAY_CO2_EXP": 151712,
        },
        vital_recorder="CO2_CONC",
        spellings="et co2|end tidal co2",
    ),
    ChannelSpec(
        "fio2",
        PERCENTAGE,
        mdc={"MDC_CONC_AWAY_O2_INSP": 152196},
        loinc=("3150-0",),
        spellings="fi o2|inspired (o2|oxygen)",
    ),
    ChannelSpec(
        "temp",
        TEMPERATURE,
        mdc={"MDC_TEMP": 150344, "MDC_TEMP_BODY": 150364, "MDC_TEMP_GEN_1": 192711},
        loinc=("8310-5",),
        vital_recorder="BT",
    ),
    *_pressure(
        "abp",
        LINE_PRESSURE,
        {"MDC_PRESS_BLD_ART_ABP": 150036},
        vital_recorder="IABP",
        spellings="abp|art",
        whole=r"abp\d?( wav\w*)?|arterial( line| bp|( blood)? pressure)?( wav\w*)?|a ?line",
        may_be_sampled=True,
    ),
    *_pressure(
        "art", LINE_PRESSURE, {"MDC_PRESS_BLD_ART": 150032}, whole=r"art\d?( wav\w*| line| bp)?"
    ),
    *_pressure(
        "uap",
        LINE_PRESSURE,
        {"MDC_PRESS_BLD_ART_UMB": 150056},
        spellings="uap|uac",
        whole="uac|umbilical arter(y|ial)( pressure)?",
    ),
    *_pressure(
        "pap",
        LINE_PRESSURE,
        {"MDC_PRESS_BLD_ART_PULM": 150044},
        spellings="pap|pa",
        may_be_sampled=True,
    ),
    *_pressure(
        "cvp",
        LINE_PRESSURE,
        {"MDC_PRESS_BLD_VEN_CENT": 150084},
        coded_parts=["mean"],
        spellings="cvp",
    ),
    *_pressure(
        "icp",
        LINE_PRESSURE,
        {"MDC_PRESS_INTRA_CRAN": 153608},
        coded_parts=["mean"],
        spellings="icp",
    ),
    # These LOINC codes do not say how a pressure was measured. Taking them for a cuff's is the
    # safe choice, because a cuff's reading is never called artifact.
    *_pressure(
        "nibp",
        PRESSURE,
        {"MDC_PRESS_BLD_NONINV": 150020, "MDC_PRESS_CUFF": 150300},
        loinc=("8480-6", "8462-4", "8478-0"),
        vital_recorder="NIBP",
        spellings="nibp|nbp",
    ),
)
CHANNELS = {spec.name: spec for spec in _TABLE}

LEADS = {spec.name.removeprefix("ecg_"): spec for spec in _TABLE if spec.name.startswith("ecg_")}
"""The entries of the ECG's leads, by the lead's own name, such as `ii`."""
WAVES = tuple(spec.name for spec in _TABLE if spec.is_wave and spec not in LEADS.values())
"""The names of the waveforms. `ecg` stands for all its leads."""

_SITE = r"_?\d*(_(left|right|radial|femoral|brachial))?(_(sys|dia|mean))?(_\d+)?"


class Quantity(Enum):
    """What a slow channel measures, with a pattern for the names that senders make up for it.

    A rule that can cast doubt on a value applies only to these names. A vital sign under an
    unforeseen name is therefore never called an artifact. The first pattern that fits is taken.
    """

    ARTERIAL_PRESSURE = (
        f"(abp|art|arterial|ibp|ao|aorta|bap|fap|fem|uap|uac){_SITE}",
        LINE_PRESSURE,
    )
    PULMONARY_PRESSURE = f"(pap|pa){_SITE}", LINE_PRESSURE
    VENOUS_PRESSURE = f"(cvp|lap|rap|uvp|uvc){_SITE}", LINE_PRESSURE
    OTHER_PRESSURE = rf"(nibp|nbp|cuff|icp){_SITE}|\w*_(sys|dia)", LINE_PRESSURE
    """A cuff and an intracranial sensor are never flushed, so a brief change may be real."""
    HEART_RATE = (
        r"(\w+_)?(hr|pr|pulse|heart_?rate|pulse_?rate)(_(\d+|bpm|mean|ecg|spo2))?",
        HEARTBEATS,
    )
    SATURATION = r"(\w+_)?(s[pa]o2|sats?|(o2|oxygen)_?sat(uration)?)(_\w+)?", PERCENTAGE
    TEMPERATURE = r"temp(erature)?(_\w+)?", ANY_DEGREES

    def __init__(self, names: str, scale: Scale) -> None:
        self.names, self.scale = re.compile(names), scale
