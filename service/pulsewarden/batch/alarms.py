"""Gives each recording in a catalogue its own rows of the table of alarms."""

import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path, PurePath

from pulsewarden.batch.catalogue import Catalogue, Recording, listing
from pulsewarden.recordings import find_recording
from pulsewarden.recordings.file_names import stem_of_name
from pulsewarden.recordings.grouping import part_of
from pulsewarden.scoring.alarm_table import AlarmTable, RecordedAlarm


def share_out(table: AlarmTable, catalogue: Catalogue) -> None:
    """Put each record's alarms on its recording. A record with none, or several, is an error.

    One table may serve a whole folder, of which only some files are scored. So a record whose file
    lies beside a named file, but was not named itself, is only noted.
    """
    places: dict[str, list[int]] = defaultdict(list)
    for index, recording in enumerate(catalogue.recordings):
        for name in _names_of(recording):
            places[name].append(index)
    folders = {Path(each.files[0]).parent for each in catalogue.recordings if not each.archive}
    own: dict[int, list[RecordedAlarm]] = defaultdict(list)
    absent, not_named = [], []
    for record, alarms in table.items():
        found = places.get(record.replace("\\", "/"), [])
        if len(found) == 1:
            own[found[0]] += alarms
        elif found:
            first, second = (catalogue.recordings[index].name for index in found[:2])
            catalogue.errors.append(
                f"{alarms[0].where}: the record {record!r} could be {first} or {second}. Write "
                "it with its folder or its ending"
            )
        elif not catalogue.folders and any(_holds(folder, record) for folder in folders):
            not_named.append(record)
        else:
            absent.append(record)
    catalogue.recordings = [
        replace(each, alarms=tuple(own[index])) for index, each in enumerate(catalogue.recordings)
    ]
    if not_named:
        catalogue.notes.append(
            f"left out the alarms of {len(not_named):,} whose files were not named: "
            + listing(not_named)
        )
    if absent:
        catalogue.errors.append(
            f"{table[absent[0]][0].where}: no file was given for the record"
            f"{'s' * (len(absent) > 1)} {listing([repr(each) for each in absent])}. A record is "
            "a file's name without its ending"
        )


def _names_of(recording: Recording) -> set[str]:
    """Its name with or without its ending, and with any number of the folders above it."""
    path = PurePath(recording.name)
    names = {recording.place.name, path.name, *map(stem_of_name, (path, recording.files[0]))}
    if len(recording.files) > 1 and (part := part_of(recording.files[0])) and part.recording:
        names.add(part.recording)  # `bed_01`, for `bed_01_Signals.csv` and `bed_01_Numerics.csv`
    above = path.parent.parts
    return {"/".join([*above[n:], name]) for name in names for n in range(len(above) + 1)}


def _holds(folder: Path, record: str) -> bool:
    try:
        return os.sep not in record and find_recording(folder, record) is not None
    except OSError:  # as for a name that is too long
        return False
