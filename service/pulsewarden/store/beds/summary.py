"""The summary that a worker writes of a bed with each commit, and the form in which it is stored.

The API reads a bed's status from its summary, and a worker reads the bed's deadlines. Neither has
to load the bed's much larger state.
"""

from operator import attrgetter
from typing import Any

import msgspec
from msgspec.structs import replace

from pulsewarden.dsp.wave_kinds import WaveKind
from pulsewarden.engine import Deadlines, TiledSpans
from pulsewarden.packing import pack, unpack
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.connection import Connection
from pulsewarden.verdicts import Pulse


class BedSummary(msgspec.Struct):
    """Times in `_ms` are arrival times, by Redis's clock. Times in `_s` and `_us` are signal times.

    Its lists and dicts are replaced, never changed in place, so `copy` need not copy them.
    """

    deadlines: Deadlines = msgspec.field(default_factory=Deadlines)
    scored_ms: int = 0
    """When the last packet that the worker dealt with arrived."""
    channels: dict[str, float] = {}
    """Each channel's sample rate."""
    kinds: list[str] = []

    # The open stay
    stay: str | None = None
    patient: str | None = None
    """A digest of the patient's id."""
    stay_end_us: int = 0
    admitting: bool = False

    # How far the verdicts reach
    signal_end_s: float | None = None
    """Of the newest stay."""
    waveform_end_s: float = 0.0
    pleth_end_s: float = 0.0
    """Where the placed pleth ends. Its pulses end a few seconds before."""
    pulses_start_s: float | None = None
    pulses_end_s: float | None = None
    other_tiled_spans: dict[str, tuple[float | None, float | None]] = {}
    """`tiled_spans` without the pulses, which have the two fields above."""
    untallied_until_s: float | None = None
    """Pulses before this time are from layout 1, and have no sums by the minute."""

    # Current figures
    heart_rate: float | None = None
    clean_share: float | None = None
    recent: dict[int, tuple[int, ...]] = {}
    """Five sums for each 5 s of the last minute of signal. The first is the ms that were judged.
    The others are over clean pulses: their ms, their number, their scores times their ms, and
    their ms squared. Layout 1 lacks the last two."""

    # Warnings
    late_packets: int = 0
    clock_offset_s: float = 0.0
    conflict_ms: int = 0
    """When two sources last claimed the bed."""
    doubt_ms: int = 0
    """When input last came whose time could not be told."""
    loss_ms: int = 0
    """When the pleth last had one hole soon after another."""
    pleth_delay_s: float = 0.0
    """By how much the newest placed pleth lay before its arrival, if the bed keeps pace."""
    unjudged: list[str] = []
    """Channels that no detector takes."""
    wrong_wave: WaveKind | None = None
    """What the pleth has been found to be, if not an upright pleth."""
    found_inverted: bool = False
    """The bed's `invert` setting when that was found."""

    # The stored state
    log_bytes_left: int = 0
    log_packets_left: int = 0
    """How much more may be appended to the state's replay log before a snapshot is due."""
    failures: int = 0
    """How many packets in a row have made the engine raise."""

    @property
    def tiled_spans(self) -> TiledSpans:
        return self.other_tiled_spans | {Pulse.kind: (self.pulses_start_s, self.pulses_end_s)}

    @tiled_spans.setter
    def tiled_spans(self, spans: TiledSpans) -> None:
        self.other_tiled_spans = dict(spans)
        pulses = self.other_tiled_spans.pop(Pulse.kind, (None, None))
        self.pulses_start_s, self.pulses_end_s = pulses

    def copy(self) -> "BedSummary":
        return replace(self, deadlines=replace(self.deadlines))


STORED_FIELDS = (
    *("awaits_flush", "awaits_waveform", "heard_ms", "flush_after_ms", "stale_after_ms"),
    *("scored_ms", "pleth_silent_at_ms", "signal_end_s", "pulses_end_s", "heart_rate"),
    *("clean_share", "late_packets", "clock_offset_s", "channels", "kinds", "patient"),
    *("log_bytes_left", "log_packets_left", "failures", "recent"),
    *("awaits_quiet", "aside_ms", "quiet_after_ms", "pending", "stay", "stay_end_us"),
    *("pulses_start_s", "waveform_end_s", "conflict_ms", "doubt_ms", "unjudged"),
    *("untallied_until_s", "admitting", "wrong_wave", "found_inverted"),
    *("other_tiled_spans", "others_tiled_until_s", "events", "waves_end_us"),
    *("pleth_current_until_ms", "pleth_end_s", "pleth_delay_s", "loss_ms"),
)
"""A stored summary is one list of these fields of `BedSummary` and of its `Deadlines`.

Add a new field last. An earlier release's list is shorter, and the missing fields get defaults.
"""

_stored_values = attrgetter(
    *(f"deadlines.{f}" if f in Deadlines.__struct_fields__ else f for f in STORED_FIELDS)
)


def pack_summary(summary: BedSummary) -> bytes:
    return pack(_stored_values(summary))


def unpack_summary(data: bytes) -> BedSummary:
    fields = dict(zip(STORED_FIELDS, unpack(data, list[Any]), strict=False))
    return msgspec.convert(fields | {"deadlines": fields}, BedSummary)  # each takes its own fields


def lua_index(field: str) -> int:
    """Where a script finds a field in a stored summary. Lua counts from 1."""
    return STORED_FIELDS.index(field) + 1


async def read_summary(connection: Connection, bed: str) -> BedSummary:
    key = layout.shard_key(await connection.shard_of(bed), "summaries")
    stored = await connection.call("HGET", key, bed)
    return unpack_summary(stored) if stored else BedSummary()
