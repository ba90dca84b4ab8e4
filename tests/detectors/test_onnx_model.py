import onnx
import pytest

from pulsewarden.detectors.pulses import load
from pulsewarden.model_files import ModelError, find_model
from pulsewarden_models import FOLDER


def altered(tmp_path, source="knn", **changes):
    proto = onnx.load(find_model(source))
    metadata = {entry.key: entry.value for entry in proto.metadata_props} | changes
    onnx.helper.set_model_props(proto, {k: v for k, v in metadata.items() if v is not None})
    onnx.save(proto, tmp_path / "model.onnx")
    return str(tmp_path / "model.onnx")


def test_a_model_is_known_by_the_name_in_its_file(tmp_path):
    assert load(altered(tmp_path, name="ward 7")).model_name == "ward 7"


def test_a_missing_model_lists_the_shipped_ones():
    with pytest.raises(ModelError, match=r"no model 'transfomer'.*knn.*transformer"):
        load("transfomer")


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_file_cut_short_is_corrupt(tmp_path, kept):
    data = find_model("transformer").read_bytes()
    (tmp_path / "cut.onnx").write_bytes(data[: int(kept * len(data))])
    with pytest.raises(ModelError, match=r"cut\.onnx is corrupt"):
        load(str(tmp_path / "cut.onnx"))


def test_damage_to_the_weights_is_noticed(tmp_path):
    data = bytearray(find_model("knn").read_bytes())
    data[len(data) // 2] ^= 1
    (tmp_path / "flipped.onnx").write_bytes(data)
    with pytest.raises(ModelError, match="is corrupt: its checksum"):
        load(str(tmp_path / "flipped.onnx"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"input_version": "99"}, "input_version is '99'"),
        ({"format_version": "2"}, "format_version is '2'"),
        ({"format_version": None}, "not made by pulsewarden-train"),
        ({"kind": "ecg"}, "kind is 'ecg'"),
        ({"threshold": "high"}, "no usable name and threshold"),
        ({"threshold": "nan"}, "not between 0 and 1"),
        ({"source": "ecg", "kind": "pulses", "input_version": "1"}, "does not take"),
    ],
)
def test_a_model_made_for_something_else_is_refused(tmp_path, changes, message):
    with pytest.raises(ModelError, match=message):
        load(altered(tmp_path, **changes))


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.onnx")), ids=lambda path: path.stem)
def test_each_shipped_model_has_a_card(path):
    assert "not a certified medical device" in " ".join(path.with_suffix(".md").read_text().split())
