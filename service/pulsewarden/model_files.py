"""A model is one ONNX file, whose metadata says what it is for and where it comes from."""

import hashlib
import io
import json
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import onnxruntime
from numpy.typing import NDArray

import pulsewarden_models
from pulsewarden.errors import PulsewardenError

FORMAT_VERSION = 1
"""Of the metadata: `format_version`, `kind`, `name`, `input_version`, `threshold`, `provenance`,
and optionally `checksum`. Each output after the first has a key `threshold_<its name>`."""

_GRAPH_FIELD, _HAS_LENGTH = 7, 2


class ModelError(PulsewardenError):
    """A model file is missing, corrupt or made for something else."""


def find_model(name_or_path: str | Path) -> Path:
    """The file of a shipped model, or else the path given."""
    shipped = {path.stem: path for path in sorted(pulsewarden_models.FOLDER.glob("*.onnx"))}
    path = shipped.get(str(name_or_path), Path(name_or_path))
    if not path.is_file():
        raise ModelError(
            f"no model {str(name_or_path)!r}: give the path of an ONNX file, "
            f"or one of {', '.join(shipped)}"
        )
    return path


def graph_checksum(model: bytes) -> str:
    """Of the graph, with its weights, in a serialised model. Metadata may change without it.

    ONNX Runtime accepts damaged weights, and serving does without the `onnx` package, so this
    steps through the file's outermost Protocol Buffers fields itself.
    """
    file, digest = io.BytesIO(model), hashlib.sha256()

    def number() -> int:
        value = shift = 0
        for (byte,) in iter(lambda: file.read(1), b""):
            value, shift = value | (byte & 0x7F) << shift, shift + 7
            if byte < 0x80:
                break
        return value

    while file.tell() < len(model):
        tag, value = number(), number()
        content = file.read(min(value, len(model))) if tag & 7 == _HAS_LENGTH else b""
        if tag >> 3 == _GRAPH_FIELD:
            digest.update(content)
    return digest.hexdigest()


@dataclass(frozen=True)
class OnnxModel:
    name: str
    threshold: float
    """A probability from here up means artifact."""
    metadata: dict[str, str]
    session: onnxruntime.InferenceSession

    @classmethod
    def open(
        cls, name_or_path: str | Path, *, kind: str, input_version: int | Collection[int]
    ) -> Self:
        """Raises `ModelError` unless the file is a model of `kind` for such a version of inputs."""
        path = find_model(name_or_path)
        options = onnxruntime.SessionOptions()
        # Work is spread over processes; threads would only spin on models this small.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        try:
            content = path.read_bytes()
            session = onnxruntime.InferenceSession(
                content, options, providers=["CPUExecutionProvider"]
            )
        except OSError as error:
            raise ModelError(f"cannot read the model {path}: {error.strerror}") from error
        except Exception as error:  # ONNX Runtime's errors share no narrower base.
            raise ModelError(f"{path} is corrupt or not an ONNX model: {error}") from error
        metadata = dict(session.get_modelmeta().custom_metadata_map)
        versions = [input_version] if isinstance(input_version, int) else input_version
        needed = {
            "format_version": [str(FORMAT_VERSION)],
            "kind": [kind],
            "input_version": [str(version) for version in versions],
        }
        for key, values in needed.items():
            if key not in metadata:
                raise ModelError(f"{path} has no {key}: it was not made by pulsewarden-train")
            if metadata[key] not in values:
                raise ModelError(
                    f"{path} does not fit: its {key} is {metadata[key]!r}, "
                    f"and this release needs {' or '.join(map(repr, values))} here"
                )
        if "checksum" in metadata and metadata["checksum"] != graph_checksum(content):
            raise ModelError(f"{path} is corrupt: its checksum does not match its weights")
        try:
            name, threshold = metadata["name"], float(metadata["threshold"])
        except (KeyError, ValueError) as error:
            raise ModelError(f"{path} has no usable name and threshold") from error
        return cls(name, threshold, metadata, session)

    @property
    def input_version(self) -> int:
        return int(self.metadata["input_version"])

    @property
    def provenance(self) -> dict[str, Any]:
        """How it was made. `trained_on` lists the subjects."""
        return dict(json.loads(self.metadata.get("provenance", "{}")))

    def run(self, **inputs: NDArray[Any]) -> NDArray[Any]:
        """The first output."""
        return next(iter(self.outputs(**inputs).values()))

    def outputs(self, **inputs: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Every output, by name."""
        return dict(zip(self.output_names, self.session.run(None, inputs), strict=True))

    @cached_property
    def output_names(self) -> list[str]:
        return [output.name for output in self.session.get_outputs()]
