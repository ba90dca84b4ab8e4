"""Moves the packets and alarms that gateways XADD to the inbox stream onto the shards' queues.

They get the same checks and the same ingest as those that come over HTTP.
"""

import logging
import math
from contextlib import suppress
from dataclasses import replace

import msgspec
import numpy as np

from pulsewarden.alarm_events import alarm_event
from pulsewarden.rfc3339 import parse_us
from pulsewarden.signals import PLETH, BedInput, Packet
from pulsewarden.store.errors import MemoryFull, Unavailable
from pulsewarden.store.limits import Limits
from pulsewarden.store.queue.checks import MAX_SAMPLES, BadPacket, check_packet
from pulsewarden.store.queue.ingest import Ingest, Receipt
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.connection import Argument, Connection, Script

log = logging.getLogger(__name__)

_DONE = Script(__package__, "inbox_done")
_ENTRIES_A_READ = 100
_BACKLOG_WHEN_FULL = 1024
"""The backlog that is allowed while Redis is full.

A queued packet can be larger than its inbox entry, so this bounds how far Redis exceeds its limit.
"""
_MAX_SAMPLES_BYTES = 32 * MAX_SAMPLES
_SENDER = "inbox"
_PACKET_FIELDS = {b"bed", b"start", b"fs", b"samples", b"channel", b"patient"}
_ALARM_FIELDS = {b"bed", b"time", b"type", b"channel", b"limit", b"id", b"patient"}
_decode_samples = msgspec.json.Decoder(list[float | None]).decode


async def relay(connection: Connection, ingest: Ingest, limits: Limits) -> int:
    """Wait a while for entries, and queue them. Returns how many went to the dead letters.

    An entry is deleted only once its packet is queued. If that is cut short, or two workers
    relay at once, the packet's second copy is recognised as a duplicate.
    """
    streams = await connection.read_streams({layout.INBOX: "0"}, _ENTRIES_A_READ)
    entries = {
        entry_id: dict(zip(fields[::2], fields[1::2], strict=True))
        for _, found in streams
        for entry_id, fields in found
    }

    packets, reasons = {}, {}
    for entry_id, fields in entries.items():
        try:
            packets[entry_id] = _parse(fields)
        except BadPacket as error:
            reasons[entry_id] = str(error)
    receipts = await _queue(connection, ingest, limits, list(packets.values())) if packets else []
    for entry_id, receipt in zip(packets, receipts, strict=True):
        if receipt is Receipt.BACKLOG:
            del entries[entry_id]
        elif receipt not in (Receipt.STORED, Receipt.DUPLICATE):
            reasons[entry_id] = receipt.explanation

    arguments: list[Argument] = [layout.MAX_DEAD_LETTERS, round(limits.verdict_retention_s * 1000)]
    for entry_id, fields in entries.items():
        reason = reasons.get(entry_id, "")
        data = b"\n".join(map(b"=".join, fields.items())) if reason else b""
        data = data[: layout.MAX_DEAD_LETTER_BYTES]
        arguments += entry_id, fields.get(b"bed", b"")[:256], reason, data
    # Run it even with no entries, since it also applies retention to the dead letters.
    await connection.run(_DONE, [layout.INBOX, layout.INBOX_DEAD], arguments)
    if reasons:
        log.warning(
            "inbox entries were refused: see `pulsewarden dead-letters`",
            extra={"count": len(reasons)},
        )
    elif Receipt.BACKLOG in receipts:
        raise Unavailable(Receipt.BACKLOG.explanation)
    return len(reasons)


async def _queue(
    connection: Connection, ingest: Ingest, limits: Limits, packets: list[BedInput]
) -> list[Receipt]:
    try:
        return await ingest.add(packets)
    except MemoryFull:
        # The inbox itself may be what fills Redis, and only scoring its entries frees that memory.
        few = replace(limits, max_backlog=min(limits.max_backlog, _BACKLOG_WHEN_FULL))
        return await Ingest(connection, few, when_full=True).add(packets)


def _parse(fields: dict[bytes, bytes]) -> BedInput:
    """An entry with a `type` is an alarm, and any other is a packet."""

    def text(name: str) -> str:
        value = fields.get(name.encode(), b"")
        try:
            return value.decode()
        except UnicodeDecodeError:
            raise BadPacket(name, f"({len(value)} bytes)", "UTF-8 text") from None

    is_alarm = b"type" in fields
    if unknown := fields.keys() - (_ALARM_FIELDS if is_alarm else _PACKET_FIELDS):
        accepted = (
            "bed, start, fs, samples, and optionally channel and patient. For an alarm: bed, time, "
            "type, and optionally channel, limit, id and patient"
        )
        raise BadPacket("a field's name", min(unknown).decode(errors="replace"), accepted)
    packet: BedInput
    if is_alarm:
        packet = alarm_event(
            text("bed"),
            _time_us("time", text("time")),
            text("type"),
            channel=text("channel") or None,
            limit=_limit(text("limit")),
            alarm_id=text("id") or None,
            patient=text("patient") or None,
            sender=_SENDER,
        )
    else:
        packet = Packet(
            bed=text("bed"),
            start_us=_time_us("start", text("start")),
            fs=_fs(text("fs")),
            samples=np.array(_samples(fields.get(b"samples", b"")), dtype=np.float64),
            channel=text("channel") or PLETH,
            patient=text("patient") or None,
            sender=_SENDER,
        )
    check_packet(packet)
    return packet


def _time_us(field: str, text: str) -> int:
    try:
        return parse_us(text)
    except ValueError:
        accepted = "an RFC 3339 time with its zone, such as 2026-01-01T08:00:00Z"
        raise BadPacket(field, text, accepted) from None


def _limit(text: str) -> float | None:
    try:
        return float(text) if text else None
    except ValueError:
        raise BadPacket("limit", text, "a number") from None


def _fs(text: str) -> float:
    with suppress(ValueError):
        if fs := float(text):
            return fs
    raise BadPacket("fs", text, "a number of samples a second")


def _samples(data: bytes) -> list[float]:
    try:
        if len(data) <= _MAX_SAMPLES_BYTES:
            return [math.nan if value is None else value for value in _decode_samples(data)]
    except (msgspec.DecodeError, UnicodeDecodeError):
        pass
    accepted = f"a JSON list of at most {MAX_SAMPLES} numbers and nulls"
    raise BadPacket("samples", f"({len(data)} bytes)", accepted)
