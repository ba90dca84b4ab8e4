"""Feeds several channels to a detector as the engine would."""

import numpy as np

from pulsewarden.detectors.evidence.bed_evidence import Evidence
from pulsewarden.packing import pack, unpack
from pulsewarden.signals import Block

YEARS_S = 3 * 365 * 86400


def blocks_of(channel, samples, fs, start_s=0.0, block_s=5.0):
    size = max(1, round(block_s * fs))
    return [
        Block(
            channel,
            start_s + first / fs,
            start_s + min(first + size, len(samples)) / fs,
            fs,
            np.asarray(samples[first : first + size], float),
            follows=first > 0,
        )
        for first in range(0, len(samples), size)
    ]


def merged(*channels, lags_s=None):
    """In the order of arrival, if each channel is so many seconds late."""
    lags_s = lags_s or {}
    blocks = [block for channel in channels for block in channel]
    return sorted(blocks, key=lambda block: block.end_s + lags_s.get(block.channel, 0))


def feed(detector, state, block):
    """On a bed whose waves have shown nothing."""
    detector.feed(state, block, Evidence())


def advance(detector, state, final=False):
    """Measure, and then cross-check."""
    (items,) = detector.advance([state], final=final)
    return detector.cross_check(state, items, Evidence(), final=final)


def judged(detector, blocks, final=True):
    """All blocks in one call."""
    state = detector.new_state()
    for block in blocks:
        feed(detector, state, block)
    return advance(detector, state, final=final)


def streamed(detector, blocks, final=True, sizes=None):
    """A block a call, with the state stored and read back in between."""
    state, items = None, []
    for block in blocks:
        if state is None and not detector.starts_on(block.channel, block.fs):
            continue
        state = state or detector.new_state()
        feed(detector, state, block)
        items += advance(detector, state)
        stored = pack(state)
        state = unpack(stored, detector.state_type)
        if sizes is not None:
            sizes.append(len(stored))
    return items + (advance(detector, state, final=True) if final else [])


def outcomes(items):
    return [(item.verdict, item.reason) for item in items]


def rows(items):
    return [
        (round(i.start_s, 3), round(i.end_s, 3), i.verdict, i.reason, i.p_artifact) for i in items
    ]
