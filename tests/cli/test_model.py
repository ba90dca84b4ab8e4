import itertools
import json

import onnx
import pytest
from typer.testing import CliRunner

from pulsewarden.cli import model
from pulsewarden.model_files import find_model
from tests.faults.clients import Gateway, read_all
from tests.support.service import Service, wait_until


@pytest.mark.parametrize(("finding", "warned"), [("no_better", True), ("better", False)])
def test_switching_to_a_model_that_adapt_did_not_find_better_is_warned_of(
    tmp_path, monkeypatch, finding, warned
):
    proto = onnx.load(find_model("knn"))
    provenance = next(entry for entry in proto.metadata_props if entry.key == "provenance")
    provenance.value = json.dumps({"finding": finding, "reason": "It is worse on misses."})
    onnx.save(proto, tuned := tmp_path / "tuned.onnx")
    monkeypatch.setattr(model, "on_store", lambda *_: None)
    done = CliRunner().invoke(model.command, ["use", str(tuned)])
    assert done.exit_code == 0
    assert ("It is worse on misses." in done.output) == warned


def test_a_running_service_switches_to_a_file_and_back_without_losing_a_pulse(tmp_path):
    proto = onnx.load(find_model("knn"))
    next(entry for entry in proto.metadata_props if entry.key == "name").value = "ward-7"
    onnx.save(proto, tuned := tmp_path / "tuned.onnx")
    (broken := tmp_path / "broken.onnx").write_bytes(b"not a model")

    with (
        Service(tmp_path, "--model", "knn", "--lease-s", 2) as service,
        Gateway(service.url, beds=1, seed=0) as gateway,
    ):

        def models_so_far(count):
            rows = read_all(service.http, "bed-0", "pulses") if gateway.rounds else []
            assert [row[0] for row in rows[1:]] == [row[1] for row in rows[:-1]]
            models = [name for name, _ in itertools.groupby(row[6] for row in rows)]
            return len(models) >= count and models

        wait_until(lambda: models_so_far(1))
        with pytest.raises(RuntimeError, match="not an ONNX model"):
            service.run("model", "use", broken)
        assert "Worker serve: pulses: ward-7" in service.run("model", "use", tuned)
        tuned.unlink()
        wait_until(lambda: models_so_far(2))
        assert "Worker serve: pulses: knn" in service.run("model", "back")
        assert wait_until(lambda: models_so_far(3)) == ["knn", "ward-7", "knn"]
