"""Writes a model file that the service accepts."""

import json
from collections.abc import Mapping
from pathlib import Path

import onnx

from pulsewarden.model_files import FORMAT_VERSION, graph_checksum


def save_model(
    proto: onnx.ModelProto,
    path: Path,
    *,
    kind: str,
    name: str,
    input_version: int,
    threshold: float,
    provenance: Mapping[str, object],
    other_thresholds: Mapping[str, float] | None = None,
) -> None:
    """Save `proto` with its metadata, keeping any other keys that it has.

    The file is written atomically, so a running service never reads half of a model.
    """
    # Exporters note stack traces here, which name the folders of the machine that ran them.
    graph = proto.graph
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info):
        part.ClearField("metadata_props")
        part.ClearField("doc_string")
    metadata = {entry.key: entry.value for entry in proto.metadata_props} | {
        "format_version": str(FORMAT_VERSION),
        "checksum": graph_checksum(proto.SerializeToString()),
        "kind": kind,
        "name": name,
        "input_version": str(input_version),
        "threshold": repr(float(threshold)),
        "provenance": json.dumps(provenance, sort_keys=True),
    }
    for output, limit in (other_thresholds or {}).items():
        metadata[f"threshold_{output}"] = repr(float(limit))
    onnx.helper.set_model_props(proto, metadata)
    onnx.checker.check_model(proto)
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f"{path.name}.part")
    unfinished.write_bytes(proto.SerializeToString())
    unfinished.replace(path)
