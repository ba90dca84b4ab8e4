"""Finds the recordings in the files, folders and archives that a user names."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath, PurePosixPath

from pulsewarden.batch.archives import Archive, is_archive_name, open_archive, without_ending
from pulsewarden.recordings import RecordingError, group_files
from pulsewarden.recordings.containers import format_of
from pulsewarden.recordings.file_names import header_of, is_recording_name, stem_of_name
from pulsewarden.recordings.grouping import File
from pulsewarden.recordings.joining import partners_of
from pulsewarden.recordings.source import naming
from pulsewarden.recordings.wfdb_records import files_named, header_bytes
from pulsewarden.scoring.alarm_table import RecordedAlarm
from pulsewarden.verdicts import KINDS

_ABOUT_THE_DATA = re.compile(r"(readme|licen[cs]e|(sha\d+|md5)sums)\b.*", re.IGNORECASE)
_MOST_NAMED = 5
_DATA_SET_INDEX = "records.csv"
_DATA_SET_TABLES = {
    f"{name}.csv" for name in ("records", "other_records", "labels", "peaks", *KINDS)
}


@dataclass(frozen=True)
class Recording:
    """One recording to score, which may consist of several files."""

    name: str
    """For messages, and for the column `file`."""
    place: PurePosixPath
    """The path of its results within the output folder, without an ending."""
    files: tuple[PurePath, ...]
    """The file to open, and then its partners and the files that they refer to."""
    archive: Archive | None = None
    """The archive that holds `files`. None if they are on disk."""
    alarms: tuple[RecordedAlarm, ...] = ()


@dataclass
class Catalogue:
    """Everything that was found under the paths that a user named."""

    kind: str | None = None
    """The kind of verdict, which decides which of a recording's files is opened."""
    recordings: list[Recording] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    """An error for each folder or archive that could not be listed completely."""
    passed_over: list[str] = field(default_factory=list)
    """Files that were ignored, because their names are those of side files or of no recording."""
    notes: list[str] = field(default_factory=list)
    """Whatever else the user should know of what will not be scored."""
    folders: list[Path] = field(default_factory=list)
    """The folders and archives that the user named."""
    several: bool = False
    """Whether the user named anything but a single recording. Its rows then name their file."""


def find_recordings(
    paths: Sequence[Path],
    out: Path | None = None,
    kind: str | None = None,
    alarms: Path | None = None,
) -> Catalogue:
    """List recordings in the order of `paths`, and by name within a folder.

    The folder `out` and the table `alarms` are skipped.
    """
    catalogue = Catalogue(kind)
    # A WFDB record may be named twice, as `a.dat` and `a.hea`. It is scored once, under its
    # header's name if that was given.
    given = {_or_header(path): path for path in paths}
    given |= {path: path for path in paths if path in given}
    table = alarms and os.path.realpath(alarms)
    given = {path: name for path, name in given.items() if os.path.realpath(path) != table}
    if not given:
        catalogue.errors.append(f"{alarms} is the table of alarms: name the recordings too")
    archives: dict[Path, Archive | None] = {}
    for path in given:
        try:
            archives[path] = _archive_at(path)
        except RecordingError as error:
            catalogue.errors.append(str(error))
    catalogue.folders = [path for path in archives if archives[path] or os.path.isdir(path)]
    places = _places_of_folders(catalogue.folders)
    catalogue.several = bool(catalogue.folders) or len(given) > 1
    groups = _by_folder((p for p in archives if p not in places and os.path.isfile(p)), kind)
    opened, grouped = {files[0] for files in groups}, {file for files in groups for file in files}
    for path, archive in archives.items():
        before = len(catalogue.recordings), len(catalogue.errors)
        if archive:
            _add_archive(catalogue, archive, places[path])
        elif path in places:
            _add_folder(catalogue, path, places[path], out)
        elif os.path.isfile(path) and path not in opened:  # a partner, or a side file
            catalogue.passed_over += [_printable(path)] * (path not in grouped)
            continue
        else:
            place = PurePosixPath(stem_of_name(path))
            files = _files_of([path, *partners_of(path)], header_bytes)
            catalogue.recordings.append(Recording(_printable(given[path]), place, files))
        if before == (len(catalogue.recordings), len(catalogue.errors)):
            catalogue.errors.append(f"{path}: holds no recording")
    catalogue.recordings = [
        each
        for each in catalogue.recordings
        if not table or each.archive or os.path.realpath(each.files[0]) != table
    ]
    return catalogue


def listing(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)


def _or_header(path: Path) -> Path:
    with suppress(OSError):  # The reader names the cause.
        return path if path.is_dir() else header_of(path)
    return path


def _archive_at(path: Path) -> Archive | None:
    if not os.path.isfile(path):
        return None
    with naming(path):
        archive = open_archive(path)
        if not archive and is_archive_name(path.name) and not _is_recording(path):
            raise RecordingError("is damaged, cut short or not the archive that its name says")
        return archive


def _is_recording(path: Path) -> bool:
    """Whether a file that is named as an archive is in truth in a format of recordings."""
    with suppress(Exception):
        return format_of(path) != path.suffix.lower()
    return False


