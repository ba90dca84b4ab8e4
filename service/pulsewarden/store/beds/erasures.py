"""Remembers the spans of erased stays, to tell a sender that a resent packet was erased.

A packet's digest is kept after an erasure on purpose. A gateway that resends after a lost
connection must not bring erased data back.
"""

from collections.abc import Mapping

from pulsewarden.engine.stays import patient_digest
from pulsewarden.packing import pack, unpack
from pulsewarden.signals import BedInput
from pulsewarden.store.beds.stays import stays_of
from pulsewarden.store.limits import Limits
from pulsewarden.store.redis.connection import Connection, Script

_ERASED = "pw:{service}:erased:1"
_NOTE = Script(__package__, "erasure_note")
_MOST_SPANS = 1000


async def note_erasure(
    connection: Connection, limits: Limits, bed: str, start_s: float, end_s: float
) -> None:
    """Remember the span of a stay that has been erased."""
    span = pack((bed, round(start_s * 1e6), round(end_s * 1e6)))
    keep_ms = round(limits.verdict_retention_s * 1000)
    await connection.run(_NOTE, [_ERASED], [span, keep_ms, _MOST_SPANS])


async def erased_among(connection: Connection, copies: Mapping[int, BedInput]) -> set[int]:
    """The numbers of those duplicates whose first copy belonged to a stay that is now erased."""
    spans: dict[str, list[tuple[int, int]]] = {}
    for record in await connection.call("ZRANGE", _ERASED, 0, -1):
        bed, start_us, end_us = unpack(record, tuple[str, int, int])
        spans.setdefault(bed, []).append((start_us, end_us))
    suspects = {
        number: packet
        for number, packet in copies.items()
        if any(start <= _middle_us(packet) <= end for start, end in spans.get(packet.bed, ()))
    }
    # A new stay may cover that time by now, as when the erased stay named the wrong patient.
    beds = {packet.bed for packet in suspects.values()}
    stays = {bed: await stays_of(connection, bed) for bed in beds}
    return {
        number
        for number, packet in suspects.items()
        if not any(
            stay.start_us <= _middle_us(packet)
            and (stay.is_open or _middle_us(packet) <= stay.end_us)
            and patient_digest(packet.patient) in (None, stay.patient)
            for stay in stays[packet.bed]
        )
    }


def _middle_us(packet: BedInput) -> int:
    return (packet.start_us + packet.end_us) // 2
