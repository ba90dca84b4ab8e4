"""Reads the variables of a MATLAB file. A structure's fields are named as in `signal.pleth.y`."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pulsewarden.recordings.limits import check_unpacked
from pulsewarden.recordings.signal import RecordingError
from pulsewarden.recordings.source import import_extra

Arrays: TypeAlias = dict[str, np.ndarray]

_HEADER_BYTES = 128
_COMPRESSED = 15
"""The type miCOMPRESSED, in MathWorks' "MAT-File Format"."""
_INTERVAL_UNITS_S = {"ms": 1e-3, "msec": 1e-3, "s": 1.0, "sec": 1.0}


def load_matlab(path: Path) -> Arrays:
    """The file's arrays of real numbers. Its text variables are used only to name their columns."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    is_hdf5 = header.startswith((b"MATLAB 7.3", b"\x89HDF"))
    found = dict(_hdf5_variables(path) if is_hdf5 else _variables(path, header))
    texts = {name: a.ravel().tolist() for name, a in found.items() if a.dtype.kind == "U"}
    arrays = {name: a for name, a in found.items() if a.dtype.kind in "fiu" and a.size}
    if {"data", "datastart", "dataend", "samplerate"} <= arrays.keys():
        return _labchart(arrays, texts.get("titles", []))
    if "isi" in arrays and (unit_s := _INTERVAL_UNITS_S.get("".join(texts.get("isi_units", [])))):
        arrays["fs"] = 1 / (unit_s * arrays.pop("isi"))  # as Biopac's AcqKnowledge has it
    labels = [label.strip() for label in texts.get("labels", [])]
    if "data" in arrays and len(set(labels)) == len(labels) in np.atleast_2d(arrays["data"]).shape:
        data = np.atleast_2d(arrays.pop("data"))
        arrays |= zip(labels, data if len(data) == len(labels) else data.T, strict=True)
    # Three dimensions are a spectrogram or the like, saved beside the signal.
    return {name: array for name, array in arrays.items() if np.squeeze(array).ndim <= 2}


def _labchart(arrays: Arrays, titles: list[str]) -> Arrays:
    """LabChart puts each block of each channel into one vector, end to end."""
    starts, ends, rates = (
        arrays[name].reshape(len(titles), -1) for name in ("datastart", "dataend", "samplerate")
    )
    channels = {}
    for (channel, block), start in np.ndenumerate(starts):
        if start > 0:
            name = titles[channel].strip() + f" block {block + 1}" * (starts.shape[1] > 1)
            channels[name] = arrays["data"].ravel()[int(start) - 1 : int(ends[channel, block])]
            channels[f"{name}.fs"] = np.array(rates[channel, block])
    return channels


def _variables(path: Path, header: bytes) -> Iterator[tuple[str, np.ndarray]]:
    from scipy.io import loadmat

    if header.startswith(b"MATLAB"):
        order = "<" if header.endswith(b"IM") else ">"
        check_unpacked(_unpacked_bytes(path, order), path.stat().st_size)
    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(str(path), appendmat=False, simplify_cells=True)
    if "__function_workspace__" in variables and not any(
        isinstance(value, dict) or np.asarray(value).dtype.kind in "fiu"
        for name, value in variables.items()
        if not name.startswith("__")
    ):
        raise RecordingError("holds only objects, such as a table: save its columns as vectors")
    for name, value in variables.items():
        if not name.startswith("__"):
            yield from _flatten(name, value)


def _unpacked_bytes(path: Path, order: str) -> int:
    """Sum the variables' uncompressed sizes. Each states its size in its first bytes."""
    total = 0
    with path.open("rb") as file:
        file.seek(_HEADER_BYTES)
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(min(size, 1024)), 8)
                _, size = struct.unpack(f"{order}II", tag)
            if not size:
                break
            total += size
            file.seek(end)
    return total


def _flatten(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _flatten(f"{name}.{field}", inner)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind == "O"):
        cells = value if isinstance(value, list) else value.ravel().tolist()
        if all(isinstance(cell, str) for cell in cells):
            yield name, np.array(cells, dtype=str)
        else:
            for number, cell in enumerate(cells, start=1):
                yield from _flatten(f"{name} {number}", cell)
    else:
        yield name, np.asarray(value)


def _hdf5_variables(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    h5py = import_extra("h5py", "MATLAB 7.3 files")
    datasets = {}

    def note(name: str, node: Any) -> None:
        # "#refs#" holds what cell arrays point to. Samples kept in other files are never followed.
        is_dataset = isinstance(node, h5py.Dataset) and node.dtype.kind in "fiu"
        if is_dataset and not (name.startswith("#") or node.external or node.is_virtual):
            datasets[name.replace("/", ".")] = node

    with h5py.File(path, "r") as file:
        file.visititems(note)
        check_unpacked(sum(node.nbytes for node in datasets.values()), path.stat().st_size)
        for name, node in datasets.items():
            if node.attrs.get("MATLAB_empty") or node.attrs.get("MATLAB_object_decode"):
                continue
            array = np.asarray(node[()]).T  # MATLAB stores by columns.
            if node.attrs.get("MATLAB_class") == b"char":
                array = np.array(["".join(map(chr, row)) for row in np.atleast_2d(array)])
            yield name, array
