"""Tells from their names which files of a folder make one recording, and which are side files.

A name only makes two files candidates. `joining.py` checks their clocks and their patients.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from enum import IntEnum
from itertools import chain
from pathlib import PurePath
from typing import NamedTuple, TypeVar

from pulsewarden.channels import ARTERIAL, CHANNELS, find_channel, is_wave, kind_of
from pulsewarden.recordings.file_names import is_recording_name, stem_of_name
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH
from pulsewarden.verdicts import Alarm, Pulse, TrendSample, Window

File = TypeVar("File", bound=PurePath)

_WORD = re.compile(r"[^\W_]+")
_WAVES = re.compile(r"signals?|waves?|waveforms?|wav|wf")
_READINGS = re.compile(r"num(erics?)?|trends?|readings|measurements|vitals|param(eter)?s|oximetry")
_SIDE = re.compile(
    r"acc|accel\w*|gyro\w*|eda|gsr|ibi|tags|info|notes?|meta(data)?|events?|markers?|annotations?"
    r"|labels|breaths|fix|alarms|settings|config|summary|demographics|battery|imu|magnetometer"
)
"""What Empatica, the BIDMC data set and other recorders write beside their signals."""
_OF_THE_FOLDER = {"", "subject", "patient", "session", "device", "recording", "study"}
"""A side file such as `subject_info.csv` belongs to whatever recording is beside it."""
_CAMEL_ENDING = re.compile(r"(?<=[a-z\d])(?=(Wave(form)?|Signal|Numeric|Trend|Vital|Reading)s?$)")
_VITAL_SIGNS = re.compile(r"vital[\W_]?signs", re.IGNORECASE)
_RATE = re.compile(r"\d+hz")
_VSCAPTURE = re.compile(r"(?P<wave>\w+?)_?WaveExport|(MP|AS3)DataExport")
_WFDB_NUMERICS = re.compile(r"(?P<record>.*\d)n\.(hea|csv|csv\.gz)")
"""MIMIC keeps the readings of the record `123` in `123n`."""


class Content(IntEnum):
    """What a file's name says that it holds. Of a recording's files, the lowest is opened."""

    PLETH = 0
    WAVES = 1
    OTHER_WAVE = 2
    READINGS = 3
    ONE_READING = 4
    SIDE = 5

    @property
    def is_readings(self) -> bool:
        return self in (Content.READINGS, Content.ONE_READING)


class Part(NamedTuple):
    """A file's place in a recording, as its name gives it."""

    recording: str
    """What is left of the name without the word that says what the file holds."""
    content: Content
    channel: str | None = None
    """The file's one channel, if the name gives it."""


def part_of(file: PurePath) -> Part | None:
    """Read a file's name. None if the name does not say what the file holds.

    >>> part_of(PurePath("bed_01_Numerics.csv"))[:2]
    ('bed_01', <Content.READINGS: 3>)
    """
    stem = stem_of_name(file)
    if not is_recording_name(file.name):
        return None
    if numerics := _WFDB_NUMERICS.fullmatch(file.name):
        return Part(f"{numerics['record']}.hea", Content.READINGS)
    if file.suffix == ".hea" and stem[-1:].isdecimal():
        return Part(file.name, Content.WAVES)
    if export := _VSCAPTURE.fullmatch(stem):
        wave = export["wave"] and (_part("", export["wave"]) or Part("", Content.OTHER_WAVE))
        return (wave or Part("", Content.READINGS))._replace(recording="Export")
    words = _words(file)
    for n, word in reversed(list(enumerate(words))):
        # A word such as "ii" or "150456" in a file's name is more likely a count than a channel.
        is_telling = word == "hr" or (len(word) > 2 and word[0].isalpha() and word != "iii")
        if is_telling and (part := _part("_".join(words[:n] + words[n + 1 :]), word)):
            return part
    return None


def as_waves(file: PurePath) -> Part:
    """The part of a file whose name does not say what it holds, if readings are named after it.

    >>> as_waves(PurePath("Night_raw.edf"))[:2]
    ('night', <Content.WAVES: 1>)
    """
    return Part("_".join(w for w in _words(file) if w not in ("raw", "data")), Content.WAVES)


