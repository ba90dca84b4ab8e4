"""Listens for HL7 v2 messages over MLLP, and acknowledges each once it is on disk."""

import asyncio
import ipaddress
import logging
import re
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from pulsewarden.api.ingest.erased import ERASED, EXPLANATION
from pulsewarden.api.ingest.hl7_intake import receive
from pulsewarden.api.ingest.intake import Intake, to_problem
from pulsewarden.api.log_throttle import LogThrottle
from pulsewarden.api.payloads.problems import Problem
from pulsewarden.api.server.http import load_tls, open_port
from pulsewarden.api.server.middleware import is_loopback
from pulsewarden.errors import PulsewardenError
from pulsewarden.gateways.hl7 import AckCode, Message, acknowledgements
from pulsewarden.gateways.local_times import LocalTimes
from pulsewarden.gateways.mllp import READ_BYTES, Frame, FrameReader, frame
from pulsewarden.gateways.origins import sender_of
from pulsewarden.gateways.waves import BadMessage
from pulsewarden.settings import Settings

log = logging.getLogger("pulsewarden.api.mllp")

MAX_FRAME_BYTES = 4 * 2**20
"""As for a JSON packet: room for 60 s at 2,000 Hz."""
_MAX_UNREAD_BYTES = 256 * 1024
"""ACKs are dropped once this much waits unread: about 2,000, besides those in the kernel."""
_HANDSHAKE_S = 10
_RETRY_S = 1.0
_LOG_PERIOD_S = 60
# Any web page can make a browser POST a frame to a loopback port. Such a connection begins with
# HTTP or TLS, so it is refused.
_HTTP_OR_TLS = re.compile(rb"(GET|POST|PUT|HEAD|OPTIONS|PATCH|DELETE|CONNECT) |\x16\x03")