def _places_of_folders(folders: list[Path]) -> dict[Path, PurePosixPath]:
    """One folder's results go straight into the output folder, and several each get their own."""
    if len(folders) < 2:
        return dict.fromkeys(folders, PurePosixPath())
    whole = {folder: Path(os.path.abspath(folder)) for folder in folders}
    places = {folder: PurePosixPath(without_ending(path.name)) for folder, path in whole.items()}
    if len({str(place).casefold() for place in places.values()}) == len(places):
        return places
    common = os.path.commonpath([path.parent for path in whole.values()])
    return {folder: PurePosixPath(path.relative_to(common)) for folder, path in whole.items()}


def _add_folder(catalogue: Catalogue, root: Path, place: PurePosixPath, out: Path | None) -> None:
    def header(member: PurePath) -> bytes | None:
        return header_bytes(root / member)

    members = list(_walk(catalogue, root, out))
    packed = [member for member in members if is_archive_name(member.name)]
    loose = [member for member in members if not is_archive_name(member.name)]
    for each in _group(catalogue, root, place, loose, header):
        catalogue.recordings.append(replace(each, files=tuple(root / f for f in each.files)))
    # The results of `a.zip` go in the folder `a`, unless a folder or another archive has that name.
    taken = Counter(str(member.with_name(without_ending(member.name))) for member in packed)
    for member in packed:
        short = member.with_name(without_ending(member.name))
        is_free = taken[str(short)] == 1 and not os.path.isdir(root / short)
        try:
            if archive := _archive_at(root / member):
                _add_archive(catalogue, archive, place / (short if is_free else member))
            else:
                catalogue.passed_over.append(_printable(root / member))
        except RecordingError as error:
            catalogue.errors.append(str(error))


def _walk(catalogue: Catalogue, root: Path, out: Path | None) -> Iterator[PurePosixPath]:
    def note(error: OSError) -> None:
        catalogue.errors.append(f"{error.filename}: {error.strerror}")

    seen = {os.path.realpath(out)} if out else set()
    for folder, inner, names in os.walk(root, onerror=note, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:  # the results, or a link that leads back
            inner.clear()
            continue
        seen.add(real)
        inner[:] = sorted(name for name in inner if not _is_hidden(name))
        within = PurePosixPath(Path(folder).relative_to(root))
        yield from (within / name for name in sorted(names) if not _is_hidden(name))


def _add_archive(catalogue: Catalogue, archive: Archive, place: PurePosixPath) -> None:
    if archive.damage:
        catalogue.errors.append(f"{archive.path}: {archive.damage}")
    members = []
    for member in archive.members:
        if ".." in member.parts:
            catalogue.errors.append(f"{archive.path}: {str(member)!r} points outside the archive")
        elif is_archive_name(member.name) and not _is_hidden(member.name):
            catalogue.errors.append(
                f"{_printable(archive.path / member)}: is an archive in an archive: unpack the "
                "outer one"
            )
        elif member.name and not any(map(_is_hidden, member.parts)):
            members.append(member)
    for each in _group(catalogue, archive.path, place, members, archive.headers.get):
        files = tuple(file for file in each.files if file in archive.members)
        catalogue.recordings.append(replace(each, files=files, archive=archive))


def _group(
    catalogue: Catalogue,
    root: Path,
    place: PurePosixPath,
    members: Collection[PurePosixPath],
    header: Callable[..., bytes | None],
) -> Iterator[Recording]:
    """The recordings among the files of a folder or archive. A WFDB record counts once."""
    records = {m: _files_of([m], header) for m in members if m.suffix == ".hea"}
    parts = {part for files in records.values() for part in files[1:]}
    data_sets = {member.parent for member in members if member.name == _DATA_SET_INDEX}
    found = []
    for member in sorted(set(members) - parts):
        if member.suffix == ".dat" and member.with_suffix(".hea") in records:
            continue  # its header is too damaged to name it
        is_table = member.parent in data_sets and member.name in _DATA_SET_TABLES
        if is_table or _ABOUT_THE_DATA.fullmatch(member.name) or not is_recording_name(member.name):
            catalogue.passed_over.append(_printable(root / member))
        else:
            found.append(member)
    groups = _by_folder(found, catalogue.kind)
    side_files = set(found) - {file for files in groups for file in files}
    catalogue.passed_over += [_printable(root / member) for member in sorted(side_files)]
    for files, name in groups.items():
        own_place = place / files[0].parent / name
        yield Recording(_printable(root / files[0]), own_place, _files_of(files, header))


def _by_folder(files: Iterable[File], kind: str | None) -> dict[tuple[File, ...], str]:
    """The files of each recording, with the one to open first, and the recording's name."""
    folders: dict[PurePath, list[File]] = defaultdict(list)
    for file in files:
        folders[file.parent].append(file)
    groups = (group for own in folders.values() for group in group_files(own, kind).items())
    return dict(sorted((files, name) for name, files in groups))


def _files_of(
    paths: Sequence[PurePath], header: Callable[..., bytes | None]
) -> tuple[PurePath, ...]:
    """These files, and for each WFDB header its signal files, its segments and theirs."""

    def named(file: PurePath) -> list[PurePath]:
        content = header(file) if file.suffix == ".hea" else None
        return [file.with_name(name) for name in files_named(content or b"")]

    direct = [part for path in paths for part in named(path)]
    return tuple(
        dict.fromkeys([*paths, *direct, *(part for each in direct for part in named(each))])
    )


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _printable(path: PurePath) -> str:
    """A name need not be UTF-8, but a table must be."""
    return os.fsencode(path).decode(errors="backslashreplace")
