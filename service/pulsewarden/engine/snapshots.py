"""Saves and loads a bed's state as bytes: one byte of version, then MessagePack."""

from collections.abc import Iterable
from typing import Any

import msgspec

from pulsewarden.detectors.base import Detector
from pulsewarden.engine.bed import BedState
from pulsewarden.engine.upgrade import load_old
from pulsewarden.errors import PulsewardenError
from pulsewarden.packing import pack, unpack

VERSION = 3
"""Raise it when `BedState`, or any detector's state, changes so that older code cannot read it."""


class SnapshotError(PulsewardenError):
    """A snapshot cannot be read."""


class NewerSnapshotError(SnapshotError):
    """A snapshot is sound, but was written by a newer release: it must not be discarded."""


def save(bed: BedState) -> bytes:
    return bytes([VERSION]) + pack((msgspec.structs.replace(bed, states={}), bed.states))


def load(data: bytes, detectors: Iterable[Detector[Any]]) -> BedState:
    """Read a snapshot of any version up to `VERSION`, keeping the states of `detectors` only."""
    if data and data[0] > VERSION:
        raise NewerSnapshotError(
            f"a bed's state has version {data[0]}, and this release reads up to {VERSION}: upgrade"
        )
    try:
        if data and data[0] < 3:
            bed, states = load_old(data[1:], data[0])
        else:
            bed, states = unpack(data[1:], tuple[BedState, dict[str, msgspec.Raw]])
        for detector in detectors:
            if state := states.get(detector.kind):
                bed.states[detector.kind] = detector.load_state(bytes(state), data[0])
                bed.evidence.follow(detector.wave, detector.checks_against)
    except (msgspec.DecodeError, ValueError, TypeError) as error:
        raise SnapshotError(f"a bed's state is damaged: {error}") from error
    return bed