class MllpListener:
    """The MLLP port.

    It is opened before anything slow is started, so that a wrong setting shows at once.
    """

    def __init__(self, settings: Settings) -> None:
        assert settings.mllp_port is not None
        host = settings.mllp_host or settings.host
        if not (is_loopback(host) or settings.mllp_allow or settings.mllp_client_ca):
            raise PulsewardenError(
                f"refusing to listen for MLLP on {host}: MLLP has no keys, so anyone could send "
                "patient data. Name the senders with --mllp-allow, require their certificates "
                "with --mllp-client-ca, or keep to --mllp-host 127.0.0.1"
            )
        self._settings = settings
        self._tls = _load_mutual_tls(settings)
        self._socket = open_port(
            host, settings.mllp_port, "--mllp-port or --mllp-host", must_read=False
        )
        self._connections: set[asyncio.Task[None]] = set()
        self._log_throttle = LogThrottle(_LOG_PERIOD_S)
        shown_host = f"[{host}]" if ":" in host else host
        self.url = f"mllp{'s' * bool(self._tls)}://{shown_host}:{self._socket.getsockname()[1]}"

    def close(self) -> None:
        self._socket.close()

    @asynccontextmanager
    async def serving(self, intake: Intake) -> AsyncIterator[None]:
        """Accept messages. A message that is cut off at shutdown gets no ACK, so it is resent."""

        def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            sender = (writer.get_extra_info("peername") or ["::"])[0]
            if cause := self._reason_to_refuse(sender):
                self._log_once("mllp sender refused", sender, cause)
                writer.transport.abort()
                return
            line = asyncio.create_task(self._serve_connection(intake, sender, reader, writer))
            self._connections.add(line)
            line.add_done_callback(self._connections.discard)

        server = await asyncio.start_server(
            connected,
            sock=self._socket,
            ssl=self._tls,
            ssl_handshake_timeout=_HANDSHAKE_S if self._tls else None,
        )
        log.info("listening for HL7", extra={"url": self.url})
        try:
            yield
        finally:
            server.close()
            for line in self._connections:
                line.cancel()
            await asyncio.gather(*self._connections, return_exceptions=True)

    def _reason_to_refuse(self, sender: str) -> str | None:
        allowed = self._settings.mllp_allow
        if allowed and not any(ipaddress.ip_address(sender) in network for network in allowed):
            return "not in --mllp-allow"
        if len(self._connections) >= self._settings.mllp_max_connections:
            return "all of --mllp-max-connections are in use"
        return None

    async def _serve_connection(
        self,
        intake: Intake,
        client: str,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        frames, is_first = FrameReader(MAX_FRAME_BYTES), True
        times = LocalTimes(self._settings.hl7_zone)
        idle_s, clock = self._settings.mllp_idle_s, asyncio.get_running_loop().time
        try:
            # Only a whole frame renews the timeout, so a trickle of bytes cannot keep a connection.
            async with asyncio.timeout(idle_s) as idle:
                while data := await reader.read(READ_BYTES):
                    if is_first and _HTTP_OR_TLS.match(data):
                        self._log_once("mllp sender refused", client, "it speaks HTTP or TLS")
                        return
                    is_first = False
                    for received in frames.feed(data):
                        idle.reschedule(None)
                        acks = await self._answer(intake, client, received, times)
                        idle.reschedule(clock() + idle_s)
                        # Waiting for a sender that never reads its ACKs would stop its signal.
                        if writer.transport.get_write_buffer_size() > _MAX_UNREAD_BYTES:
                            self._log_once("mllp ACKs dropped", client, "it does not read them")
                        elif not writer.is_closing():
                            writer.write(acks)
                        await asyncio.sleep(0)  # Let other connections have a turn.
                writer.close()
                await writer.wait_closed()
        except TimeoutError:
            self._log_once("mllp line closed", client, "no message within --mllp-idle-s")
        except OSError:
            self._log_once("mllp line closed", client, "the connection broke")
        finally:
            writer.transport.abort()

    async def _answer(
        self, intake: Intake, client: str, received: Frame, times: LocalTimes
    ) -> bytes:
        """The framed ACKs that the message asks for."""
        message = None
        try:
            message = Message.parse(received.data)
            if message.header.text(9) == "ACK":
                return b""  # Answering it could start an endless exchange.
            if received.fault:
                raise BadMessage("frame", None, "a whole one")
            outcome, cause, field = await self._store_or_hold(intake, client, message, times)
        except BadMessage as fault:
            outcome, cause, field = AckCode.UNREADABLE, received.fault or str(fault), fault.field
            sender = sender_of(message.header) if message else f"hl7 {client}"
            intake.refuse(to_problem(fault), "mllp", sender)
        except Exception:
            log.exception("mllp message failed", extra={"client": client})
            outcome, cause, field = AckCode.UNAVAILABLE, "The service failed. See its log.", ""
        if outcome is not AckCode.ACCEPTED:
            # The cause may quote a sample or an id, so the log names only the field.
            self._log_once("mllp message refused", client, f"{outcome.name.lower()}: {field}")
        original_mode = self._settings.mllp_ack == "original"
        acks = acknowledgements(message, outcome, cause, original_mode=original_mode)
        return b"".join(map(frame, acks))

    async def _store_or_hold(
        self, intake: Intake, client: str, message: Message, times: LocalTimes
    ) -> tuple[AckCode, str, str]:
        """Store a message.

        If the store is down and the sender asked for no error ACKs, keep trying.

        Such a sender would never learn that it has to resend.
        """
        until_s = time.monotonic() + self._settings.mllp_idle_s
        while True:
            outcome, cause, field = await self._store(intake, client, message, times)
            if (
                outcome is not AckCode.UNAVAILABLE
                or self._settings.mllp_ack == "original"
                or acknowledgements(message, outcome)
                or time.monotonic() > until_s
            ):
                return outcome, cause, field
            await asyncio.sleep(_RETRY_S)

    async def _store(
        self, intake: Intake, client: str, message: Message, times: LocalTimes
    ) -> tuple[AckCode, str, str]:
        """Store a message's sound rows. Return the outcome, its cause and the field at fault."""
        try:
            answers = await receive(intake, message, times, self._settings, client)
        except Problem as problem:
            return AckCode.UNAVAILABLE, f"{problem.detail} Send the message again.", "store"
        for answer in answers:
            if isinstance(answer, Problem):
                outcome = AckCode.CONFLICTING if answer.status == 409 else AckCode.FAULTY
                return outcome, answer.detail, answer.faults[0].field if answer.faults else ""
        return AckCode.ACCEPTED, EXPLANATION if ERASED in answers else "", ""

    def _log_once(self, event: str, client: str, reason: str) -> None:
        """A faulty gateway repeats its fault every second, so each is logged once a minute."""
        if self._log_throttle.allows(event, client, re.sub(r"sample \d+|\[\d+\]", "", reason)):
            log.warning(event, extra={"client": client, "reason": reason})


def _load_mutual_tls(settings: Settings) -> ssl.SSLContext | None:
    if settings.mllp_client_ca is None:
        return None
    if (context := load_tls(settings)) is None:
        raise PulsewardenError("--mllp-client-ca needs --tls-cert, the service's own certificate")
    try:
        context.load_verify_locations(settings.mllp_client_ca)
    except OSError as error:
        raise PulsewardenError(
            f"cannot load --mllp-client-ca {settings.mllp_client_ca}: {error.strerror}. "
            "Give the PEM certificate of the authority that signs the gateways' own"
        ) from error
    context.verify_mode = ssl.CERT_REQUIRED
    return context