def group_files(members: Collection[File], kind: str | None = None) -> dict[str, tuple[File, ...]]:
    """Sort the files of one folder into recordings. No file is opened.

    Args:
        members: The files. Leave out those that a WFDB header refers to.
        kind: The kind of verdict, which decides the file to open. For "trends" that is the file
            of readings. Without it, the file of waves is opened.

    Returns:
        Each recording's name, with the file to open and then its partners. A file that is in no
        recording is a side file.

    >>> names = ["a_Signals.csv", "a_Numerics.csv", "a_Breaths.csv", "b_Numerics.csv"]
    >>> {name: len(files) for name, files in group_files([*map(PurePath, names)]).items()}
    {'a_Signals': 2, 'b_Numerics': 1}
    """
    alike: defaultdict[str, dict[File, Part]] = defaultdict(dict)
    plain = []
    for member in sorted(members):
        if part := part_of(member):
            alike[part.recording][member] = part
        else:
            plain.append(member)
    lone_readings = {name for name, parts in alike.items() if _lacks_waves(_signals_of(parts))}
    groups: list[tuple[File, ...]] = []
    for member in plain:
        if (part := as_waves(member)).recording in lone_readings and is_recording_name(member.name):
            alike[part.recording][member] = part
        else:
            groups.append((member,))
    main = [*plain, *chain(*map(_signals_of, alike.values()))]
    stems = {"_".join(_words(file)) for file in main}
    for name, parts in alike.items():
        if signals := _signals_of(parts):
            groups += _as_recordings(signals, kind)
        elif not (name in stems or (main and name in _OF_THE_FOLDER)):
            groups += [(file,) for file in parts]  # They are beside no recording of their name.
    uses = Counter(stem_of_name(files[0]).casefold() for files in groups)
    return {
        stem if uses[(stem := stem_of_name(files[0])).casefold()] == 1 else files[0].name: files
        for files in sorted(groups)
    }


def _words(file: PurePath) -> list[str]:
    """The words of a file's name in lower case, without any sample rate."""
    stem = _CAMEL_ENDING.sub("_", _VITAL_SIGNS.sub("_vitals", stem_of_name(file)))
    return [word for word in _WORD.findall(stem.lower()) if not _RATE.fullmatch(word)]


def _lacks_waves(parts: dict[File, Part]) -> bool:
    """Whether files are plainly the readings of a recording whose waves are in another file.

    `night_temp.csv` may be a temporary copy of `night.csv`, and `night_trends.csv` its verdicts.
    """
    return bool(parts) and all(
        (part.content is Content.READINGS and TrendSample.kind not in _words(file))
        or part.channel == "spo2"
        for file, part in parts.items()
    )


def _part(recording: str, word: str) -> Part | None:
    plain = word.casefold()
    for pattern, content in (
        (_WAVES, Content.WAVES),
        (_READINGS, Content.READINGS),
        (_SIDE, Content.SIDE),
    ):
        if pattern.fullmatch(plain):
            return Part(recording, content)
    if not (channel := find_channel(word)):
        return None
    if channel == PLETH:
        return Part(recording, Content.PLETH, channel)
    if is_wave(channel) or channel in ARTERIAL:
        return Part(recording, Content.OTHER_WAVE, channel)
    return Part(recording, Content.ONE_READING, channel) if CHANNELS[channel].scale else None


def _signals_of(parts: dict[File, Part]) -> dict[File, Part]:
    return {file: part for file, part in parts.items() if part.content is not Content.SIDE}


def _as_recordings(parts: dict[File, Part], kind: str | None) -> list[tuple[File, ...]]:
    """Files of one name are one recording, unless two of them claim to hold the same."""
    contents = [part.content for part in parts.values()]
    has_two_pleths = Content.PLETH in contents and Content.WAVES in contents
    has_wave = not all(content.is_readings for content in contents)
    claims = [part for part in parts.values() if part.content != Content.OTHER_WAVE or part.channel]
    first = [file for file, part in parts.items() if _suits(part, kind)]
    if has_two_pleths or not (has_wave and first) or len(set(claims)) < len(claims):
        return [(file,) for file in parts]
    opened = min(first, key=lambda file: parts[file].content)
    return [(opened, *(file for file in parts if file != opened))]


def _suits(part: Part, kind: str | None) -> bool:
    """Whether a file may hold what this kind judges."""
    if part.content.is_readings or kind == TrendSample.kind:
        return part.content.is_readings and kind == TrendSample.kind
    if part.content is Content.WAVES or kind in (None, Alarm.kind):
        return True
    judged = Pulse.kind if kind == Window.kind else kind
    return part.channel is not None and kind_of(part.channel, MIN_WAVEFORM_FS) == judged
