"""Holds backfill until it is judged, and reads it back in slices with the history around them.

Staged packets wait in two lanes, one for waveforms and one for trends. Each lane is sorted by
signal time. The lanes are apart because a trend needs much more context than a waveform.
"""

import sys
from collections.abc import Collection
from typing import NamedTuple

from msgspec.structs import replace

from pulsewarden.engine.backfill.slices import CONTEXT_S, TREND_CONTEXT_S, BackfillSlice
from pulsewarden.packing import pack, unpack
from pulsewarden.signals import MIN_WAVEFORM_FS, Packet
from pulsewarden.store.beds.stays import Scope
from pulsewarden.store.history import item_pages, waveform
from pulsewarden.store.history.series import BucketReader
from pulsewarden.store.redis import codec, layout
from pulsewarden.store.redis.connection import Argument
from pulsewarden.verdicts import KINDS, Item, TrendSample

_WAVES, _TRENDS = "waves", "trends"
_CONTEXTS_US = {_WAVES: round(CONTEXT_S * 1e6), _TRENDS: round(TREND_CONTEXT_S * 1e6)}
# Live packets wait while a slice is judged. A slice of this much of one waveform takes about one
# round of the worker. A much shorter slice would be mostly context.
_SLICE_US, _SHORTEST_SLICE_US = 300_000_000, 60_000_000
_MOST_AHEAD = 1000  # packets of a lane


class Staged(NamedTuple):
    """A slice of staged backfill, as `read_slice` returns it."""

    slice: BackfillSlice | None
    """None if no packet starts in the range that was asked for."""
    until_us: int
    """The slice has all the packets that start before this."""
    is_last: bool
    """Whether the stay has no staged packets outside the slice."""


def pack_staged(packet: Packet) -> tuple[str, int, bytes]:
    """Return the packet's lane, its start, and its bytes. The bytes name no patient."""
    data = codec.pack_packet(replace(packet, patient=None))
    lane = _WAVES if packet.fs >= MIN_WAVEFORM_FS else _TRENDS
    return lane, packet.start_us, pack((data, packet.sender, packet.arrived_us))


async def read_slice(
    buckets: BucketReader,
    bed: str,
    stay: str,
    due_us: tuple[int, int],
    channels: Collection[tuple[str, float]],
) -> Staged:
    """The earliest packets that start in `due_us`. `channels` are the bed's, with their rates."""
    connection = buckets.connection
    shard = await connection.shard_of(bed)
    keys = {lane: layout.staging_key(shard, bed, stay, lane) for lane in _CONTEXTS_US}

    async def read(lane: str, from_us: int, to_us: int, most: int = -1) -> list[Packet]:
        bounds: list[Argument] = [from_us, f"({to_us}", "LIMIT", 0, most]
        members = await connection.call("ZRANGEBYSCORE", keys[lane], *bounds)
        return [_unpack(bed, member) for member in members]

    count = sum([await connection.call("ZCARD", key) for key in keys.values()])
    firsts = [packet.start_us for lane in keys for packet in await read(lane, *due_us, most=1)]
    if not firsts:
        return Staged(None, due_us[1], not count)
    waves = sum(fs >= MIN_WAVEFORM_FS for _, fs in channels)
    from_us = min(firsts)
    until_us = min(from_us + max(_SLICE_US // max(waves, 1), _SHORTEST_SLICE_US), due_us[1])
    packets = [packet for lane in keys for packet in await read(lane, from_us, until_us)]

    # A trend's packet may last a day. Only the trends' lane is read that far ahead.
    starts_us = (p.end_us if p.fs >= MIN_WAVEFORM_FS else p.start_us for p in packets)
    ends_us = {_WAVES: max(starts_us), _TRENDS: max(packet.end_us for packet in packets)}
    ahead, scopes = [], {}
    for lane, context_us in _CONTEXTS_US.items():
        to_us = ends_us[lane] + context_us
        ahead += await read(lane, until_us, to_us, _MOST_AHEAD)
        scopes[lane] = Scope((from_us - context_us) / 1000, to_us / 1000)
    has_trends = any(packet.fs < MIN_WAVEFORM_FS for packet in packets)

    stored: list[Packet] = []
    for channel, fs in channels:
        if fs >= MIN_WAVEFORM_FS or (fs and has_trends):
            scope = scopes[_WAVES if fs >= MIN_WAVEFORM_FS else _TRENDS]
            scope = scope._replace(stays=frozenset([stay]))
            stored += await read_packets(buckets, bed, channel, scope)
    items: dict[str, list[Item]] = {}
    backfilled: dict[str, list[Item]] = {}
    for kind in KINDS:
        if has_trends or kind != TrendSample.kind:
            scope = scopes[_TRENDS if kind == TrendSample.kind else _WAVES]
            page = await item_pages.read_items(buckets, bed, kind, scope, sys.maxsize)
            pairs = zip(page.items, page.origins, strict=True)
            items[kind], backfilled[kind] = page.items, [i for i, of in pairs if of.backfilled]
    return Staged(
        BackfillSlice(packets, ahead, stored, items, backfilled), until_us, count == len(packets)
    )


async def read_packets(buckets: BucketReader, bed: str, channel: str, scope: Scope) -> list[Packet]:
    """A channel's stored samples, as the engine takes them."""
    return [
        Packet(bed, round(segment.start_s * 1e6), segment.fs, segment.samples, channel)
        for segment in await waveform.read_waveform(buckets, bed, channel, scope)
    ]


def _unpack(bed: str, member: bytes) -> Packet:
    data, sender, arrived_us = unpack(member, tuple[bytes, str | None, int | None])
    return codec.unpack_packet(bed, data, sender, arrived_us)
