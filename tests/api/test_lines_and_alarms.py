"""A bed with all three waves and two alarms gives the same items by every way out."""

import csv
from datetime import datetime

import numpy as np
import pyarrow.dataset as ds
import pytest
import wfdb

from pulsewarden import Client, score
from pulsewarden.export import export
from pulsewarden.item_fields import fields_of
from pulsewarden.simulator import simulate
from pulsewarden.verdicts import KINDS
from tests.api.traffic import START, at, fault_of, metric, packet, path
from tests.support.service import Service, wait_until

BED, FS, LENGTH_S, FLUSH_S = "picu-7", 125, 90, (30, 33)
KPA_MMHG = 7.50062
HEART = simulate(LENGTH_S, 118, FS)
WAVES = {
    "pleth": HEART.samples,
    "ecg": HEART.ecg(FS),
    "abp": HEART.pressure(FS, 88, 46, flush=[FLUSH_S]).round(2),
}
MEASURED = {"pulses": "arrival_s", "windows": "rmssd_ms", "arterial": "systolic"}
"""For each kind, a measurement that this bed must have."""


def seconds(time):
    time = datetime.fromisoformat(time) if isinstance(time, str) else time
    return round((time - START).total_seconds(), 3)


def values(kind, item):
    """An item of the API or the archive, with its fields as `score` gives them."""
    given = {field: item[field.api_name] for field in fields_of(KINDS[kind])}
    return {f.name: v and seconds(v) if f.about.is_time else v for f, v in given.items()}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    flags = "--stale-after-s", 3, "--archive-after-s", 1, "--shards", 1
    with Service(tmp_path_factory.mktemp("lines"), *flags) as running:
        yield running


@pytest.fixture(scope="module")
def client(service):
    with Client(service.url) as opened:
        yield opened


@pytest.fixture(scope="module", autouse=True)
def live(service, client):
    """By kind, the items that the stream gave."""
    items = {kind: [] for kind in (*MEASURED, "alarms")}
    with client.stream(BED, list(items)) as stream:
        batch = [
            {"bed": BED, "channel": name, "start": at(s), "fs": FS, "patient": "p"}
            | {"samples": wave[s * FS : (s + 5) * FS].tolist()}
            for s in range(0, LENGTH_S, 5)
            for name, wave in WAVES.items()
        ]
        service.http.post("/v1/packets", json=batch).raise_for_status()
        for second in (70, 70, 71):  # sent, resent and updated
            client.send_alarm(BED, at(second), "asystole", id="a1", patient="p")
        client.send_alarm(BED, at(70), "low", channel="spo2", limit=88)
        while len(items["alarms"]) < 2 or any(
            not items[kind] or items[kind][-1]["end"] < at(LENGTH_S) for kind in MEASURED
        ):
            message = next(stream)
            items[message["kind"]] += message["items"]
    return items


def test_each_alarm_is_one_item_with_what_was_sent(service, client, live):
    stored = list(client.items(BED, "alarms", patient="p"))
    assert stored == live["alarms"]
    fields = "start", "type", "channel", "limit", "id", "finding", "verdict"
    assert [tuple(map(alarm.get, fields)) for alarm in stored] == [
        (at(70), "asystole", None, None, "a1", "contradicted", "artifact"),
        (at(70), "low", "spo2", 88, None, "uncertain", "no_data"),
    ]
    assert sorted(client.bed(BED)["channels"]) == sorted(WAVES)
    wait_until(lambda: metric(service, "alarms_total") == 2, "the metrics")
    assert metric(service, "alarms_total", type="asystole", finding="contradicted") == 1
    assert metric(service, "arterial_artifact_seconds_total", reason="flush") >= 3


