import asyncio
import signal
import stat
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil
import pytest
import redis

from pulsewarden.embedded import embedded_server, ensure_server
from pulsewarden.errors import PulsewardenError
from pulsewarden.store import Receipt, open_store
from tests.store.making import packet
from tests.support.redis_servers import client_of
from tests.support.service import is_running, wait_until

OWNER = """
import pathlib, sys
from pulsewarden.embedded import embedded_server
with embedded_server(pathlib.Path(sys.argv[1])) as url:
    print(url, flush=True)
    sys.stdin.read()
"""


def send(url, at_s=0):
    async def run():
        async with open_store(url) as store:
            return (await store.ingest([packet(at_s=at_s)]))[0]

    return asyncio.run(run())


def server_of(url):
    with client_of(url) as client:
        return psutil.Process(client.info("server")["process_id"])


@contextmanager
def owner_process(folder):
    command = [sys.executable, "-c", OWNER, folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as owner:
        yield owner, owner.stdout.readline().decode().strip()


def newest_aof(folder):
    return max(folder.glob("appendonlydir/*.incr.aof"))


@pytest.mark.parametrize("name", ["data", 'my "data" é 100%?', "long" * 40])
def test_it_is_private_durable_and_ends_with_its_owner(tmp_path, name):
    folder = tmp_path / name
    folder.mkdir(mode=0o755)
    with embedded_server(folder, max_memory_mb=64) as url, client_of(url) as client:
        assert send(url) is Receipt.STORED
        assert client.config_get("appendfsync", "port", "maxmemory") == {
            "appendfsync": "always",
            "port": "0",
            "maxmemory": str(64 << 20),
        }
        server = server_of(url)
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert not is_running(server)
    with ensure_server(folder) as url:
        assert send(url) is Receipt.DUPLICATE


def test_a_second_owner_is_refused_and_a_visitor_shares_the_first_s_server(tmp_path):
    with embedded_server(tmp_path) as url:
        server = server_of(url)
        with pytest.raises(PulsewardenError, match="another"), embedded_server(tmp_path):
            pass
        with ensure_server(tmp_path) as visited:
            assert server_of(visited) == server
        assert send(url) is Receipt.STORED


def test_a_server_that_dies_is_restarted_with_all_that_it_acknowledged(tmp_path):
    with embedded_server(tmp_path) as url:
        send(url)
        first = server_of(url)
        first.kill()

        def is_back():
            with suppress(redis.ConnectionError, psutil.NoSuchProcess), client_of(url) as client:
                return client.ping() and server_of(url) != first

        wait_until(is_back)
        assert send(url) is Receipt.DUPLICATE


def test_the_server_follows_an_owner_that_is_killed(tmp_path):
    with owner_process(tmp_path) as (owner, url):
        server = server_of(url)
        owner.kill()
    wait_until(lambda: not is_running(server))


def test_a_server_that_was_left_behind_is_replaced(tmp_path):
    with owner_process(tmp_path) as (owner, url):
        send(url)
        leftover = server_of(url)
        leftover.send_signal(signal.SIGSTOP)  # so that it cannot follow its owner
        owner.kill()
    with embedded_server(tmp_path) as url:
        wait_until(lambda: not is_running(leftover))
        assert send(url) is Receipt.DUPLICATE


@pytest.mark.parametrize(
    "tear",
    [
        lambda write: write[:700],
        lambda write: write[:700] + bytes(4096),
        lambda write: bytes(4096),
        lambda write: b"\xff noise \r\n",
    ],
    ids=["short", "ends in zeros", "zeros", "noise"],
)
def test_a_torn_last_write_is_dropped_and_the_rest_kept(tmp_path, tear):
    with embedded_server(tmp_path) as url:
        send(url)
        sound = newest_aof(tmp_path).read_bytes()
        send(url, 5)
    last_write = newest_aof(tmp_path).read_bytes()[len(sound) :]
    newest_aof(tmp_path).write_bytes(sound + tear(last_write))
    with embedded_server(tmp_path) as url:
        assert (send(url), send(url, 5)) == (Receipt.DUPLICATE, Receipt.STORED)
    with embedded_server(tmp_path) as url:
        assert send(url, 5) is Receipt.DUPLICATE


def test_damage_ahead_of_acknowledged_writes_is_refused_untouched(tmp_path):
    with embedded_server(tmp_path) as url:
        send(url)
    damaged = b"noise" + newest_aof(tmp_path).read_bytes()
    newest_aof(tmp_path).write_bytes(damaged)
    with pytest.raises(PulsewardenError, match="whole writes follow"), embedded_server(tmp_path):
        pass
    assert newest_aof(tmp_path).read_bytes() == damaged


def test_a_file_in_the_folder_s_place_is_named(tmp_path):
    (tmp_path / "data").touch()
    with pytest.raises(PulsewardenError, match="--data-dir"), ensure_server(tmp_path / "data"):
        pass
