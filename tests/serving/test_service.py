import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from pulsewarden_models import FOLDER
from tests.api.traffic import metric, read_all, send, wait_for_verdicts
from tests.support.service import (
    PATIENCE_S,
    PROGRAM,
    Service,
    clean_environment,
    is_running,
    wait_until,
)


def refusal(tmp_path, *arguments, **variables):
    """What a command that must not start says. It leaves nothing running."""
    done = subprocess.run(
        [*PROGRAM, *map(str, arguments)],
        env=clean_environment(PULSEWARDEN_PORT="0", **variables),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    assert (done.returncode, done.stdout) == (1, "")
    assert "Traceback" not in done.stderr
    assert not [p for p in psutil.process_iter(["cwd"]) if str(tmp_path) in (p.info["cwd"] or "")]
    return done.stderr


def test_every_way_of_ending_leaves_no_process_and_loses_nothing(tmp_path):
    with Service(tmp_path) as service:
        for round_, sent in enumerate((signal.SIGINT, signal.SIGTERM, signal.SIGKILL)):
            children = service.children()
            assert len(children) >= 2
            send(service, "a", range(4 * round_, 4 * round_ + 4))
            if sent == signal.SIGINT:
                os.killpg(service.process.pid, sent)  # as a terminal does
            status = service.stop(sent)
            if sent == signal.SIGKILL:
                service.start()
                wait_until(lambda: not any(map(is_running, children)), "the orphans to end")  # noqa: B023
            else:
                assert (status, any(map(is_running, children))) == (0, False)
                service.start()
        send(service, "undisturbed", range(12))
        wait_for_verdicts(service, "a", 55)
        wait_for_verdicts(service, "undisturbed", 55)
        ours, theirs = (
            [pulse | {"stay": None} for pulse in read_all(service, bed)[:100]]
            for bed in ("a", "undisturbed")
        )
        assert ours == theirs
        assert "Traceback" not in service.log()


def test_dead_children_are_replaced_and_a_lost_model_ends_the_whole(tmp_path):
    model = tmp_path / "mine.onnx"
    model.write_bytes((FOLDER / "knn.onnx").read_bytes())
    with Service(tmp_path, env={"PULSEWARDEN_MODEL": str(model)}) as service:
        killed = service.children()
        for child in killed:
            with suppress(psutil.NoSuchProcess):  # the service may be stopping it already
                child.kill()
        wait_until(lambda: not any(map(is_running, killed)), "their end")
        wait_until(lambda: metric(service, "worker_shards") == 16, "a new worker and store")
        wait_until(lambda: service.http.get("/readyz").status_code == 200, "readiness")
        send(service, "a", range(4))
        wait_for_verdicts(service, "a", 15)
        assert {pulse["model"] for pulse in read_all(service, "a")} == {"knn"}

        model.unlink()
        children = service.children()
        service.workers()[0].kill()
        assert service.process.wait(PATIENCE_S) == 1
        assert "mine.onnx" in service.log().splitlines()[-1]
        assert not any(map(is_running, children))


def test_workers_share_the_shards_and_one_that_is_killed_is_replaced(tmp_path):
    def shards():
        return [metric(service, "worker_shards", worker=number) for number in "12"]

    def scored(**labels):
        return metric(service, "worker_packets_total", outcome="scored", **labels)

    beds = [f"bed-{n}" for n in range(16)]
    with Service(tmp_path, "--workers", 2, "--lease-s", 12, "--stale-after-s", 600) as service:
        wait_until(lambda: shards() == [8, 8], "the shards to be shared")
        for bed in beds:
            send(service, bed, range(6))
        wait_until(lambda: scored() == 6 * len(beds), "the counts to add up")
        assert 0 < scored(worker="1") < scored()
        assert service.http.get("/metrics").text.count("# TYPE pulsewarden_worker_shards ") == 1

        victim, survivor = service.workers()
        victim.kill()
        for bed in beds:
            send(service, bed, range(6, 9))
        for bed in beds:
            wait_for_verdicts(service, bed, 40)
        assert len({str([p | {"stay": None} for p in read_all(service, b)]) for b in beds}) == 1
        wait_until(lambda: shards() == [8, 8], "the replacement to take its share")
        assert survivor in service.workers()

        children = service.children()
        assert (service.stop(), any(map(is_running, children))) == (0, False)
        assert "Traceback" not in service.log()


@pytest.mark.parametrize("flag", ["--model", "--windows-model"])
def test_a_bad_model_stops_start_up(tmp_path, flag):
    (tmp_path / "broken.onnx").write_text("no model")
    assert "broken.onnx" in refusal(tmp_path, "serve", flag, "broken.onnx")


def test_a_busy_port_stops_start_up(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        message = refusal(tmp_path, "serve", "--port", port)
    assert f"127.0.0.1:{port}: Address already in use" in message


def test_it_refuses_to_listen_beyond_loopback_without_a_key(tmp_path):
    assert "keys add" in refusal(tmp_path, "serve", PULSEWARDEN_HOST="0.0.0.0")


def test_a_bad_certificate_stops_start_up(tmp_path):
    assert "--tls-cert nowhere.pem" in refusal(tmp_path, "serve", "--tls-cert", "nowhere.pem")


def test_the_api_alone_needs_a_redis(tmp_path):
    assert "--redis-url" in refusal(tmp_path, "api")


def test_a_second_serve_on_one_folder_is_refused(tmp_path):
    (tmp_path / "second").mkdir()
    with Service(tmp_path) as first:
        message = refusal(tmp_path / "second", "serve", "--data-dir", first.data_dir)
        assert "another `pulsewarden serve`" in message
        assert first.http.get("/readyz").status_code == 200
        assert first.data_dir.stat().st_mode & 0o077 == 0


def test_serving_imports_no_training_library():
    code = (
        "import sys, pulsewarden.cli.serve, pulsewarden.serving.child\n"
        "from pulsewarden.detectors.catalog import build_detectors\n"
        "build_detectors()\n"
        "print(*{'torch', 'sklearn', 'neurokit2', 'pulsewarden_training'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
