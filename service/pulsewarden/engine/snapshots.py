"""A bed as bytes: one byte of version, then MessagePack."""

from collections.abc import Iterable
from typing import Any

import msgspec

from pulsewarden.detectors.base import Detector
from pulsewarden.engine.bed import BedState
from pulsewarden.errors import PulsewardenError
from pulsewarden.packing import pack, unpack

VERSION = 2
"""Raise it when `BedState`, or any detector's state, changes so that older code cannot read it."""


class SnapshotError(PulsewardenError):
    """A snapshot cannot be read."""


class NewerSnapshotError(SnapshotError):
    """A snapshot is sound, but was written by a newer release: it must not be discarded."""


def save(bed: BedState) -> bytes:
    return bytes([VERSION]) + pack((msgspec.structs.replace(bed, states={}), bed.states))


def load(data: bytes, detectors: Iterable[Detector[Any]]) -> BedState:
    """The bed, with the states of those kinds that `detectors` judge."""
    if data and data[0] > VERSION:
        raise NewerSnapshotError(
            f"a bed's state has version {data[0]}, and this release reads up to {VERSION}: upgrade"
        )
    try:
        bed, states = unpack(data[1:], tuple[BedState, dict[str, msgspec.Raw]])
        if data[0] == 1:
            _upgrade(bed)
        for detector in detectors:
            if state := states.get(detector.kind):
                bed.states[detector.kind] = detector.load_state(bytes(state), data[0])
    except (msgspec.DecodeError, ValueError, TypeError) as error:
        raise SnapshotError(f"a bed's state is damaged: {error}") from error
    return bed


def _upgrade(bed: BedState) -> None:
    """Version 1 had the previous patient, and the end of some backfill, in these places."""
    bed.rival_patient = None
    if bed.origin_ms is not None and (bed.pulses_end_ms or 0) > bed.origin_ms:
        bed.observed_s = ((bed.pulses_end_ms or 0) - bed.origin_ms) / 1000
    for timeline in bed.timelines:
        timeline.first_us = 1000 * (bed.origin_ms or 0)
