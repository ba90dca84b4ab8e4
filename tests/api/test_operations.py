import subprocess

import pytest

from tests.api.traffic import fault_of, metric, packet, path, read_all, send, wait_for_verdicts
from tests.support.redis_servers import RedisServer, client_of
from tests.support.service import Service, wait_until

PASSWORD = "correct-horse"


@pytest.fixture
def redis(tmp_path):
    with RedisServer(tmp_path / "redis") as server:
        yield server


@pytest.fixture
def api(tmp_path, redis):
    """An API with no worker, so that the backlog only grows."""
    flags = ("--redis-url", redis.url, "--max-backlog", 4, "--max-beds", 2)
    with Service(tmp_path, *flags, command="api") as running:
        yield running


def assert_unavailable(api, reason):
    for answer in (
        api.http.post(path("a", "/packets"), json=packet(99)),
        api.http.post("/v1/packets", json=[packet(99, bed="a")]),
        api.http.get("/readyz"),
    ):
        fault_of(answer, 503)
        assert int(answer.headers["retry-after"]) > 0
        assert reason in answer.json()["detail"]
    assert api.http.get("/healthz").status_code == 200


def test_a_full_backlog_and_too_many_beds_are_refused(api):
    assert "no worker" in api.http.get("/readyz").json()["warnings"][0]
    send(api, "a", [0])
    send(api, "b", [0])
    assert fault_of(api.http.post(path("c", "/packets"), json=packet()), 422)["field"] == "bed"
    send(api, "a", [1, 2])
    assert_unavailable(api, "backlog")
    assert metric(api, "backlog_packets") == metric(api, "backlog_limit_packets") == 4
    assert metric(api, "backlog_age_seconds") > 0
    assert metric(api, "shards_unowned") == 16
    assert metric(api, "beds") == 2
    counts = {"accepted": 4, "invalid": 1, "unavailable": 2}
    assert {name: metric(api, "packets_total", outcome=name) for name in counts} == counts


def test_a_full_or_dead_redis_means_503_until_it_is_back(api, redis):
    send(api, "a", [0])
    with client_of(redis.url) as client:
        client.config_set("maxmemory", 1)
    assert_unavailable(api, "full")
    assert api.http.get("/v1/beds").status_code == 200

    redis.kill()
    assert_unavailable(api, "cannot be reached")
    fault_of(api.http.get("/v1/beds"), 503)
    assert (metric(api, "store_up"), metric(api, "backlog_packets")) == (0, None)
    assert metric(api, "http_requests_total", route="/v1/packets", status="503") == 2

    redis.start()
    wait_until(lambda: api.http.get("/readyz").status_code == 200, "readiness")
    send(api, "a", [1])


def test_a_wrong_redis_password_is_reported_but_never_shown(tmp_path, redis):
    url = redis.url.replace("://", f"://nobody:{PASSWORD}@")
    with Service(tmp_path, "--redis-url", url, "--log-level", "debug", command="api") as api:
        assert_unavailable(api, "password")
        assert PASSWORD not in api.log() + api.http.get("/readyz").text


def test_serve_reports_its_workers_figures_too(service, bed):
    before = metric(service, "verdicts_total", kind="pulses")
    send(service, bed, range(8))
    wait_for_verdicts(service, bed, 35)
    published = before + len(read_all(service, bed))
    wait_until(lambda: metric(service, "verdicts_total", kind="pulses") >= published, "the count")
    assert metric(service, "model_info", kind="pulses", model="transformer") == 1
    assert metric(service, "worker_shards") == 16
    assert metric(service, "verdict_latency_seconds_count") >= 8
    assert metric(service, "redis_memory_bytes") > 0
    assert service.http.get("/readyz").json() == {"status": "ready", "warnings": []}


def test_prometheus_finds_no_fault_in_the_metrics(service):
    text = service.http.get("/metrics").text
    done = subprocess.run(
        ["promtool", "check", "metrics"], input=text, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
