import asyncio
import signal
from contextlib import suppress

import pytest
import trustme

from pulsewarden.store import LayoutError, Limits, Receipt, Unavailable, open_store
from pulsewarden.store.redis import connection, layout
from tests.store.making import Holder, packet, pulses
from tests.support.redis_fixtures import eventually
from tests.support.redis_servers import DURABLE, Cluster, RedisServer, client_of

pytestmark = pytest.mark.anyio


async def test_a_newer_layout_is_refused(any_store, any_url):
    await any_store.connection.call("HSET", layout.LAYOUT, "version", layout.VERSION + 1)
    with pytest.raises(LayoutError, match="upgrade"):
        async with open_store(any_url):
            pass


@pytest.mark.parametrize("mark", [None, b"1"])
async def test_layout_2_is_migrated_only_if_its_own_migration_was_cut_short(url, mark, caplog):
    with client_of(url) as client:
        fields = {"version": 2, "shards": 4} | ({"migrating_from": mark} if mark else {})
        client.hset(layout.LAYOUT, mapping=fields)
        async with open_store(url) as store:
            assert await store.connection.shards() == 4
        assert int(client.hget(layout.LAYOUT, "version")) == layout.VERSION > 2
        assert not client.hexists(layout.LAYOUT, "migrating_from")
    assert ("migrating the store" in caplog.text) == bool(mark)


async def test_the_first_number_of_shards_stays(url):
    async with open_store(url) as visitor:
        await visitor.keys.add("early", "read")  # does not count as use
    for asked in (4, 32):
        async with open_store(url, Limits(shards=asked)) as store:
            assert (await store.figures()).shards == 4


async def test_a_cluster_is_recognised_from_one_node_s_plain_url(servers):
    one_node = servers("cluster").replace("+cluster", "").split(",")[0]
    async with open_store(one_node) as store:
        assert set(await store.ingest([packet(f"b{n}") for n in range(40)])) == {Receipt.STORED}


async def test_it_opens_while_redis_is_down_and_works_once_it_is_up(tmp_path):
    with RedisServer(tmp_path) as server:
        server.kill()
        async with open_store(server.url) as store:
            for _ in range(2):
                with pytest.raises(Unavailable, match="cannot be reached"):
                    await store.ingest([packet()])
                server.start()
                assert await store.ingest([packet()]) == [Receipt.STORED]
                server.kill()


async def test_a_redis_that_would_lose_data_is_warned_of(tmp_path, url, caplog):
    async with open_store(url, intake=True):
        assert caplog.text == ""
    with RedisServer(tmp_path, "maxmemory 1gb", "maxmemory-policy volatile-lru") as server:
        async with open_store(server.url, intake=True):
            assert "appendonly yes" in caplog.text
            assert "noeviction" in caplog.text


async def test_calls_to_a_redis_that_hangs_all_give_up(tmp_path, monkeypatch):
    with RedisServer(tmp_path) as server:
        server.process.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(connection, "_TIMEOUT_S", 0.2)
        async with open_store(server.url) as store:
            calls = (store.keys.check(None) for _ in range(200))
            errors = await asyncio.gather(*calls, return_exceptions=True)
    assert {type(error) for error in errors} == {Unavailable}


async def test_a_cluster_node_that_restarts_is_used_again(tmp_path):
    sent = [packet(f"b{n}") for n in range(40)]
    with Cluster(tmp_path, *DURABLE) as cluster:
        async with open_store(cluster.url) as store:
            await store.ingest(sent)
            assert all(server.client.dbsize() > 20 for server in cluster.servers)
            cluster.servers[1].kill()
            with pytest.raises(Unavailable):
                await store.ingest(sent)
            cluster.servers[1].start()

            async def receipts():
                with suppress(Unavailable):
                    return await store.ingest(sent)

            assert set(await eventually(receipts)) == {Receipt.DUPLICATE}


async def test_far_more_calls_than_connections_all_succeed(store):
    answers = await asyncio.gather(*(store.keys.check("x") for _ in range(500)))
    assert not any(answer.required for answer in answers)


async def test_tls_with_a_user_who_may_touch_only_our_keys(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    lines = (
        *("port 0", "tls-port {port}", "tls-cert-file pem", "tls-key-file pem"),
        *("tls-auth-clients no", "user default off"),
        "user pulsewarden on >hunter2 ~pw:* +@all -@admin -@dangerous +info",
        "user gateway on >hunter2 ~pw:{{inbox}} +xadd",
    )
    login = {"username": "pulsewarden", "password": "hunter2"}
    with RedisServer(tmp_path, *lines, ssl=True, ssl_ca_certs=str(ca), **login) as server:
        url = f"rediss://pulsewarden:hunter2@127.0.0.1:{server.port}"
        async with open_store(f"{url}?ssl_ca_certs={ca}") as store:
            assert await store.ingest([packet()]) == [Receipt.STORED]
            assert (await store.figures()).backlog == 1
            holder = await Holder(store).beat()
            assert len(await holder.waiting()) == 1
            assert await holder.publish("a", pulses(0, 2, 600))
            await holder.queue.sweep()
            assert await store.discharge("a")

        gateway = f"{url.replace('pulsewarden:', 'gateway:')}?ssl_ca_certs={ca}"
        with client_of(gateway) as client:
            assert client.xadd(layout.INBOX, {"bed": "a"})

        wrong_password = f"{url.replace('hunter2', 'hunter22')}?ssl_ca_certs={ca}"
        for bad, cause in ((url, "certificate"), (wrong_password, "password")):
            async with open_store(bad) as store:
                with pytest.raises(Unavailable, match=cause) as error:
                    await store.check_ready()
            assert "hunter2" not in str(error.value)
