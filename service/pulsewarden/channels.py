"""The table of channels: each one's unit, range, codes and names in files.

Every way in reads `CHANNELS`: the checks of JSON packets and readings, `gateways/codes.py` for HL7
and FHIR, and `recordings/channels.py` for files. So do the ways out: HL7 and FHIR for codes and
units, and masks and exports for the kind that judges a channel.

To add a channel, add one entry. A channel that has no entry is still accepted under the sender's
own name. Its values are stored as they come, and the kind `trends` judges it if it is slow.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from pulsewarden.signals import PLETH
from pulsewarden.units import LINE_PRESSURE, PERCENTAGE, PRESSURE, RATE, TEMPERATURE, Scale
from pulsewarden.verdicts import CoherenceEpoch, EcgEpoch, Pulse, TrendSample

RED, INFRA_RED, ECG = "red", "ir", "ecg"
PARTS = ("sys", "dia", "mean")
"""The endings of a pressure's three numbers, as in `abp_sys`."""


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
    in_files: str = ""
    """A regular expression for its names in files, as lower-case words with a space between."""
    may_be_sampled: bool = False
    """Whether HL7 and FHIR may also carry this number as an array of samples, under `mdc`."""
    shares_pleth_probe: bool = False
    """Whether the pleth's probe measures it. The probe of `pleth_2` then sends `spo2_2`."""

    @property
    def is_wave(self) -> bool:
        return self.kind != TrendSample.kind


def _lead(lead: str, number: int | None = None, in_files: str = "") -> ChannelSpec:
    """An ECG lead. Its `in_files` matches what is left of a name without "ECG" and "lead"."""
    mdc = {f"MDC_ECG_ELEC_POTL_{lead.upper()}": number} if number else {}
    return ChannelSpec(f"{ECG}_{lead}", kind=EcgEpoch.kind, mdc=mdc, in_files=in_files or lead)


def _pressure(
    site: str,
    scale: Scale,
    mdc: Mapping[str, int],
    *,
    coded_parts: Sequence[str] = PARTS,
    loinc: Sequence[str] = (),
    vital_recorder: str = "",
    in_files: str = "",
    may_be_sampled: bool = False,
) -> Iterator[ChannelSpec]:
    """A pressure, and its systolic, diastolic and mean numbers.

    `mdc` holds the code of the pressure as a whole. IEEE 11073 gives its parts the next three
    numbers. `loinc` has one code for each part.
    """
    yield ChannelSpec(site, scale)
    spellings = ("s|sys|sbp|systolic", "d|dia|dias|dbp|diastolic", "m|mean|mbp")
    for n, part in enumerate(PARTS):
        codes = {f"{name}_{part.upper()}": number + 1 + n for name, number in mdc.items()}
        yield ChannelSpec(
            f"{site}_{part}",
            scale,
            mdc=codes if part in coded_parts else {},
            loinc=loinc[n : n + 1],
            vital_recorder=f"{vital_recorder}_{part[0].upper()}BP" if vital_recorder else None,
            in_files=f"({in_files}) ?({spellings[n]})" if in_files else "",
            may_be_sampled=may_be_sampled,
        )


