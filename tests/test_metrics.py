import socket

import pytest

from pulsewarden.errors import PulsewardenError
from pulsewarden.metrics import WorkerMetrics
from pulsewarden.verdicts import Alarm, ArterialBeat, Pulse, Verdict


def counted(metrics, name):
    lines = (line.rsplit(" ", 1) for line in metrics.render().decode().splitlines())
    prefix = f"pulsewarden_{name}"
    return {
        series.removeprefix(prefix): float(value)
        for series, value in lines
        if series.startswith(prefix) and float(value)
    }


def test_items_are_counted_by_verdict_and_by_tenth_of_their_score():
    scores = [
        (Verdict.CLEAN, 0.0),
        (Verdict.CLEAN, 0.099),
        (Verdict.CLEAN, 0.3),
        (Verdict.ARTIFACT, 1.0),
        (Verdict.NO_DATA, None),
    ]
    metrics = WorkerMetrics()
    metrics.committed(
        (Pulse(0, 1, verdict, p, None, "m", None) for verdict, p in scores), [0.25, 1]
    )
    assert counted(metrics, "verdicts_total") == {
        '{kind="pulses",verdict="clean"}': 3,
        '{kind="pulses",verdict="artifact"}': 1,
        '{kind="pulses",verdict="no_data"}': 1,
    }
    assert counted(metrics, "scores_total") == {
        '{band="0.0",kind="pulses"}': 2,
        '{band="0.3",kind="pulses"}': 1,
        '{band="0.9",kind="pulses"}': 1,
    }
    assert counted(metrics, "verdict_latency_seconds_sum") == {"": 1.25}


def test_alarms_are_counted_by_type_and_finding_and_a_lines_faults_by_their_time():
    def beat(length_s, verdict, reason):
        return ArterialBeat(0, length_s, verdict, 1.0, reason, "m", "abp", *[None] * 4, False)

    head = 0, 1, Verdict.CLEAN, None, None, "m"
    alarm = Alarm(*head, "low", "a senders own name", 88, "a17", "supported", "")
    faults = [beat(2, Verdict.ARTIFACT, reason) for reason in ("flush", "flush", "motion")]
    metrics = WorkerMetrics()
    metrics.committed(iter([alarm, alarm, *faults, beat(9, Verdict.CLEAN, None)]), [])
    assert counted(metrics, "alarms_total") == {'{finding="supported",type="low"}': 2}
    assert counted(metrics, "arterial_artifact_seconds_total") == {
        '{reason="flush"}': 4,
        '{reason="other"}': 2,
    }


def test_only_the_models_in_use_are_named():
    metrics = WorkerMetrics()
    metrics.use_models({"pulses": "old"})
    metrics.use_models({"pulses": "new"})
    assert counted(metrics, "model_info") == {'{kind="pulses",model="new"}': 1}


def test_a_busy_metrics_port_is_reported():
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(PulsewardenError, match="--metrics-port"),
    ):
        WorkerMetrics().listen(*taken.getsockname())
