import socket
import ssl
from contextlib import ExitStack

import httpx
import pytest
import trustme
from websockets.exceptions import InvalidStatus

from pulsewarden.api.server.http import MAX_HEAD_BYTES
from tests.api.traffic import fault_of, follow, receive
from tests.support.redis_servers import RedisServer
from tests.support.service import PATIENCE_S, Service, wait_until


@pytest.fixture(scope="module")
def redis_url(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server.url


def test_serves_https_and_wss_and_nothing_in_the_clear(tmp_path, redis_url):
    authority = trustme.CA()
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "key.pem")
    trust = ssl.create_default_context()
    authority.configure_trust(trust)
    tls = ("--tls-cert", tmp_path / "cert.pem", "--tls-key", tmp_path / "key.pem")
    with Service(tmp_path, "--redis-url", redis_url, *tls, command="api", verify=trust) as api:
        assert api.url.startswith("https://")
        assert api.http.get("/v1/beds").status_code == 200
        with follow(api, "heartbeat=1", ssl=trust) as stream:
            assert receive(stream)["cursor"]
        with pytest.raises(httpx.TransportError):
            api.http.get(f"http://127.0.0.1:{api.port}/v1/beds")


def test_connections_past_the_limit_are_told_to_retry(tmp_path, redis_url):
    flags = ("--redis-url", redis_url, "--max-connections", 3)
    with Service(tmp_path, *flags, command="api") as api:

        def newcomer():
            return httpx.get(f"{api.url}/healthz", trust_env=False, timeout=PATIENCE_S)

        with ExitStack() as stack:
            assert api.http.get("/healthz").status_code == 200
            stack.enter_context(follow(api))
            stack.enter_context(follow(api))
            answer = newcomer()
            fault_of(answer, 503)
            assert answer.headers["retry-after"]
            with pytest.raises(InvalidStatus, match="503"), follow(api):
                pass
            assert api.http.get("/healthz").status_code == 200
        wait_until(lambda: newcomer().status_code == 200, "a free place")


def read_to_end(connection):
    try:
        return b"".join(iter(lambda: connection.recv(4096), b""))
    except ConnectionResetError:
        return b""


def test_a_request_head_is_bounded_in_size(service):
    answer = service.http.get("/healthz", headers={"X-Filler": "x" * (MAX_HEAD_BYTES + 1)})
    assert str(MAX_HEAD_BYTES) in fault_of(answer, 431)["accepted"]


def test_a_connection_that_sends_no_whole_head_is_closed(service):
    address = ("127.0.0.1", service.port)
    with (
        socket.create_connection(address, PATIENCE_S) as silent,
        socket.create_connection(address, PATIENCE_S) as stuck,
    ):
        stuck.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\nGET /healthz HT")
        assert read_to_end(silent) == b""
        assert read_to_end(stuck).count(b"HTTP/1.1 200") == 1
