"""The client against a server that answers as it is told."""

import json
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest

from pulsewarden import Client
from pulsewarden.client import ServiceError

START = "2025-01-01T08:00:00Z"
BUSY = 503, {"detail": "the store is down"}


@pytest.fixture
def server():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.bodies.append(self.rfile.read(int(self.headers["Content-Length"])))
            status, answer = server.answers.pop(0) if server.answers else BUSY
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.bodies, server.answers = [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_a_busy_service_is_sent_the_same_packets_again(server):
    backlog = 207, {"items": [{"status": 503, "detail": "backlog"}]}
    server.answers += BUSY, backlog, (202, {"items": [{"status": 202}]})
    with Client(server.url) as client:
        client.send("bed", [1, None], 128, START)
    sent = [{"bed": "bed", "channel": "pleth", "start": START, "fs": 128, "samples": [1, None]}]
    assert [json.loads(body) for body in server.bodies] == [sent] * 3


def test_patience_runs_out(server):
    with Client(server.url, retry_s=0.2) as client, pytest.raises(ServiceError, match="is down"):
        client.send("bed", [1], 128, START)


def test_an_address_that_never_answered_is_not_waited_for(server):
    server.shutdown()
    server.server_close()
    with Client(server.url, retry_s=1e6) as client, pytest.raises(ServiceError, match="running"):
        client.beds()


def test_mistakes_are_explained_before_anything_is_sent(server):
    with pytest.raises(ServiceError, match="not an address"):
        Client("ward:8000")
    with Client(server.url) as client:
        with pytest.raises(ServiceError, match="with a zone"):
            client.send("bed", [1], 128, "2025-01-01T08:00:00")
        with pytest.raises(ServiceError, match="shape"):
            client.send("bed", [[1, 2]], 128, START)
    assert server.bodies == []
