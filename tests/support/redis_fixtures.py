"""Fixtures that give an empty store. Servers are started once and emptied between tests."""

import asyncio
import inspect
import time
from contextlib import ExitStack

import pytest

from pulsewarden.embedded import embedded_server
from pulsewarden.store import open_store
from tests.support.redis_servers import Cluster, RedisServer, SentinelService, client_of
from tests.support.service import PATIENCE_S

__all__ = ["any_store", "any_url", "anyio_backend", "servers", "store", "url"]


async def eventually(condition, what="the condition"):
    """Poll `condition`, which may be async, and return its first true value."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        value = condition()
        if value := await value if inspect.isawaitable(value) else value:
            return value
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {PATIENCE_S} s for {what}")
        await asyncio.sleep(0.02)


@pytest.fixture(scope="session")
def anyio_backend():
    return "asyncio"


@pytest.fixture(scope="session")
def servers(tmp_path_factory):
    """A function that gives the URL of an emptied store of one kind."""
    started = {}

    def start(kind):
        folder = tmp_path_factory.mktemp(kind)
        if kind == "embedded":
            url = stack.enter_context(embedded_server(folder))
            return url, [url]
        if kind == "cluster":
            cluster = stack.enter_context(Cluster(folder))
            return cluster.url, [server.url for server in cluster.servers]
        if kind == "sentinel":
            service = stack.enter_context(SentinelService(folder))
            return service.url, [service.primary.url]
        url = stack.enter_context(RedisServer(folder)).url
        return url, [url]

    def emptied(kind):
        if kind not in started:
            started[kind] = start(kind)
        url, primaries = started[kind]
        for primary in primaries:
            with client_of(primary) as client:
                client.flushall()
                client.script_flush()
        return url

    with ExitStack() as stack:
        yield emptied


@pytest.fixture(params=["embedded", "redis", "sentinel", "cluster"])
def any_url(request, servers):
    return servers(request.param)


@pytest.fixture
def url(servers):
    return servers("embedded")


@pytest.fixture
async def any_store(any_url):
    async with open_store(any_url) as opened:
        yield opened


@pytest.fixture
async def store(url):
    async with open_store(url) as opened:
        yield opened
