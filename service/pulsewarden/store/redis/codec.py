"""The binary form of packets, waveform and verdicts. A change to it is a new layout version."""

import math
import struct
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import astuple

from pulsewarden.archive.format.rows import (
    VERDICT_CODES,
    VERDICTS,
    Row,
    is_measurement,
    pack_measurement,
    row_type,
    unpack_measurement,
)
from pulsewarden.item_fields import own_fields
from pulsewarden.packing import pack, unpack
from pulsewarden.signals import BedEvent, EventDetails, Floats, Packet, WaveSegment
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.samples import NarrowSamples, narrow, narrow_further, widen
from pulsewarden.verdicts import KINDS, Item

_COMMON_FIELDS = len(Item.__struct_fields__)
_BUCKET_MS = layout.VERDICT_BUCKET_MS
_ARRAY_MARK = b"\xdd"
"""In MessagePack, an array is this byte, its length in four more, and then its elements."""
EVENT_MARK = b"E"
"""The first byte of a packed event. A packed packet is an array, and never begins with it."""


class _PackedPacket(msgspec.Struct, array_like=True, gc=False):
    start_us: int
    fs: float
    channel: str
    patient: str | None
    samples: NarrowSamples


class _PackedSegment(msgspec.Struct, array_like=True, gc=False):
    start_us: int
    end_us: int
    fs: float
    patient: str | None
    samples: NarrowSamples


class _Chunk(msgspec.Struct, array_like=True, gc=False):
    """Items of one bucket, model and commit. Each row's start counts from the previous end."""

    start_ms: int
    span_ms: int
    model: str
    rows: msgspec.Raw


_read_length = struct.Struct(">I").unpack_from
_decode_packet = msgspec.msgpack.Decoder(_PackedPacket).decode
_decode_segment = msgspec.msgpack.Decoder(_PackedSegment).decode
_decode_chunk = msgspec.msgpack.Decoder(_Chunk).decode


def pack_packet(packet: Packet) -> bytes:
    """Pack a packet without loss.

    The bed and the sender are left out, so that a copy from another sender has the same bytes.
    """
    samples = narrow(packet.samples)
    return pack(
        _PackedPacket(packet.start_us, float(packet.fs), packet.channel, packet.patient, samples)
    )


def unpack_packet(
    bed: str,
    data: bytes,
    sender: str | None = None,
    arrived_us: int | None = None,
    refused: bool = False,
) -> Packet:
    """Raises `ValueError` or `TypeError` if `data` is no packet."""
    stored = _decode_packet(data)
    samples = widen(stored.samples)
    signal = stored.start_us, stored.fs, samples, stored.channel
    return Packet(bed, *signal, stored.patient, sender, arrived_us, refused)


def pack_event(event: BedEvent) -> bytes:
    """Like `pack_packet`. The details are sorted, so that a copy has the same bytes."""
    details = dict(sorted(event.details.items()))
    return EVENT_MARK + pack((event.start_us, event.name, details, event.patient))


def unpack_event(bed: str, data: bytes, sender: str | None, arrived_us: int) -> BedEvent:
    """Raises `ValueError` if `data` is no event."""
    fields = unpack(data.removeprefix(EVENT_MARK), tuple[int, str, EventDetails, str | None])
    return BedEvent(bed, *fields, sender, arrived_us)