@pytest.mark.parametrize("kind", MEASURED)
def test_measurements_are_the_same_offline_live_stored_and_archived(service, client, live, kind):
    streamed = [values(kind, item) for item in live[kind]]
    assert any(item[MEASURED[kind]] for item in streamed)
    offline = score(WAVES, FS, kind=kind)
    assert streamed == [{name: getattr(item, name) for name in streamed[0]} for item in offline]

    def archived():
        folder = service.data_dir / "archive" / "v1" / kind
        try:
            rows = ds.dataset([*map(str, folder.rglob("*.parquet"))]).to_table().to_pylist()
        except OSError:  # files are being merged
            return None
        return len(rows) == len(streamed) and sorted(rows, key=lambda row: row["start"])

    assert [values(kind, row) for row in wait_until(archived, "the archive")] == streamed
    assert list(client.items(BED, kind)) == live[kind]


def test_an_export_has_the_same_items_and_the_line_in_mmhg(client, live, tmp_path):
    export(client, tmp_path, bed=BED)
    for kind, items in live.items():
        rows = csv.DictReader((tmp_path / f"{kind}.csv").read_text().splitlines())
        for row, item in zip(rows, items, strict=True):
            expected = values(kind, item)
            assert {name: row[name] for name in expected} == {
                name: "" if value is None else str(value) for name, value in expected.items()
            }
    (header,) = tmp_path.glob("*.hea")
    record = wfdb.rdrecord(name := str(header.with_suffix("")), channel_names=["ABP"])
    assert record.units == ["mmHg"]
    np.testing.assert_array_equal(record.p_signal[:, 0], WAVES["abp"])
    assert "artifact flush" in wfdb.rdann(name, "arterial").aux_note
    assert not header.with_suffix(".alarms").exists()


@pytest.mark.parametrize("mask", [True, "typical"])
def test_a_mask_follows_the_lines_own_beats(client, live, mask):
    stretches = client.waveform(BED, "abp", start=at(0), mask=mask)
    masked = np.array([sample for each in stretches for sample in each["samples"]], float)
    beats, times_s = live["arterial"], np.arange(LENGTH_S * FS) / FS
    is_kept = np.array([b["verdict"] == "clean" if mask is True else b["typical"] for b in beats])
    covering = np.searchsorted([seconds(beat["start"]) for beat in beats], times_s + 1e-4) - 1
    np.testing.assert_array_equal(masked, np.where(is_kept[covering], WAVES["abp"], np.nan))
    assert np.nanmax(masked) < 100
    assert np.isfinite(masked).mean() > 0.7


def test_the_line_has_its_own_filter_and_its_own_quality(client, live):
    beats = live["arterial"]
    assert list(client.items(BED, "arterial", typical=True)) == [b for b in beats if b["typical"]]
    assert len(list(client.observations(BED, "arterial"))) == len(beats)
    (line,) = client.quality(BED, kind="arterial", start=at(0), end=at(LENGTH_S))
    flagged_s = sum(
        seconds(b["end"]) - seconds(b["start"]) for b in beats if b["verdict"] == "artifact"
    )
    assert line["artifact_share"] == pytest.approx(flagged_s / LENGTH_S, abs=2e-4)
    assert line["pulse_rate"] == pytest.approx(118, abs=3)
    assert client.ward_quality(BED, kind="arterial")[0]["end"] == at(LENGTH_S)


def test_a_pressures_unit_is_converted_or_refused(service, client, bed):
    def post(number, unit, samples):
        body = packet(number, channel="art", samples=samples * 640, unit=unit)
        return service.http.post(path(bed, "/packets"), json=body)

    assert fault_of(post(0, "mV", [10]), 422)["field"] == "unit"
    assert fault_of(post(0, "kPa", [1e308]), 422)["field"] == "samples[0]"
    assert [post(0, "kPa", [10]).status_code, post(1, "mmHg", [75]).status_code] == [202, 202]
    for number in range(2, 6):  # a bed's first packets are held until more follow
        post(number, None, [75])
    found = wait_until(lambda: len(s := client.waveform(bed, "art", start=at(0))) > 1 and s[:2])
    assert [each["samples"][0] for each in found] == [pytest.approx(10 * KPA_MMHG), 75]
