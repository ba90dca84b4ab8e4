"""ECG, coherence and trends through a real `serve`, against `score --kind`."""

import csv
import io
from datetime import UTC, datetime

import numpy as np
import typer
from typer.testing import CliRunner

from pulsewarden import Client
from pulsewarden.cli.score import command
from pulsewarden.engine import cut_packets
from pulsewarden.simulator import simulate
from tests.api.traffic import metric
from tests.support.service import Service, wait_until

START = datetime(2020, 1, 1, 8, tzinfo=UTC)


def recordings():
    """For each kind, a rate and channels with a fault in them. All end at the same time."""
    rng, patient = np.random.default_rng(0), simulate(60, fs=100)
    lead = patient.ecg(250)
    shaken = lead + np.repeat([0, 0, 1, 0, 0, 0], 2500) * rng.normal(size=15000).round(3)
    red, infra_red = patient.light()
    red[4000:5000] = red[3988:4988].copy()
    pressures = np.array([[36], [18], [25]]) + rng.normal(0, 0.5, (3, 40))
    pressures[:, 20:22] += 70
    pressures[:2, 30] = 0
    return {
        "ecg": (250, {"ecg_ii": lead, "ecg_v": shaken}),
        "coherence": (100, {"red": red, "ir": infra_red}),
        "trends": (1 / 60, dict(zip(("pap_sys", "pap_dia", "pap_mean"), pressures, strict=True))),
    }


def begins_s(fs, channels):
    return START.timestamp() - round(len(next(iter(channels.values()))) / fs)


def scored(folder, kind, fs, channels):
    path = folder / f"{kind}.csv"
    table = np.column_stack(list(channels.values()))
    table = np.column_stack([np.arange(len(table)) / fs, table])
    np.savetxt(path, table, "%.17g", ",", header=",".join(["time_s", *channels]), comments="")
    app = typer.Typer()
    app.command()(command)
    printed = CliRunner().invoke(app, [str(path), "--kind", kind], catch_exceptions=False).stdout
    return [
        comparable(row, float(row.pop("start_s")), float(row.pop("end_s")))
        for row in csv.DictReader(io.StringIO(printed))
    ]


def served(item, origin_s):
    fields = {key: item[key] for key in item.keys() - {"stay", "backfilled"}}
    times_s = [datetime.fromisoformat(fields.pop(key)).timestamp() for key in ("start", "end")]
    return comparable(fields, *(time_s - origin_s for time_s in times_s))


def comparable(fields, start_s, end_s):
    numbers = {"p_artifact", "value", "repaired"}
    known = {key: value for key, value in fields.items() if value not in (None, "")}
    same = {key: round(float(v), 3) if key in numbers else str(v) for key, v in known.items()}
    return round(start_s, 3), round(end_s, 3), sorted(same.items())


def test_rest_the_websocket_and_score_agree(tmp_path):
    kinds = recordings()
    packets = [
        packet
        for fs, channels in kinds.values()
        for name, samples in channels.items()
        for packet in cut_packets("7", samples, fs, round(begins_s(fs, channels) * 1e6), 5, name)
    ]
    expected = {kind: scored(tmp_path, kind, *recording) for kind, recording in kinds.items()}
    assert [len(rows) for rows in expected.values()] == [6, 6, 120]
    # The last four samples of a trend wait for minutes, in case more come.
    expected["trends"] = expected["trends"][:-12]

    with Service(tmp_path / "service") as service, Client(service.url) as client:
        streamed = {kind: [] for kind in kinds}
        with client.stream("7", list(kinds)) as stream:
            for packet in sorted(packets, key=lambda packet: packet.end_us):
                client.send_packets([packet])
            while any(len(streamed[kind]) < len(expected[kind]) for kind in kinds):
                message = next(stream)
                streamed[message["kind"]] += message["items"]

        for kind, recording in kinds.items():
            origin_s = begins_s(*recording)
            for items in (streamed[kind], client.items("7", kind)):
                assert sorted(served(item, origin_s) for item in items) == sorted(expected[kind])
            faults = sum(item["verdict"] == "artifact" for item in streamed[kind])
            assert faults == (6 if kind == "trends" else 1)
            wait_until(
                lambda kind=kind, faults=faults: (
                    metric(service, "verdicts_total", kind=kind, verdict="artifact") == faults
                )
            )
        assert list(client.items("7", "pulses")) == []
