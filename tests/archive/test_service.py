"""The archive under a real `serve`: in its data folder, and in S3."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta

import httpx
import numpy as np
import psutil
import pyarrow.parquet as pq
import pytest

from pulsewarden import Client
from pulsewarden.embedded import ensure_server
from pulsewarden.simulator import simulate
from pulsewarden.store import ArchiveUnavailable
from tests.archive.ward import BEDS, open_ward
from tests.support.redis_servers import client_of, reserve_port
from tests.support.service import Service, wait_until

START, FS = datetime(2026, 1, 1, tzinfo=UTC), 128
BRISK = "--archive-after-s", 0.5, "--shards", 2, "--lease-s", 2


def has_moved(service):
    with ensure_server(service.data_dir) as url, client_of(url) as redis:
        return not any(redis.keys(f"*{name}") for name in (":written:samples", ":written:verdicts"))


def archiver_of(service):
    for child in service.children():
        with suppress(psutil.NoSuchProcess):
            if "pulsewarden.archive.archiver" in child.cmdline():
                return child
    return None


def test_serve_archives_by_itself_survives_a_kill_backs_up_and_erases(tmp_path):
    samples, backup = np.round(simulate(600, 120, FS).samples), tmp_path / "backup"
    span = {"start": START, "end": START + timedelta(seconds=600)}

    def read(client):
        pulses = list(client.items("a", "pulses", start=START, end=START + timedelta(seconds=500)))
        return pulses, client.waveform("a", **span)

    with Service(tmp_path, *BRISK) as service, Client(service.url) as client:
        client.send("a", samples[: 300 * FS], FS, START, patient="ada")
        wait_until(lambda: [*service.data_dir.glob("archive/v1/samples/*/*")], "a file")
        archiver_of(service).kill()
        client.send("a", samples[300 * FS :], FS, START + timedelta(seconds=300), patient="ada")
        wait_until(lambda: not client.bed("a")["unscored_s"] and has_moved(service), "the move")
        pulses, blocks = read(client)
        assert [each["start"] for each in pulses[1:]] == [each["end"] for each in pulses[:-1]]
        np.testing.assert_array_equal(np.concatenate([b["samples"] for b in blocks]), samples)

        service.run("backup", str(backup))
        stored = pq.read_table(backup / "archive/v1/samples")["samples"]
        assert sum(map(len, stored.to_pylist())) == len(samples)
        assert service.http.delete("/v1/beds/a").status_code in (202, 204)
        wait_until(lambda: not [*service.data_dir.glob("archive/v1/*/*/*")], "the erasure")
        archiver = archiver_of(service)
        service.kill()
        wait_until(lambda: not archiver.is_running() or archiver.status() == "zombie")

    restored = Service(tmp_path / "restored", *BRISK)
    restored.run("restore", str(backup))
    with restored, Client(restored.url) as client:
        assert read(client)[0] == pulses


@contextmanager
def s3_server():
    """Gives the process, and the URL of an archive in it."""
    with ExitStack() as stack:
        port = reserve_port(stack)
        command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
        server = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        stack.callback(server.wait)
        stack.callback(server.kill)

        def has_bucket():
            with suppress(httpx.TransportError):
                return httpx.put(f"http://127.0.0.1:{port}/ward", trust_env=False).is_success

        wait_until(has_bucket, "the S3 server")
        options = f"endpoint_override=http://127.0.0.1:{port}&region=us-east-1"
        yield server, f"s3://test:test@ward/history?{options}", f"http://127.0.0.1:{port}/ward"


@pytest.mark.anyio
async def test_an_object_store_reads_the_same_is_erased_and_may_go_away(url, brisk, monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    with s3_server() as (server, archive, bucket):
        async with open_ward(url, archive) as ward:
            await ward.play(0, 100, BEDS[::2], kinds=["pulses"])
            expected = await ward.everything(BEDS[2:], 0)
            await ward.compact()
            await ward.store.discharge("a")
            await ward.archive()
            assert await ward.store.purged("a", 0)
            assert await ward.everything(BEDS[2:], 0) == expected
            async with httpx.AsyncClient(trust_env=False) as http:
                listing = (await http.get(bucket)).text
            assert listing.count(".parquet</Key>") == (await ward.store.archive_status()).files == 4

        server.kill()
        async with open_ward(url, archive) as ward:
            await ward.play(100, 150, BEDS[2:])
            assert not await ward.archiver.round()
            with pytest.raises(ArchiveUnavailable, match="cannot read the archive at s3://ward/"):
                await ward.pages(BEDS[2])
            assert await ward.call("KEYS", "*/pulses/*")
