"""The one way into the store for packets and alarms, whether they came as JSON, FHIR or HL7."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from pulsewarden.api.ingest.departures import end_stays
from pulsewarden.api.ingest.erased import Answer, mark_erased
from pulsewarden.api.ingest.naming import Naming, is_bed
from pulsewarden.api.log_throttle import LogThrottle
from pulsewarden.api.payloads.problems import Fault, Problem, invalid
from pulsewarden.api.payloads.times import format_time
from pulsewarden.gateways.adt import Departure
from pulsewarden.gateways.measurements import AlarmReport, Measurement, Skip, Skipped
from pulsewarden.gateways.waves import BadMessage
from pulsewarden.metrics import ApiMetrics
from pulsewarden.signals import BedEvent, BedInput, Packet
from pulsewarden.store import Receipt, Store, Unavailable
from pulsewarden.store.admin.audit import Actor
from pulsewarden.store.admin.ledger import Ledger
from pulsewarden.store.queue.checks import BadPacket, check_packet, time_field
from pulsewarden.store.queue.ingest import channel_of

log = logging.getLogger("pulsewarden.api.intake")

_LOG_PERIOD_S = 3600
_PLACE_IN_LIST = re.compile(r", sample \d+|\[\d+\]")
_LEDGER_WORDS = {"accepted": "stored", "duplicate": "resent", "unavailable": "deferred"}

_Input = TypeVar("_Input", bound=BedInput)


class Intake:
    """Checks and stores packets, and counts each outcome in the metrics and by sender."""

    def __init__(self, store: Store, metrics: ApiMetrics) -> None:
        self._store = store
        self._metrics = metrics
        self.naming = Naming(store)
        self.ledger = Ledger(store.connection)
        self._log_throttle = LogThrottle(_LOG_PERIOD_S)

    async def submit(
        self, packets: Sequence[BedInput | Problem], via: str = "http", sender: str = ""
    ) -> list[Answer]:
        """Store packets and alarms durably, and return an answer for each.

        The caller passes a `Problem` in place of a packet that it could not parse. That problem is
        counted under `sender` and returned as the answer.

        Raises a 503 `Problem` if any packet should be sent again later. It is safe to resend all.
        """
        checked = self._check_all(packets, sender)
        sound = [packet for packet in checked if not isinstance(packet, Problem)]
        try:
            receipts = iter(await self._store.ingest(sound) if sound else ())
            answers = [
                packet if isinstance(packet, Problem) else _answer(packet, next(receipts))
                for packet in checked
            ]
            if True in answers:
                answers = await mark_erased(self._store, checked, answers)
        except Unavailable as error:
            raise self._defer(packets, via, sender, error) from error
        self.ledger.note_beds((packet.sender or sender, packet.bed) for packet in sound)
        self._count(packets, answers, via, sender)
        for answer in answers:
            if isinstance(answer, Problem) and answer.status == 503:
                raise answer
        return answers

    async def submit_measurements(
        self, measurements: Sequence[Measurement | Problem], via: str, sender: str
    ) -> list[Answer]:
        """Like `submit`, for one HL7 message or FHIR request.

        Each measurement first gets its final bed, patient and channel from `Naming`.
        """
        # Check first, so that a packet which will be refused does not claim a name.
        packets = self._check_all(
            [m.packet if isinstance(m, Measurement) else m for m in measurements], sender
        )
        sound = {
            n: each
            for n, each in enumerate(measurements)
            if isinstance(each, Measurement) and isinstance(packets[n], Packet)
        }
        try:
            settled = await self.naming.settle(list(sound.values()))
        except Unavailable as error:
            raise self._defer(packets, via, sender, error) from error
        for (n, measurement), packet in zip(sound.items(), settled, strict=True):
            packets[n] = packet
            if measurement.flagged:
                skipped = Skipped(Skip.INVALID, measurement.packet.channel)
                self.skip([skipped], via, measurement.packet.sender or sender)
        return await self.submit(packets, via, sender)

    async def submit_alarms(
        self, reports: Sequence[AlarmReport], via: str, sender: str
    ) -> list[Answer]:
        """Like `submit`, for an HL7 message about alarms. Only a new alarm gets an answer."""
        events: list[BedEvent | Problem] = []
        try:
            for report in reports:
                event: BedEvent | Problem | None = check(report.event)
                if not isinstance(event, Problem):
                    event = await self.naming.settle_alarm(report)
                if event:
                    events.append(event)
                else:
                    update = Skipped(Skip.ALARM_UPDATE, str(report.event.details["type"]))
                    self.skip([update], via, sender)
        except Unavailable as error:
            raise self._defer([each.event for each in reports], via, sender, error) from error
        return await self.submit(events, via, sender)

    async def end_stays(self, departure: Departure, via: str, sender: str, client: str) -> None:
        """End the stays that a patient has left. Raises a 503 `Problem` if the store is down."""
        try:
            ended, has_namesake = await end_stays(self._store, departure, Actor(client=client))
            for stay in ended:
                await self.naming.forget_sensors(stay.bed)
        except Unavailable as error:
            self.ledger.count(sender, "deferred")
            raise Problem(503, str(error)) from error
        self.ledger.count(sender, "stay_ended", len(ended))
        if not ended:
            reason = Skip.OTHER_AUTHORITY if has_namesake else Skip.NO_OPEN_STAY
            self.skip([Skipped(reason, f"ADT^{departure.trigger}")], via, sender)

    def skip(self, skipped: Sequence[Skipped], via: str, sender: str) -> None:
        """Count and log values that are acknowledged but not stored."""
        for (reason, code, likely), count in Counter(skipped).items():
            self._metrics.skipped.labels(via, reason).inc(count)
            self.ledger.count(sender, reason, count, code)
            if likely:
                self.ledger.note_likely(sender, reason, code, likely)
            level = logging.DEBUG if reason.is_routine else logging.WARNING
            if log.isEnabledFor(level) and self._log_throttle.allows(sender, reason, code):
                fields = {"sender": sender, "reason": reason, "code": code}
                advice = f"It may be {likely}. See /v1/senders." if likely else None
                log.log(level, "skipped", extra=fields | {"advice": advice})

    def note_beds(self, sender: str, beds: Iterable[str]) -> None:
        """Note the beds of values that are not stored, so that lost data can be traced to a bed."""
        self.ledger.note_beds((sender, bed) for bed in beds if is_bed(bed))

    def refuse(self, problem: Problem, via: str, sender: str) -> None:
        """Count a request or message that is refused as a whole."""
        self._count([problem], [problem], via, sender)

    @contextmanager
    def refusing(self, via: str, sender: str) -> Iterator[None]:
        """Count as a refusal any `Problem` that the `with` block raises, and raise it again."""
        try:
            yield
        except Problem as problem:
            self.refuse(problem, via, sender)
            raise

    def _check_all(
        self, packets: Sequence[BedInput | Problem], sender: str
    ) -> list[BedInput | Problem]:
        """Check each packet, and note the bed of each that is refused."""
        checked: list[BedInput | Problem] = [check(packet) for packet in packets]
        for packet, result in zip(packets, checked, strict=True):
            if isinstance(result, Problem) and not isinstance(packet, Problem):
                self.note_beds(packet.sender or sender, [packet.bed])
        return checked

    def _defer(
        self, packets: Sequence[BedInput | Problem], via: str, sender: str, error: Unavailable
    ) -> Problem:
        problem = Problem(503, str(error))
        self._count(packets, [problem] * len(packets), via, sender)
        return problem

    def _count(
        self,
        packets: Sequence[BedInput | Problem],
        answers: Sequence[Answer],
        via: str,
        sender: str,
    ) -> None:
        tally = Counter(
            (getattr(packet, "sender", None) or sender, _outcome(answer), _field(answer))
            for packet, answer in zip(packets, answers, strict=True)
        )
        for (who, outcome, field), count in tally.items():
            self._metrics.packets.labels(via, outcome).inc(count)
            self.ledger.count(who, _LEDGER_WORDS.get(outcome, "refused"), count, field)


def to_problem(fault: BadMessage) -> Problem:
    return invalid(fault.field, None if fault.value == "" else fault.value, fault.accepted)


def check(packet: _Input | Problem) -> _Input | Problem:
    """The packet if it may be stored, or else the `Problem` that says why not."""
    if not isinstance(packet, Problem):
        try:
            check_packet(packet)
        except BadPacket as error:
            return invalid(error.field, error.value, error.accepted)
    return packet


def _field(answer: Answer) -> str:
    """The field at fault, without its place in a list."""
    if isinstance(answer, Problem) and answer.faults:
        return _PLACE_IN_LIST.sub("", answer.faults[0].field).lstrip(".")
    return ""


def _answer(packet: BedInput, receipt: Receipt) -> Answer:
    if receipt in (Receipt.STORED, Receipt.DUPLICATE):
        return receipt is Receipt.DUPLICATE
    if receipt is Receipt.BACKLOG:
        return Problem(503, receipt.explanation)
    field, start = time_field(packet), format_time(packet.start_us / 1e6)
    status, fault = {
        Receipt.CONFLICT: (409, Fault(field, start, f"a new {field}, or the same again")),
        Receipt.FUTURE: (422, Fault(field, start, "a time at most 24 h ahead")),
        Receipt.TOO_MANY_BEDS: (422, Fault("bed", packet.bed, "a bed that the service has")),
        Receipt.TOO_MANY_CHANNELS: (422, Fault("channel", channel_of(packet), "one the bed has")),
    }[receipt]
    return Problem(status, f"{fault.field} is {fault.value!r}: {receipt.explanation}", [fault])


def _outcome(answer: Answer) -> str:
    if isinstance(answer, Problem):
        return {409: "conflict", 503: "unavailable"}.get(answer.status, "invalid")
    return "duplicate" if answer else "accepted"
