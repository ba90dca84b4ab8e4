"""The listener of a real service. Every sender here is this test, on loopback."""

import re
import socket
import ssl
from contextlib import contextmanager, suppress

import hl7
import numpy as np
import pytest
import trustme
from hl7.client import MLLPClient

from pulsewarden.api.server.mllp import MAX_FRAME_BYTES, MllpListener
from pulsewarden.errors import PulsewardenError
from pulsewarden.gateways.mllp import MllpSender, SendError, frame
from pulsewarden.settings import load_settings
from pulsewarden.signals import Packet
from tests.api.traffic import metric, path
from tests.gateways.messages import START_US, oru, wave
from tests.support.redis_servers import RedisServer
from tests.support.service import PATIENCE_S, Service, wait_until


def mllp_port(service):
    return int(re.findall(r"mllps?://127\.0\.0\.1:(\d+)", service.log())[-1])


@contextmanager
def api(tmp_path, *flags, **options):
    """An API without a worker, on a Redis of its own."""
    with RedisServer(tmp_path / "redis") as redis:
        flags = ("--redis-url", redis.url, "--mllp-port", 0, *flags)
        with Service(tmp_path, *flags, command="api", **options) as service:
            service.redis = redis
            yield service


@pytest.fixture(scope="module")
def listener(tmp_path_factory):
    flags = ("--mllp-allow", "127.0.0.1", "--hl7-zone", "Asia/Tokyo", "--channel-codes", "9=red")
    with api(tmp_path_factory.mktemp("mllp"), *flags) as service:
        yield service


def connect(service):
    return socket.create_connection(("127.0.0.1", mllp_port(service)), PATIENCE_S)


def acks(line, count=1):
    data = b""
    while data.count(b"\x1c\r") < count:
        more = line.recv(65536)
        assert more, "the line was closed"
        data += more
    return [hl7.parse(part.lstrip(b"\x0b").decode()) for part in data.split(b"\x1c\r")[:-1]]


def exchange(line, text):
    line.sendall(frame(text.encode()))
    (ack,) = acks(line)
    return ack


def is_closed_unanswered(line, data=b""):
    with suppress(ConnectionError, ssl.SSLError):
        line.sendall(data)
        return line.recv(1) == b""
    return True


def test_a_resend_is_acknowledged_and_stored_once(listener, bed):
    before = metric(listener, "packets_total", via="mllp", outcome="duplicate")
    text = oru([*wave(), *wave(code="9", path="2")], place=bed, times=("20200101170000000", ""))
    with MLLPClient("127.0.0.1", mllp_port(listener)) as client:
        assert all(b"\rMSA|AA|id0\r" in client.send_message(text) for _ in range(2))
    assert metric(listener, "packets_total", via="mllp", outcome="duplicate") == before + 2
    assert listener.http.get(path(bed)).status_code == 200


def test_split_and_joined_frames_get_one_ack_each_in_order(listener, bed):
    kinds = ["ORU^R01", "ORU^R40", "ACK", "ADT^A01", "ORU^R01"]
    stream = b"".join(frame(oru(None, n, bed, kind=kind).encode()) for n, kind in enumerate(kinds))
    with connect(listener) as line:
        line.sendall(stream[:-100])
        answered = acks(line, 3)
        for byte in stream[-100:]:
            line.sendall(bytes([byte]))
        answered += acks(line)
    assert [(ack["MSA.1"], ack["MSA.2"]) for ack in answered] == [
        ("AA", f"id{n}") for n in (0, 1, 3, 4)
    ]


def test_a_bad_message_is_told_why_and_the_line_stays_open(listener, bed):
    with connect(listener) as line:
        for second, (text, code, cause) in enumerate(
            [
                ("PID|||1||Roe^Robin", "AR", "MSH is missing"),
                (oru(wave([1, "seven"]), place=bed), "AE", "sample 2"),
                (oru(wave([1]), place=bed), "AE", "start"),  # other samples for a stored second
                (oru(place="x" * 65), "AE", "64 characters"),
                (oru(["NTE|" + "x" * MAX_FRAME_BYTES], acks="AL|NE"), "CR", "too large"),
            ]
        ):
            ack = exchange(line, text)
            assert (ack["MSA.1"], cause in ack["ERR.8"]) == (code, True), str(ack)
            assert exchange(line, oru(second=second, place=bed))["MSA.1"] == "AA"
    assert not re.search("Roe|Robin|20190203|p-123|seven", listener.log())


