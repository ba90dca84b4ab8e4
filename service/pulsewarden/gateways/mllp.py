"""MLLP, the framing of HL7 v2 on a socket, and a sender that waits for each acknowledgement."""

import re
import socket
import ssl
import time
from collections.abc import Iterator
from typing import NamedTuple, Self
from urllib.parse import parse_qsl, urlsplit

from pulsewarden.errors import PulsewardenError
from pulsewarden.gateways.hl7 import AckCode, Message
from pulsewarden.gateways.oru import write_message
from pulsewarden.signals import Packet

READ_BYTES = 1 << 16
_START, _END = b"\x0b", b"\x1c"
_MARK = re.compile(b"[\x0b\x1c]")
_RETRY_S = 1.0


class Frame(NamedTuple):
    data: bytes
    fault: str | None = None
    """Why the frame is not a whole message. `data` then holds its beginning, if that arrived."""


def frame(message: bytes) -> bytes:
    return _START + message + _END + b"\r"


class FrameReader:
    """Finds the frames in a stream of bytes, however it is cut, holding at most `max_bytes`."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._held: bytearray | None = None
        self._answered = False

    def feed(self, data: bytes) -> Iterator[Frame]:
        position = 0
        for mark in _MARK.finditer(data):
            yield from self._hold(data[position : mark.start()])
            position = mark.end()
            if mark[0] == _END and self._held is not None:
                yield Frame(bytes(self._held))
            elif mark[0] == _END and not self._answered:
                yield Frame(b"", "The frame has an end but no start. Expected byte 0x0B first.")
            # A start byte within a frame means that the sender abandoned it, and expects no ACK.
            self._held = bytearray() if mark[0] == _START else None
            self._answered = False
        yield from self._hold(data[position:])

    def _hold(self, data: bytes) -> Iterator[Frame]:
        if self._held is not None:
            self._held += data
            if len(self._held) > self._max_bytes:
                beginning = bytes(self._held[: self._max_bytes])
                self._held, self._answered = None, True
                fault = f"The frame is too large. Expected at most {self._max_bytes} bytes."
                yield Frame(beginning, fault)


class SendError(PulsewardenError):
    """The receiver could not be reached, or refused a message."""


class MllpSender:
    """Sends packets one by one. It resends while the line or the receiver's store is down."""

    def __init__(
        self, host: str, port: int, tls: ssl.SSLContext | None = None, retry_s: float = 60.0
    ) -> None:
        self._address, self._tls, self._retry_s = (host, port), tls, retry_s
        self._socket: socket.socket | None = None
        self._was_answered = False

    @classmethod
    def from_url(cls, url: str) -> Self:
        """From `mllp://HOST:PORT`, or `mllps://HOST:PORT?cert=FILE&key=FILE&ca=FILE` for TLS."""
        try:
            parts = urlsplit(url)
            files = dict(parse_qsl(parts.query))
            allowed = {"mllp": set(), "mllps": {"cert", "key", "ca"}}.get(parts.scheme)
            if allowed is None or not parts.hostname or not parts.port or set(files) - allowed:
                raise ValueError("expected mllp://HOST:PORT or mllps://HOST:PORT?cert=&key=&ca=")
            tls = ssl.create_default_context(cafile=files.get("ca")) if allowed else None
            if tls and "cert" in files:
                tls.load_cert_chain(files["cert"], files.get("key"))
        except (ValueError, OSError) as error:
            raise SendError(f"cannot use {url}: {error}") from error
        return cls(parts.hostname, parts.port, tls)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def send(self, packet: Packet) -> None:
        """Return once the receiver has acknowledged the packet as stored."""
        message = write_message(packet)
        deadline_s = time.monotonic() + self._retry_s
        while True:
            try:
                if not (cause := self._exchange(message)):
                    return
            except OSError as error:
                self.close()
                cause = str(error.strerror or error)
            # An address that has never answered is more likely mistyped than down.
            if not self._was_answered or time.monotonic() > deadline_s:
                raise SendError("cannot send to MLLP at {}:{}: {}".format(*self._address, cause))
            time.sleep(_RETRY_S)

    def _exchange(self, message: bytes) -> str | None:
        """Return why the message should be sent again, or None if it was accepted."""
        if not self._socket:
            self._socket = socket.create_connection(self._address, self._retry_s)
            if self._tls:
                self._socket = self._tls.wrap_socket(self._socket, server_hostname=self._address[0])
        self._socket.sendall(frame(message))
        identity = Message.parse(message).header.text(10)
        frames = FrameReader(READ_BYTES)
        while data := self._socket.recv(READ_BYTES):
            for reply in frames.feed(data):
                segments = {part.name: part for part in Message.parse(reply.data).segments()}
                answer, error = segments.get("MSA"), segments.get("ERR")
                if answer and answer.text(2) in (identity, ""):
                    self._was_answered = True
                    if answer.text(1) in AckCode.ACCEPTED.value[:2]:
                        return None
                    cause = (error and error.text(8)) or answer.text(3) or answer.text(1)
                    if error and error.text(3) in AckCode.UNAVAILABLE.value:
                        return cause
                    raise SendError(f"the receiver refused a message: {cause}")
        raise ConnectionError("it closed the line. Is this its MLLP port, and this sender allowed?")
