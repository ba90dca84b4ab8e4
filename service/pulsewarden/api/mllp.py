"""Packets in, as HL7 v2 over MLLP: one acknowledgement a message, once its waves are on disk."""

import asyncio
import ipaddress
import logging
import re
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from pulsewarden.api.gate import is_loopback
from pulsewarden.api.intake import Intake
from pulsewarden.api.problems import Problem, invalid
from pulsewarden.api.server import load_tls, open_port
from pulsewarden.errors import PulsewardenError
from pulsewarden.gateways.hl7 import Message, Outcome, acknowledge
from pulsewarden.gateways.mllp import READ_BYTES, Frame, FrameReader, frame
from pulsewarden.gateways.oru import read_packets
from pulsewarden.gateways.waves import BadMessage
from pulsewarden.settings import Settings

log = logging.getLogger(__name__)

MAX_FRAME_BYTES = 4 * 2**20
"""As for a JSON packet: room for 60 s at 2,000 Hz."""
_HANDSHAKE_S = 10
_LOG_PERIOD_S = 60
# Any web page can make a browser POST a frame to a loopback port, but not without these first.
_HTTP_OR_TLS = re.compile(rb"(GET|POST|PUT|HEAD|OPTIONS|PATCH|DELETE|CONNECT) |\x16\x03")


class MllpListener:
    """The port, claimed before anything slow is started so that a mistake shows at once."""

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
        self._socket = open_port(host, settings.mllp_port, "--mllp-port or --mllp-host")
        self._lines: set[asyncio.Task[None]] = set()
        self._logged: set[tuple[str, ...]] = set()
        self._logged_period = 0
        shown_host = f"[{host}]" if ":" in host else host
        self.url = f"mllp{'s' * bool(self._tls)}://{shown_host}:{self._socket.getsockname()[1]}"

    def close(self) -> None:
        self._socket.close()

    @asynccontextmanager
    async def serving(self, intake: Intake) -> AsyncIterator[None]:
        """Take messages. One that is cut off on leaving has no ACK, so its sender resends it."""

        def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            sender = (writer.get_extra_info("peername") or ["::"])[0]
            if cause := self._turn_away(sender):
                self._log_once("mllp sender refused", sender, cause)
                writer.transport.abort()
                return
            line = asyncio.create_task(self._hold_line(intake, sender, reader, writer))
            self._lines.add(line)
            line.add_done_callback(self._lines.discard)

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
            for line in self._lines:
                line.cancel()
            await asyncio.gather(*self._lines, return_exceptions=True)

    def _turn_away(self, sender: str) -> str | None:
        allowed = self._settings.mllp_allow
        if allowed and not any(ipaddress.ip_address(sender) in network for network in allowed):
            return "not in --mllp-allow"
        if len(self._lines) >= self._settings.mllp_max_connections:
            return "all of --mllp-max-connections are in use"
        return None

    async def _hold_line(
        self,
        intake: Intake,
        sender: str,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        frames, is_first = FrameReader(MAX_FRAME_BYTES), True
        idle_s, clock = self._settings.mllp_idle_s, asyncio.get_running_loop().time
        try:
            # Only a whole frame renews the time, so that a trickle of bytes cannot hold a line.
            async with asyncio.timeout(idle_s) as idle:
                while data := await reader.read(READ_BYTES):
                    if is_first and _HTTP_OR_TLS.match(data):
                        self._log_once("mllp sender refused", sender, "it speaks HTTP or TLS")
                        return
                    is_first = False
                    for received in frames.feed(data):
                        idle.reschedule(None)
                        writer.write(await self._answer(intake, sender, received))
                        idle.reschedule(clock() + idle_s)
                        await writer.drain()
                        await asyncio.sleep(0)  # A burst of refusals must not starve other lines.
                writer.close()
                await writer.wait_closed()
        except TimeoutError:
            self._log_once("mllp line closed", sender, "no message within --mllp-idle-s")
        except OSError:
            self._log_once("mllp line closed", sender, "the connection broke")
        finally:
            writer.transport.abort()

    async def _answer(self, intake: Intake, sender: str, received: Frame) -> bytes:
        message = None
        try:
            message = Message.parse(received.data)
            if message.header.text(9) == "ACK":
                return b""  # Answering it could start an endless exchange.
            if received.fault:
                outcome, cause, field = Outcome.UNREADABLE, received.fault, "frame"
            else:
                outcome, cause, field = await self._store(intake, message)
        except BadMessage as fault:
            outcome, cause, field = Outcome.UNREADABLE, received.fault or str(fault), fault.field
        except Exception:
            log.exception("mllp message failed", extra={"client": sender})
            outcome, cause, field = Outcome.UNAVAILABLE, "The service failed. See its log.", ""
        if outcome is not Outcome.ACCEPTED:
            # The cause may quote a sample or an id, so the log names only the field.
            self._log_once("mllp message refused", sender, f"{outcome.name.lower()}: {field}")
        original_mode = self._settings.mllp_ack == "original"
        return frame(acknowledge(message, outcome, cause, original_mode=original_mode))

    async def _store(self, intake: Intake, message: Message) -> tuple[Outcome, str, str]:
        """Store a message's sound waves. Return the outcome, its cause and the field at fault."""
        waves = read_packets(message, self._settings.hl7_zone, self._settings.channel_codes)
        packets = [
            invalid(w.field, w.value or None, w.accepted) if isinstance(w, BadMessage) else w
            for w in waves
        ]
        try:
            answers = await intake.submit(packets, via="mllp")
        except Problem as problem:
            return Outcome.UNAVAILABLE, f"{problem.detail} Send the message again.", "store"
        for answer in answers:
            if isinstance(answer, Problem):
                outcome = Outcome.CONFLICTING if answer.status == 409 else Outcome.FAULTY
                return outcome, answer.detail, answer.faults[0].field if answer.faults else ""
        return Outcome.ACCEPTED, "", ""

    def _log_once(self, event: str, sender: str, reason: str) -> None:
        """A faulty gateway repeats its fault every second, so each is logged once a minute."""
        if (period := int(time.monotonic() // _LOG_PERIOD_S)) != self._logged_period:
            self._logged, self._logged_period = set(), period
        if (
            entry := (event, sender, re.sub(r"sample \d+|\[\d+\]", "", reason))
        ) not in self._logged:
            self._logged.add(entry)
            log.warning(event, extra={"client": sender, "reason": reason})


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