def test_a_web_page_cannot_post_a_frame(listener, bed):
    request = b"POST / HTTP/1.1\r\nHost: localhost\r\n\r\n" + frame(oru(place=bed).encode())
    with connect(listener) as line:
        assert is_closed_unanswered(line, request)
    assert listener.http.get(path(bed)).status_code == 404


def test_the_sender_reports_a_refusal(listener, bed):
    with MllpSender("127.0.0.1", mllp_port(listener)) as sender:
        sender.send(Packet(bed, START_US, 60, np.zeros(60)))
        with pytest.raises(SendError, match="refused a message: fs is 3"):
            sender.send(Packet(bed, START_US, 3, np.zeros(60)))


def test_no_ack_is_positive_unless_the_store_has_the_samples(tmp_path):
    with api(tmp_path, "--mllp-max-connections", 1) as service, connect(service) as line:
        assert exchange(line, oru())["MSA.1"] == "AA"
        with connect(service) as one_too_many:
            assert is_closed_unanswered(one_too_many, frame(oru().encode()))
        service.redis.kill()
        ack = exchange(line, oru(second=1))
        assert (ack["MSA.1"], ack["ERR.3"]) == ("AR", "207")
        service.redis.start()
        wait_until(lambda: exchange(line, oru(second=1))["MSA.1"] == "AA", "the store's return")
        assert service.stop() == 0  # with the line still open


def test_only_listed_senders_are_heard(tmp_path):
    with api(tmp_path, "--mllp-allow", "127.0.0.2/31") as service, connect(service) as line:
        assert is_closed_unanswered(line, frame(oru().encode()))
        assert service.http.get("/v1/beds").json()["items"] == []
        assert "not in --mllp-allow" in service.log()


def test_client_certificates_and_idle_lines(tmp_path):
    authority, pem = trustme.CA(), {name: tmp_path / name for name in ("ca", "own", "good", "bad")}
    authority.cert_pem.write_to_path(pem["ca"])
    for name, issuer in [("own", authority), ("good", authority), ("bad", trustme.CA())]:
        issuer.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem[name])
    flags = ("--tls-cert", pem["own"], "--mllp-client-ca", pem["ca"], "--mllp-idle-s", 3)
    packet = Packet("bed", START_US, 60, np.zeros(60))
    with api(tmp_path, *flags) as service:
        url = f"mllps://127.0.0.1:{mllp_port(service)}?ca={pem['ca']}"
        for refused in (
            url,
            f"{url}&cert={pem['bad']}",
            url.replace("mllps", "mllp").split("?")[0],
        ):
            with (
                MllpSender.from_url(refused) as sender,
                pytest.raises(SendError, match="cannot send"),
            ):
                sender.send(packet)
        with MllpSender.from_url(f"{url}&cert={pem['good']}") as sender:

            def is_sent():
                with suppress(SendError):  # On a busy machine the line may be idle from the start.
                    sender.send(packet)
                    return True

            wait_until(is_sent, "an acknowledgement")
            wait_until(lambda: "--mllp-idle-s" in service.log(), "the idle line's closing")
            sender.send(packet)  # on a new line


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"host": "0.0.0.0"}, "MLLP has no keys"),
        ({"mllp_host": "0.0.0.0"}, "MLLP has no keys"),
        ({"mllp_allow": "0.0.0.0/0"}, "lets anyone send"),
        ({"mllp_client_ca": "ca.pem"}, "needs --tls-cert"),
    ],
)
def test_an_unguarded_port_is_never_opened(given, message):
    with pytest.raises(PulsewardenError, match=message):
        MllpListener(load_settings(mllp_port=0, **given))
