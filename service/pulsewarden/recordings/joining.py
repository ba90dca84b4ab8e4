"""Reads a recording's other files onto the time axis of the file that was opened."""

import os
import re
from dataclasses import replace
from datetime import UTC
from pathlib import Path

from pulsewarden.recordings.channels import is_anonymous, name_lines, service_channels
from pulsewarden.recordings.fitting import Wants, takes_trends
from pulsewarden.recordings.grouping import as_waves, group_files, part_of
from pulsewarden.recordings.opening import load, opened
from pulsewarden.recordings.rates import shifted
from pulsewarden.recordings.signal import RecordingError, Signal
from pulsewarden.recordings.source import Request
from pulsewarden.recordings.tables.binary import ColumnsGrid
from pulsewarden.recordings.tables.layout import EPOCH_S

_MOST_APART_S = 600.0
"""If only one file states its zone, the starts must be this close, or the zones may differ."""
_SAME_LENGTH_S = 5.0
_ADVICE = re.compile(r"[.:] [^.:]*--.*")
"""The end of a message that suggests a flag. A flag would apply to the opened file instead."""


def read_partners(
    recording: Path | ColumnsGrid, request: Request, own: list[Signal], wants: Wants
) -> tuple[list[Signal], list[str]]:
    """The signals of the recording's other files, and a warning for each file that is not read.

    Args:
        recording: The file that was opened.
        request: How that file was read.
        own: Its signals. An arterial line among them may be renamed to match the other files.
        wants: Which channels the caller can use. Files of readings are skipped if it takes none.
    """
    notes = []
    found: list[Signal] = []
    plain = replace(request, fs=None, time_column=None)  # These two describe one file only.
    for file in partners_of(recording) if isinstance(recording, Path) else []:
        part = part_of(file) or as_waves(file)
        if part.content.is_readings and not takes_trends(wants):
            continue
        try:
            with opened(file, plain) as source:
                names = dict(enumerate(service_channels(source.names)))
                if part.channel and len(names) == 1 and is_anonymous(names[0]):
                    names = {0: part.channel}
                signals = load(source, names, plain)
            found += _aligned(signals, own, is_named=bool(part.recording))
        except RecordingError as error:
            cause = _ADVICE.sub("", str(error).removeprefix(f"{file}: "))
            notes.append(f"{file.name} is not read with this file: {cause}")
    every = [*own, *found]
    taken: set[str] = set()
    named = name_lines([each.name for each in every], [each.channel for each in every])
    for signal, channel in zip(every, named, strict=True):
        # If two files hold the same channel, the later one is a second sensor.
        numbered = (f"{channel}_{number}" for number in range(2, len(every) + 2))
        signal.channel = next(name for name in (channel, *numbered) if name not in taken)
        taken.add(signal.channel)
    return found, notes


def partners_of(path: Path) -> list[Path]:
    """The files beside this one that have the name of the same recording."""
    own = part_of(path) or as_waves(path)
    if own.recording.endswith(".hea"):  # A folder of WFDB records is too large to list each time.
        record = own.recording.removesuffix(".hea")
        names = [record + ending for ending in (".hea", "n.hea", "n.csv", "n.csv.gz")]
    else:
        try:
            names = os.listdir(path.parent)  # noqa: PTH208 (a Path for each of many files is slow)
        except OSError:
            return []
        for word in own.recording.lower().split("_"):
            names = [name for name in names if word in name.lower()]
    files = [path.with_name(name) for name in names if not name.startswith(".")]
    # A WFDB signal file has the name of its header, and is no recording itself.
    files = [f for f in files if f.suffix != ".dat" and f.is_file()]
    group = next((group for group in group_files(files).values() if path in group), ())
    return [file for file in group if file != path]


def _aligned(partner: list[Signal], own: list[Signal], *, is_named: bool) -> list[Signal]:
    """Count a partner's signals from the start of the `own` file. What comes earlier is cut off.

    Args:
        partner: The signals of the other file.
        own: The signals of the file that was opened.
        is_named: Whether the files' names share more than a folder, as `b1_ppg` and `b1_hr` do.

    Raises:
        RecordingError: The two files are not shown to be of the same time and the same patient.
    """
    theirs, ours = partner[0], own[0]
    if len({each.subject.casefold() for each in (theirs, ours) if each.subject}) > 1:
        raise RecordingError("it names another patient or record")
    their_s, our_s = (max(signal.duration_s for signal in file) for file in (partner, own))
    their_start_s, our_start_s = _start_s(theirs), _start_s(ours)
    offset_s = their_start_s - our_start_s
    if (their_start_s > EPOCH_S[0]) != (our_start_s > EPOCH_S[0]):
        slack_s = _SAME_LENGTH_S + max(1 / signal.fs for signal in (*partner, *own))
        if min(their_start_s, our_start_s) > slack_s or abs(their_s - our_s) > slack_s:
            raise RecordingError("only one of them has dates, so their times cannot be matched")
        offset_s = min(their_start_s, our_start_s) * (1 if offset_s < 0 else -1)
    elif _is_zoned(theirs) != _is_zoned(ours) and abs(offset_s) > _MOST_APART_S:
        raise RecordingError("only one of them states its time zone")
    if not -their_s < offset_s < our_s:
        raise RecordingError("their times do not overlap")
    overlap_s = min(our_s, offset_s + their_s) - max(offset_s, 0)
    if not is_named and our_start_s < EPOCH_S[0] and overlap_s < max(their_s, our_s) / 2:
        raise RecordingError("neither their names, their dates nor their lengths agree")
    return [replace(shifted(signal, offset_s), start=ours.start) for signal in partner]


def _start_s(signal: Signal) -> float:
    if not (start := signal.start):
        return signal.clock_s
    return start.replace(tzinfo=start.tzinfo or UTC).timestamp()


def _is_zoned(signal: Signal) -> bool:
    return bool(signal.start and signal.start.tzinfo)
