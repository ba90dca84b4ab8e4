import numpy as np
import pytest
from typer.testing import CliRunner

from pulsewarden.api.payloads.times import format_time
from pulsewarden.cli.labels import command
from pulsewarden.errors import PulsewardenError
from pulsewarden.labelling.files import START_US
from pulsewarden.simulator import simulate
from pulsewarden_training.datasets import DataSet
from tests.api.traffic import bearer, fault_of, path
from tests.support.service import Service, wait_until


def labels(*arguments, **options):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False, **options)


def test_recordings_are_loaded_labelled_exported_and_erased(tmp_path):
    patient = simulate(60, fs=125)
    both = np.c_[patient.ecg(125), patient.samples]
    np.savetxt(tmp_path / "one.csv", both, delimiter=",", header="II,PLETH", comments="")
    np.savetxt(tmp_path / "two.csv", patient.samples, header="PLETH", comments="")
    (tmp_path / "records.csv").write_text("record,subject\none,mrn-1\ntwo,mrn-1\n")
    files = tmp_path / "one.csv", tmp_path / "two.csv"

    with Service(tmp_path / "service") as service:
        load = ("load", *files, "--fs", 125, "--url", service.url)
        assert "60 s of PLETH and II are now the bed 'one'" in labels(*load).stderr
        assert labels(*load).stderr.count("skipped") == 2
        wait_until(
            lambda: not any(b["unscored_s"] for b in service.http.get("/v1/beds").json()["items"])
        )
        assert {o["bed"] for o in service.http.get("/v1/labels/queue").json()["items"]} == {
            "one",
            "two",
        }
        start, end = (format_time(START_US / 1e6 + offset_s) for offset_s in (28, 32))
        labeller, reader = service.add_key("label", "Ada"), service.add_key("read")

        def post(bed, key, **fields):
            body = {"start": start, "end": end, "label": "clean", **fields}
            return service.http.post(path(bed, "/labels"), json=body, headers=bearer(key))

        fault_of(post("one", reader), 403)
        assert fault_of(post("one", labeller, author="Bo"), 403)["field"] == "author"
        assert post("one", labeller).status_code == post("two", labeller).status_code == 201

    store = ("--data-dir", service.data_dir)
    assert "nothing is labelled artifact" in labels("export", tmp_path / "set", *store).stderr
    data = DataSet.open(tmp_path / "set")
    assert len({record.subject for record in data.records}) == 1
    assert sorted(len(data.signals(record)) for record in data.records) == [1, 2]
    for record in data.records:
        np.testing.assert_array_equal(data.pleth(record).samples, patient.samples)
        assert data.labels(record) == [(28, 32, False, "Ada")]

    assert labels("erase", "one", *store, input="n\n").exit_code == 1
    assert "erased: 1" in labels("erase", "one", "--yes", *store).stderr
    with pytest.raises(PulsewardenError, match="has no labels"):
        labels("erase", "one", "--yes", *store)


def test_two_files_cannot_share_a_bed():
    with pytest.raises(PulsewardenError, match="2 of the files would be the bed 'a'"):
        labels("load", "x/a.csv", "y/a.edf")
