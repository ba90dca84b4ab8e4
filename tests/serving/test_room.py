"""A real service whose disk or memory fills up."""

import json
import signal
import subprocess
from itertools import count

import psutil
import pytest
from redis.exceptions import OutOfMemoryError

from pulsewarden.store.redis import layout
from tests.api.traffic import events, metric, packet, path, read_all, send, wait_for_verdicts
from tests.support.disks import MB, LimitedFiles, mounted
from tests.support.redis_servers import RedisServer
from tests.support.service import PROGRAM, Service, wait_until


@pytest.fixture
def disk(tmp_path):
    """A small one where this machine lets us mount it."""
    with mounted(tmp_path / "disk", 48) as small:
        yield small or LimitedFiles(tmp_path / "disk")


def readiness(service):
    answer = service.http.get("/readyz")
    return answer.status_code, answer.text


def is_refused_for(service, room):
    status, text = readiness(service)
    return status == 503 and room in text


def told(service, shortage):
    return [e for e in events(service, "pulsewarden.api.room") if e["shortage"] == shortage]


def offer(service, number, beds="abcdefgh"):
    batch = [packet(number, bed=bed) for bed in beds]
    return service.http.post("/v1/packets", json=batch)


def send_until_refused(service, room, first=0, before_each=lambda: None):
    """The number of the first packet that was refused for want of `room`."""
    for number in count(first):
        before_each()
        while (answer := offer(service, number)).status_code != 202:
            assert answer.status_code == 503
            if room in answer.text:
                return number
    raise AssertionError


def assert_reads_work(service):
    assert read_all(service, "a")
    for route in (path("a"), path("a", "/waveform"), path("a", "/quality"), "/v1/stays"):
        assert service.http.get(route).status_code == 200, route
    assert service.http.post("/v1/exports", json={"bed": "a"}).status_code == 200


def assert_nothing_was_lost(service, packets):
    wait_for_verdicts(service, "a", 5 * packets - 10)
    assert {item["verdict"] for item in read_all(service, "a")} == {"clean"}


def test_a_disk_that_fills_is_named_and_scoring_is_the_last_to_stop(tmp_path, disk):
    with Service(tmp_path, "--data-dir", disk.folder / "data") as service:
        send(service, "a", range(8))
        wait_for_verdicts(service, "a", 30)
        assert "disk" not in readiness(service)[1] or isinstance(disk, LimitedFiles)

        disk.fill(leaving=2 * MB)
        wait_until(lambda: told(service, "data disk"), "a warning in the log")
        status, text = readiness(service)
        assert (status, "disk is nearly full" in text) == (200, True)
        assert metric(service, "disk_free_bytes") < metric(service, "disk_low_bytes")

        if isinstance(disk, LimitedFiles):
            disk.fill()
            refused = send_until_refused(service, "disk", 8)
        else:
            # Another program takes every block that comes free, and scoring still goes on.
            refused = send_until_refused(service, "disk", 8, disk.fill)
            assert refused > 30
        wait_until(lambda: told(service, "disk full"), "an error in the log")
        assert is_refused_for(service, "disk")
        assert metric(service, "store_full", room="disk") == 1
        assert_reads_work(service)

        if not isinstance(disk, LimitedFiles):
            service.kill()
            disk.fill()
            service.start()
            assert is_refused_for(service, "disk")
            assert_reads_work(service)

        disk.empty()
        wait_until(lambda: readiness(service)[0] == 200, "readiness")
        send(service, "a", range(refused, refused + 3))
        assert_nothing_was_lost(service, refused + 3)
        assert service.log().count("the embedded server died") <= 1


def test_a_server_that_is_restarted_under_a_file_size_limit_stays_up_for_reads(tmp_path):
    files = LimitedFiles(tmp_path)
    with Service(tmp_path) as service:
        send(service, "a", range(24))
        files.fill()
        wait_until(lambda: is_refused_for(service, "disk"), "the refusal")
        pid_file = service.data_dir / "valkey.pid"
        psutil.Process(first := int(pid_file.read_text())).send_signal(signal.SIGKILL)
        wait_until(lambda: int(pid_file.read_text()) != first, "a restart")
        wait_until(lambda: is_refused_for(service, "disk"), "the refusal")
        second = int(pid_file.read_text())
        assert offer(service, 24).status_code == 503
        assert service.http.get(path("a")).status_code == 200

        files.empty()
        wait_until(lambda: offer(service, 24).status_code == 202, "room")
        assert int(pid_file.read_text()) == second
        assert_nothing_was_lost(service, 25)


