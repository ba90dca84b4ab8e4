"""The one way into the store for packets, whether they came as JSON, FHIR or HL7."""

from collections import Counter
from collections.abc import Sequence

from pulsewarden.api.problems import Fault, Problem, invalid
from pulsewarden.api.times import format_time
from pulsewarden.metrics import ApiMetrics
from pulsewarden.signals import Packet
from pulsewarden.store import Receipt, Store, Unavailable
from pulsewarden.store.checks import BadPacket, check_packet


class Intake:
    def __init__(self, store: Store, metrics: ApiMetrics) -> None:
        self._store = store
        self._metrics = metrics

    async def submit(
        self, packets: Sequence[Packet | Problem], via: str = "http"
    ) -> list[bool | Problem]:
        """Store packets durably. Each gets whether it was a duplicate, or why it was refused.

        A `Problem` in place of a packet that could not be parsed is counted and handed back.
        Raises a 503 `Problem` if some packet should be sent again later. Resending all is safe.
        """
        checked = [_check(packet) for packet in packets]
        sound = [packet for packet in checked if isinstance(packet, Packet)]
        try:
            receipts = iter(await self._store.ingest(sound) if sound else ())
        except Unavailable as error:
            self._metrics.packets.labels(via, "unavailable").inc(len(packets))
            raise Problem(503, str(error)) from error
        answers = [
            _answer(packet, next(receipts)) if isinstance(packet, Packet) else packet
            for packet in checked
        ]
        for outcome, count in Counter(map(_outcome, answers)).items():
            self._metrics.packets.labels(via, outcome).inc(count)
        for answer in answers:
            if isinstance(answer, Problem) and answer.status == 503:
                raise answer
        return answers


def _check(packet: Packet | Problem) -> Packet | Problem:
    if isinstance(packet, Packet):
        try:
            check_packet(packet)
        except BadPacket as error:
            return invalid(error.field, error.value, error.accepted)
    return packet


def _answer(packet: Packet, receipt: Receipt) -> bool | Problem:
    if receipt in (Receipt.STORED, Receipt.DUPLICATE):
        return receipt is Receipt.DUPLICATE
    if receipt is Receipt.BACKLOG:
        return Problem(503, receipt.explanation)
    start = format_time(packet.start_us / 1e6)
    status, fault = {
        Receipt.CONFLICT: (409, Fault("start", start, "a new start, or the same packet again")),
        Receipt.FUTURE: (422, Fault("start", start, "a time at most 24 h ahead")),
        Receipt.TOO_MANY_BEDS: (422, Fault("bed", packet.bed, "a bed that the service has")),
        Receipt.TOO_MANY_CHANNELS: (422, Fault("channel", packet.channel, "one the bed has")),
    }[receipt]
    return Problem(status, f"{fault.field} is {fault.value!r}: {receipt.explanation}", [fault])


def _outcome(answer: bool | Problem) -> str:
    if isinstance(answer, Problem):
        return {409: "conflict", 503: "unavailable"}.get(answer.status, "invalid")
    return "duplicate" if answer else "accepted"
