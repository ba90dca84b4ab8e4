"""What the name of a file says about the recording in it."""

from os import PathLike
from pathlib import Path, PurePath

from pulsewarden.recordings.wfdb_records import files_named, header_bytes

_SUFFIXES = [".hea", ".edf", ".bdf", ".vital", ".xlsx", ".parquet", ".npy", ".npz", ".mat"]
_SUFFIXES += [".xlsm", ".pq", ".csv", ".csv.gz", ".tsv", ".tsv.gz", ".txt", ".txt.gz", ".log"]


def stem(path: str | PathLike[str]) -> str:
    """A recording's name, without its folder and the ending of its format."""
    return stem_of_name(header_of(Path(path)))


def stem_of_name(path: PurePath) -> str:
    """Like `stem`, without a look at the disk."""
    return (path.with_suffix("") if path.suffix.lower() == ".gz" else path).stem


def is_recording_name(name: str) -> bool:
    """Whether a file's name ends as those of recordings do."""
    return name.lower().removesuffix(".gz").endswith((*_SUFFIXES, ".dat", ".h5"))


def find_recording(folder: Path, name: str) -> Path | None:
    """The recording of this name in a folder, whatever its format."""
    suffixes = ["", *_SUFFIXES]
    paths = (folder / f"{name}{s}" for suffix in suffixes for s in (suffix, suffix.upper()))
    return next((path for path in paths if path.is_file()), None)


def header_of(path: Path) -> Path:
    """The WFDB header that `path` stands for, or else `path`."""
    if not path.is_file() and (header := Path(f"{path}.hea")).is_file():
        return header
    if path.suffix in {".dat", ".mat"} and (header := path.with_suffix(".hea")).is_file():
        # A MATLAB file may be a record's signal file, or a recording of its own.
        is_part = path.suffix == ".dat" or path.name in files_named(header_bytes(header))
        return header if is_part else path
    return path