def test_a_new_folder_with_no_room_at_all_is_refused_by_name(tmp_path):
    command = ["sh", "-c", 'ulimit -f 0; exec "$@"', "sh", *PROGRAM, "keys", "add", "k"]
    done = subprocess.run(
        [*command, "--role", "read", "--data-dir", tmp_path], capture_output=True, text=True
    )
    assert done.returncode == 1
    assert f"error: the disk of {tmp_path} is full" in done.stderr


def test_memory_that_fills_is_named_drains_and_comes_back_with_a_shorter_retention(tmp_path):
    with RedisServer(tmp_path / "redis") as redis:
        flags = ("--redis-url", redis.url, "--lease-s", 2)
        limit = redis.client.info("memory")["used_memory"] + 3 * MB
        redis.client.config_set("maxmemory", limit)

        # With no worker yet, a gateway fills Redis through the inbox.
        with pytest.raises(OutOfMemoryError, match="maxmemory"):  # noqa: PT012
            for added in count():
                entry = packet(added, bed="a")
                redis.client.xadd(layout.INBOX, entry | {"samples": json.dumps(entry["samples"])})
        redis.client.config_set("maxmemory", limit - MB // 2)

        with Service(tmp_path, *flags) as service:
            wait_until(lambda: not redis.client.xlen(layout.INBOX), "the inbox to drain")
            assert_nothing_was_lost(service, added)

            def is_warned_at(share):
                # Set anew each time, since the clients' buffers come and go.
                used = redis.client.info("memory")["used_memory"]
                redis.client.config_set("maxmemory", round(used / share))
                return told(service, "memory") and "memory is 8" in readiness(service)[1]

            wait_until(lambda: is_warned_at(0.85), "a warning")
            redis.client.config_set("maxmemory", 1)
            wait_until(lambda: told(service, "memory full"), "an error in the log")
            assert is_refused_for(service, "memory")
            assert metric(service, "store_full", room="memory") == 1
            assert_reads_work(service)

            # History alone now fills it, by a margin that the clients' buffers cannot make up.
            redis.client.config_set("maxmemory", 0)
            send(service, "a", range(added, added + 200))
            wait_for_verdicts(service, "a", 5 * (added + 198))
        redis.client.config_set("maxmemory", redis.client.info("memory")["used_memory"] - MB // 2)
        with pytest.raises(OutOfMemoryError):
            redis.client.set("any", 1)
        shorter = ("--waveform-retention-h", 1e-4, "--feed-retention-h", 1e-4)
        with Service(tmp_path, *flags, *shorter) as service:
            wait_until(lambda: offer(service, added + 200, "a").status_code == 202, "room")
            assert_nothing_was_lost(service, added + 200)


def test_an_archive_that_cannot_be_written_is_a_warning_and_scoring_goes_on(tmp_path):
    (archive := tmp_path / "archive").mkdir()
    with Service(tmp_path, "--archive-url", archive, "--archive-after-s", 1) as service:
        archive.rename(tmp_path / "away")
        archive.touch()
        send(service, "a", range(24))
        wait_until(lambda: told(service, "archive"), "a warning in the log")
        status, text = readiness(service)
        assert (status, "the archive is failing" in text) == (200, True)
        assert str(archive) not in text  # it needs no key
        assert str(archive) in told(service, "archive")[0]["cause"]
        assert metric(service, "archive_failures_total") >= metric(service, "archive_failing") == 1

        archive.unlink()
        (tmp_path / "away").rename(archive)
        wait_until(lambda: "archive is" not in readiness(service)[1], "the archive")
        assert_nothing_was_lost(service, 24)
