"""Cuts channels that arrive independently, at their own rates, into common 10 s epochs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from pulsewarden.detectors.evidence.waiting import EPOCH_PATIENCE_S, ChannelProgress, settled_s
from pulsewarden.signals import Block, Floats

EPOCH_S = 10.0
MIN_COVER_S = 8.0
"""A channel with less signal than this in an epoch is left out of it."""
LONG_GAP_S = 300.0
"""A longer gap is one empty epoch, so that a gap of years costs no more than one of minutes."""
_SLACK_S = 0.02
"""Half a sample at the lowest rate: a channel that ends this close to a boundary has reached it."""


def longest_flat_s(samples: Floats, fs: float) -> float:
    """The longest time for which the samples keep exactly one value."""
    changes = np.flatnonzero(np.diff(samples))
    return float(np.diff(changes, prepend=-1, append=len(samples) - 1).max() / fs)


class Trace(NamedTuple):
    """One channel over one epoch."""

    fs: float
    delay_s: float
    """From the epoch's start to the first sample: less than one sample."""
    samples: Floats
    """Shape (n,). Missing samples are bridged by straight lines."""


class Epoch(NamedTuple):
    """One span of the 10 s grid, with the samples that each channel has in it."""

    start_s: float
    end_s: float
    traces: dict[str, Trace]
    """The channels that cover the epoch, sorted by name."""

    @property
    def shortfall(self) -> str:
        """The reason to give if there is no trace."""
        return "too_short" if self.end_s - self.start_s < MIN_COVER_S else "gap"


class EpochCutter(msgspec.Struct):
    """Holds samples until every channel has passed an epoch's end, or is given up as late."""

    expected: tuple[str, ...] = ()
    """Channels to wait for even though they have not been heard from."""
    pending: dict[str, list[Block]] = {}
    reached_s: dict[str, float] = {}
    """The channels heard from lately, each with the end of its newest block."""
    started_s: dict[str, float] = {}
    """For each channel, the start of its newest block."""
    lead_s: float = -math.inf
    """The time that lag is counted from: the latest start of any channel's last block but one.
    Counting from the newest block would make a channel late whenever a sibling sends two long
    packets in a row."""
    anchor_s: float | None = None
    """Where the first epoch starts. Later epochs follow on a 10 s grid."""
    cut_s: float = -math.inf
    """Where the next epoch starts."""

    def add(self, block: Block) -> None:
        self.reached_s[block.channel] = block.end_s
        self.lead_s = max(self.lead_s, self.started_s.get(block.channel, -math.inf))
        self.started_s[block.channel] = block.start_s
        if len(block.samples) and block.end_s > self.cut_s + _SLACK_S:
            self.pending.setdefault(block.channel, []).append(block)

    def drop(self, channel: str) -> None:
        """Discard a channel's samples, and stop waiting for it."""
        self.pending.pop(channel, None)
        self.reached_s.pop(channel, None)

    def cut(self, *, final: bool, await_others: bool = False) -> Iterator[Epoch]:
        """Yield the epochs that are complete or, with `final`, all that is left.

        With `await_others`, the first epoch also waits for channels that are not yet known.
        """
        while self.pending:
            first_s = min(blocks[0].start_s for blocks in self.pending.values())
            anchor_s = first_s if self.anchor_s is None else self.anchor_s
            start_s = max(self.cut_s, anchor_s)
            resume_s = max(start_s, _grid_line(first_s, anchor_s))
            end_s = _grid_line(resume_s, anchor_s) + EPOCH_S
            if final:
                last_s = max(blocks[-1].end_s for blocks in self.pending.values())
                end_s = end_s if last_s >= end_s - _SLACK_S else last_s
            elif not self._is_complete(end_s) or (await_others and self._is_young(anchor_s)):
                return
            self.anchor_s = anchor_s
            yield from _gap(start_s, resume_s, anchor_s)
            yield self._take(resume_s, end_s)

    def _is_complete(self, end_s: float) -> bool:
        reached_s = dict.fromkeys(self.expected, -math.inf) | self.reached_s
        # Lag counts from the epoch's end, wherever in the epoch a channel has stalled.
        channels = (ChannelProgress(max(at_s, end_s), at_s) for at_s in reached_s.values())
        return settled_s(channels, self.lead_s - EPOCH_PATIENCE_S) >= end_s - _SLACK_S

    def _is_young(self, anchor_s: float) -> bool:
        """Whether a channel that has yet to be heard from could still join the first epoch."""
        return self.anchor_s is None and self.lead_s < anchor_s + EPOCH_PATIENCE_S

    def _take(self, start_s: float, end_s: float) -> Epoch:
        traces = {}
        for channel in sorted(self.pending):
            blocks = self.pending.pop(channel)
            if trace := _trace([b for b in blocks if b.start_s < end_s], start_s, end_s):
                traces[channel] = trace
            if later := [b for b in blocks if b.end_s > end_s + _SLACK_S]:
                self.pending[channel] = later
        self.reached_s = {name: at_s for name, at_s in self.reached_s.items() if at_s > start_s}
        self.cut_s = end_s
        return Epoch(start_s, end_s, traces)


def _grid_line(time_s: float, anchor_s: float) -> float:
    """The last line of the grid at or before `time_s`."""
    return anchor_s + EPOCH_S * math.floor((time_s - anchor_s + _SLACK_S) / EPOCH_S)


def _gap(start_s: float, end_s: float, anchor_s: float) -> Iterator[Epoch]:
    while start_s < end_s - _SLACK_S:
        is_long = end_s - start_s > LONG_GAP_S
        stop_s = end_s if is_long else _grid_line(start_s, anchor_s) + EPOCH_S
        yield Epoch(start_s, stop_s, {})
        start_s = stop_s


def _trace(blocks: list[Block], start_s: float, end_s: float) -> Trace | None:
    """Lay the blocks' samples on one even grid. If the rate changed, the newest rate counts."""
    if not blocks:
        return None
    fs = blocks[-1].fs
    times_s = np.concatenate(
        [np.linspace(b.start_s, b.end_s, len(b.samples), endpoint=False) for b in blocks]
    )
    samples = np.concatenate([block.samples for block in blocks])
    offsets_s = times_s - start_s
    # The margin keeps rounding from moving a sample that lies on a boundary.
    margin_s = 0.01 / fs
    inside = (offsets_s >= -margin_s) & (times_s < end_s - margin_s)
    known = inside & np.isfinite(samples)
    periods_s = np.repeat([1 / b.fs for b in blocks], [len(b.samples) for b in blocks])
    if periods_s[known].sum() < MIN_COVER_S - margin_s:
        return None
    delay_s = float((offsets_s[inside][0] + margin_s) % (1 / fs) - margin_s)
    # Rounded, so that a sample that lies on the grid is copied exactly, however it was cut.
    positions = np.round((offsets_s[known] - delay_s) * fs, 2)
    grid = np.arange(round((end_s - start_s) * fs))
    return Trace(fs, round(delay_s, 6), np.interp(grid, positions, samples[known]))