# If a name or a set of codes fits two entries, the earlier entry wins. For example, the column
# "PPG infra red" is `ir`, and an Observation with the LOINC codes of `pulse` and `hr` is `pulse`.
_TABLE = (
    ChannelSpec(INFRA_RED, kind=CoherenceEpoch.kind, in_files="ir|infrared|infra red( .*)?"),
    ChannelSpec(RED, kind=CoherenceEpoch.kind, in_files="red"),
    ChannelSpec(
        PLETH,
        kind=Pulse.kind,
        mdc={"MDC_PULS_OXIM_PLETH": 150452, "MDC_PULS_OXIM_SAT_O2_WAVEFORM": None},
        vital_recorder="PLETH_WAV",
        in_files=r"pl[eé]th\w*|\w*plethysmogra\w+|ppg(\d+[a-z]?)?|bvp"
        r"|(spo2|pulse|oxi\w*) ?(wave\w*|wf|curve)",
        shares_pleth_probe=True,
    ),
    ChannelSpec(
        ECG,
        kind=EcgEpoch.kind,
        mdc={"MDC_ECG_ELEC_POTL": 131328},
        vital_recorder="ECG_WAV",
        in_files=r"e[ck]g(\d+[a-z]?)?",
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
        in_files="spo2|nom puls oxim sat o2",
        shares_pleth_probe=True,
    ),
    ChannelSpec(
        "pulse",
        RATE,
        mdc={"MDC_PULS_OXIM_PULS_RATE": 149530},
        loinc=("8889-8",),
        vital_recorder="PLETH_HR",
        in_files="pulse|pr",
        shares_pleth_probe=True,
    ),
    ChannelSpec(
        "hr",
        RATE,
        mdc={"MDC_ECG_HEART_RATE": 147842},
        loinc=("8867-4",),
        vital_recorder="ECG_HR",
        in_files="hr|heart rate|nom ecg card beat rate",
        may_be_sampled=True,
    ),
    ChannelSpec(
        "resp",
        RATE,
        mdc={"MDC_RESP_RATE": 151562, "MDC_TTHOR_RESP_RATE": 151578},
        loinc=("9279-1",),
        vital_recorder="RESP_RR",
    ),
    ChannelSpec(
        "etco2",
        PRESSURE,
        mdc={"MDC_CONC_AWAY_CO2_ET": 151708, "MDC_AWAY_CO2_ET": 151728},
        vital_recorder="CO2_CONC",
    ),
    ChannelSpec(
        "temp",
        TEMPERATURE,
        mdc={"MDC_TEMP": 150344, "MDC_TEMP_BODY": 150364},
        loinc=("8310-5",),
        vital_recorder="BT",
    ),
    *_pressure(
        "abp",
        LINE_PRESSURE,
        {"MDC_PRESS_BLD_ART_ABP": 150036},
        vital_recorder="IABP",
        in_files="abp|art",
        may_be_sampled=True,
    ),
    *_pressure("art", LINE_PRESSURE, {"MDC_PRESS_BLD_ART": 150032}),
    *_pressure(
        "pap",
        LINE_PRESSURE,
        {"MDC_PRESS_BLD_ART_PULM": 150044},
        in_files="pap|pa",
        may_be_sampled=True,
    ),
    *_pressure(
        "cvp",
        LINE_PRESSURE,
        {"MDC_PRESS_BLD_VEN_CENT": 150084},
        coded_parts=["mean"],
        in_files="cvp",
    ),
    *_pressure(
        "icp",
        LINE_PRESSURE,
        {"MDC_PRESS_INTRA_CRAN": 153608},
        coded_parts=["mean"],
        in_files="icp",
    ),
    # These LOINC codes do not say how a pressure was measured. Taking them for a cuff's is the
    # safe choice, because a cuff's reading is never called artifact.
    *_pressure(
        "nibp",
        PRESSURE,
        {"MDC_PRESS_BLD_NONINV": 150020, "MDC_PRESS_CUFF": 150300},
        loinc=("8480-6", "8462-4", "8478-0"),
        vital_recorder="NIBP",
        in_files="nibp|nbp",
    ),
)
CHANNELS = {spec.name: spec for spec in _TABLE}

LEADS = {spec.name.removeprefix("ecg_"): spec for spec in _TABLE if spec.name.startswith("ecg_")}
"""The entries of the ECG's leads, by the lead's own name, such as `ii`."""
WAVES = tuple(spec.name for spec in _TABLE if spec.is_wave and spec not in LEADS.values())
"""The names of the waveforms. `ecg` stands for all its leads."""

_NUMBERED = re.compile(rf"([a-z0-9]+)(_\d+)?(_({'|'.join(PARTS)}))?")


def is_ecg(channel: str) -> bool:
    """Whether a channel is the ECG or any of its leads, such as `ecg_ii` or `ecg_v1`."""
    return channel == ECG or channel.startswith("ecg_")


def kind_of(channel: str) -> str:
    """The kind whose verdicts say whether this channel's samples can be trusted."""
    spec = CHANNELS.get(ECG if is_ecg(channel) else channel)
    return spec.kind if spec else TrendSample.kind


def is_wave(channel: str) -> bool:
    """Whether a channel is a waveform that the service judges. A second sensor's is not judged."""
    return kind_of(channel) != TrendSample.kind


def scale_of(channel: str) -> Scale | None:
    """A channel's unit and range, or None if its values are stored as they come.

    A second sensor has the scale of the first: `spo2_2` that of `spo2`, `abp_2_sys` that of `abp`.
    """
    match = _NUMBERED.fullmatch(channel)
    spec = CHANNELS.get(match[1]) if match else None
    return spec.scale if spec else None