def pack_segment(segment: WaveSegment, packet: bytes | None = None) -> tuple[str, bytes]:
    """Return the segment's bucket, and the bytes to append to that bucket.

    `packet` is a packed packet with the same samples, if there is one. It saves packing them again.
    """
    samples = _decode_packet(packet).samples if packet else narrow(segment.samples)
    start_us, end_us = round(segment.start_s * 1e6), round(segment.end_s * 1e6)
    stored = _PackedSegment(start_us, end_us, segment.fs, segment.patient, narrow_further(samples))
    return layout.bucket_of(start_us // 1000, layout.WAVEFORM_BUCKET_MS), frame(pack(stored))


def unpack_segments(data: bytes, from_s: float, to_s: float) -> Iterator[WaveSegment]:
    """The whole segments that overlap [from_s, to_s)."""
    for part in frames(data):
        stored = _decode_segment(part)
        start_s, end_s = stored.start_us / 1e6, stored.end_us / 1e6
        if end_s > from_s and start_s < to_s:
            yield WaveSegment(start_s, end_s, stored.fs, widen(stored.samples), stored.patient)


def pack_items(items: Sequence[Item]) -> Iterator[tuple[str, bytes]]:
    """Yield each bucket in which items of one kind start, and the bytes to append to it."""
    rows: list[list[Any]] = []
    model, first_ms, previous_ms, last_ms = "", 0, 0, 0
    for item in items:
        start_ms, end_ms = round(item.start_s * 1000), round(item.end_s * 1000)
        if not (rows and item.model == model and 0 <= start_ms - first_ms < _BUCKET_MS):
            if rows:
                yield _pack_chunk(first_ms, last_ms, model, rows)
            rows, model = [], item.model
            first_ms = previous_ms = last_ms = start_ms - start_ms % _BUCKET_MS
        score = None if item.p_artifact is None else round(item.p_artifact * 1000)
        verdict = VERDICT_CODES[item.verdict]
        row = [start_ms - previous_ms, end_ms - start_ms, verdict, score, item.reason]
        rows.append(row + _own_values(item, start_ms))
        previous_ms = end_ms
        if end_ms > last_ms:
            last_ms = end_ms
    if rows:
        yield _pack_chunk(first_ms, last_ms, model, rows)


def unpack_rows(kind: str, data: bytes, from_ms: float = -math.inf) -> Iterator[tuple[Row, str]]:
    """Yield each row with its model. The rows' starts are in ms since 1970.

    Chunks that end before `from_ms` are skipped.
    """
    decode_rows = _rows_decoder(row_type(kind))
    for part in frames(data):
        chunk = _decode_chunk(part)
        if chunk.start_ms + chunk.span_ms >= from_ms:
            previous_ms = chunk.start_ms
            for row in decode_rows(chunk.rows):
                row.start_ms += previous_ms
                previous_ms = row.start_ms + row.duration_ms
                yield row, chunk.model


def unpack_numbers(kind: str, data: bytes, channel: str, names: Sequence[str]) -> Floats:
    """One channel's starts, ends and named fields, with shape (2 + names, rows). Null is NaN."""
    # A live feed of readings stores a chunk each second, so all chunks are decoded in one call.
    parts = list(frames(data))
    chunks = _chunks_decoder(row_type(kind))(_ARRAY_MARK + len(parts).to_bytes(4) + b"".join(parts))
    own = []
    for chunk in chunks:
        previous_ms = chunk.start_ms
        for row in chunk.rows:
            row.start_ms += previous_ms
            previous_ms = row.start_ms + row.duration_ms
            if row.channel == channel:
                own.append(row)
    columns = [list(map(attrgetter(name), own)) for name in ("start_ms", "duration_ms", *names)]
    numbers = np.array(columns, np.float64)
    numbers[1] += numbers[0]
    return numbers


def to_item(kind: str, row: Row, model: str) -> Item:
    start_ms, duration_ms, verdict, score, reason, *own = astuple(row)
    for place in _time_places(KINDS[kind]):
        if own[place] is not None:
            own[place] = (start_ms + own[place]) / 1000
    for place in _measurement_places(KINDS[kind]):
        own[place] = unpack_measurement(own[place])
    start_s, end_s = start_ms / 1000, (start_ms + duration_ms) / 1000
    p_artifact = None if score is None else score / 1000
    return KINDS[kind](start_s, end_s, VERDICTS[verdict], p_artifact, reason, model, *own)


@cache
def _rows_decoder(row: type[Row]) -> Callable[[msgspec.Raw], list[Row]]:
    return msgspec.msgpack.Decoder(list[row]).decode  # type: ignore[valid-type]


@cache
def _chunks_decoder(row: type[Row]) -> Callable[[bytes], list[Any]]:
    """Decodes an array of `_Chunk`, each with its rows."""
    rows = ("rows", tuple[row, ...])  # type: ignore[valid-type]
    chunk = msgspec.defstruct("Chunk", [rows], bases=(_Chunk,))
    return msgspec.msgpack.Decoder(list[chunk]).decode  # type: ignore[valid-type]


def _own_values(item: Item, start_ms: int) -> list[Any]:
    """The end of an item's row, without the nulls that it need not store."""
    kind = type(item)
    values = list(astuple(item)[_COMMON_FIELDS:])
    for place in _time_places(kind):
        if values[place] is not None:
            values[place] = round(values[place] * 1000) - start_ms
    for place in _measurement_places(kind):
        if values[place] is not None:
            values[place] = pack_measurement(values[place])
    fields = own_fields(kind)
    while values and values[-1] is None and fields[len(values) - 1].default is None:
        values.pop()
    return values


@cache
def _time_places(kind: type[Item]) -> tuple[int, ...]:
    """The indexes of the times among the kind's own fields."""
    return tuple(place for place, field in enumerate(own_fields(kind)) if field.about.is_time)


@cache
def _measurement_places(kind: type[Item]) -> tuple[int, ...]:
    return tuple(place for place, field in enumerate(own_fields(kind)) if is_measurement(field))


def _pack_chunk(first_ms: int, last_ms: int, model: str, rows: list[Any]) -> tuple[str, bytes]:
    chunk = _Chunk(first_ms, last_ms - first_ms, model, msgspec.Raw(pack(rows)))
    return layout.bucket_of(first_ms, _BUCKET_MS), frame(pack(chunk))


def frame(data: bytes) -> bytes:
    """Prefix data with its length, so that it can be appended to other frames."""
    return len(data).to_bytes(4) + data


def frames(data: bytes) -> Iterator[bytes]:
    """Split appended frames into their data."""
    end, size = 0, len(data)
    while end < size:
        at = end + 4
        # A damaged bucket may end within a length.
        end = at + (_read_length(data, end)[0] if at <= size else 0)
        yield data[at:end]
