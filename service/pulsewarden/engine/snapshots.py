"""Saves and loads a bed's state as bytes: one byte of version, then MessagePack."""

from collections.abc import Iterable
from typing import Any

import msgspec

from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.evidence.upgrade import upgrade_evidence
from pulsewarden.engine.bed import BedState
from pulsewarden.errors import PulsewardenError
from pulsewarden.packing import pack, unpack
from pulsewarden.verdicts import Pulse

VERSION = 3
"""Raise it when `BedState`, or any detector's state, changes so that older code cannot read it."""


class SnapshotError(PulsewardenError):
    """A snapshot cannot be read."""


class NewerSnapshotError(SnapshotError):
    """A snapshot is sound, but was written by a newer release: it must not be discarded."""


class _BedStateBefore3(BedState):
    """Only pulses tiled before version 3, so each of these fields held one number, or None."""

    tiled_end_ms: Any = None
    tiled_start_ms: Any = None
    observed_s: Any = None
    evidence: Any = None
    """This place held the ECG leads' beat counters."""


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
            old, states = unpack(data[1:], tuple[_BedStateBefore3, dict[str, msgspec.Raw]])
            old.evidence = upgrade_evidence(old.evidence, states)
            bed = _upgrade(old, data[0])
        else:
            bed, states = unpack(data[1:], tuple[BedState, dict[str, msgspec.Raw]])
        for detector in detectors:
            if state := states.get(detector.kind):
                bed.states[detector.kind] = detector.load_state(bytes(state), data[0])
                bed.evidence.follow(detector.wave, detector.checks_against)
    except (msgspec.DecodeError, ValueError, TypeError) as error:
        raise SnapshotError(f"a bed's state is damaged: {error}") from error
    return bed


def _upgrade(old: _BedStateBefore3, version: int) -> BedState:
    if version == 1:
        # Version 1 kept the previous patient in the place of `conflicting_patient`, and the end
        # of some backfill in the place of `first_us`. It had no `observed_s`.
        old.conflicting_patient = None
        for timeline in old.timelines:
            timeline.first_us = 1000 * (old.origin_ms or 0)
        if old.origin_ms is not None and (old.tiled_end_ms or 0) > old.origin_ms:
            old.observed_s = (old.tiled_end_ms - old.origin_ms) / 1000
    fields = msgspec.structs.asdict(old)
    for name in ("tiled_end_ms", "tiled_start_ms", "observed_s"):
        fields[name] = {} if fields[name] is None else {Pulse.kind: fields[name]}
    return BedState(**fields)
