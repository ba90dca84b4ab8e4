"""The engine's interface: everything that a worker or `score` can do with a bed."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from pulsewarden.detectors.base import Detector
from pulsewarden.dsp.wave_kinds import WaveKind
from pulsewarden.engine import excerpts, snapshots
from pulsewarden.engine.admission import is_admitting
from pulsewarden.engine.backfill import slices
from pulsewarden.engine.bed import BedState
from pulsewarden.engine.bed_update import BedUpdate
from pulsewarden.engine.dispatch import advance
from pulsewarden.engine.outcome import Outcome, PendingEvent
from pulsewarden.engine.stays import StayRecord, patient_digest
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH, BedEvent, BedInput, Packet

TiledSpans = Mapping[str, tuple[float | None, float | None]]
"""For each tiling kind, where a bed's published items start and end, in seconds since 1970."""


class Engine:
    """Holds the states of beds, and turns their packets into items.

    A bed's items depend only on its own packets, on their order and times of arrival, and on where
    the bed was flushed.

    If a call raises, the engine forgets that call's beds, because their states are half changed. To
    find the bed at fault, restore them and try one at a time.
    """

    def __init__(self, detectors: Iterable[Detector[Any]]) -> None:
        """Each of `detectors` must come after the one that it builds on."""
        self._detectors = list(detectors)
        self._beds: dict[str, BedState] = {}

    def __contains__(self, bed: str) -> bool:
        return bed in self._beds

    def push(self, inputs: Iterable[BedInput]) -> list[Outcome]:
        """Take valid packets and events in their order of arrival. Returns one outcome per bed."""
        with self._updates() as updates:
            for arrived in inputs:
                if (update := updates.get(arrived.bed)) is None:
                    update = updates[arrived.bed] = self._update(arrived.bed)
                update.take(arrived)
        return [update.outcome for update in updates.values()]

    def flush(
        self, beds: Iterable[str], now_us: int | None = None, silent_s: float = math.inf
    ) -> list[Outcome]:
        """Stop waiting for these beds' live signal, and judge all of it. They may resume later.

        `silent_s` is how long the beds have been silent. A channel with a longer period has not
        stopped: its held packets are placed, but its last samples wait for more. Without `silent_s`
        every channel stops, and the beds are also settled. A lone packet stamped far after `now_us`
        stays held.
        """
        with self._updates(beds) as updates:
            for update in updates.values():
                if math.isinf(silent_s):
                    update.settle()
                update.flush(now_us, silent_s)
        return [update.outcome for update in updates.values()]

    def settle(self, beds: Iterable[str]) -> list[Outcome]:
        """Stop waiting for evidence of a clock step or of a new patient, and decide now."""
        with self._updates(beds) as updates:
            for update in updates.values():
                update.settle()
        return [update.outcome for update in updates.values()]

    def end(self, bed: str, stay: str, *, erase: bool = False) -> Outcome:
        """Close a stay, if it is open. With `erase`, keep nothing of it but its span."""
        self._bed(bed)
        with self._updates([bed]) as updates:
            updates[bed].end(stay, erase=erase)
        return updates[bed].outcome

    def fill(self, bed: str, stay: str, part: slices.BackfillSlice) -> Outcome:
        """Judge a slice of a stay's backfill. The bed's live detectors are not involved."""
        return slices.judge(bed, self._bed(bed), stay, part, self._detectors)

    def judge(self, bed: str, pending: PendingEvent, stored: Sequence[Packet]) -> Outcome:
        """Judge an event from the stay's stored signal before it, and from what is still held."""
        return excerpts.judge_pending(bed, self._bed(bed), pending, stored, self._detectors)

    def looks_back_s(self, event: BedEvent) -> float:
        """How much stored signal `judge` needs for this event."""
        detector = excerpts.detector_of(event, self._detectors)
        return detector.looks_back_s if detector else 0.0

    def waves_end_us(self, bed: str) -> int | None:
        """How far all the bed's live waveforms have arrived. If none is live, how far any has."""
        channels = self._bed(bed).channels.values()
        waves = [each for each in channels if each.fs >= MIN_WAVEFORM_FS and each.source.runs]
        if live := [each.source.runs[-1].end_us for each in waves if not each.flushed]:
            return min(live)
        return max((each.source.runs[-1].end_us for each in waves), default=None)

    def period_s(self, bed: str) -> float | None:
        """The longest normal pause of the bed's fastest live channel. None if none is live."""
        channels = self._beds[bed].channels.values() if bed in self._beds else ()
        return min((each.period_s for each in channels if not each.flushed), default=None)

    def is_waiting(self, bed: str) -> bool:
        """Whether packets are held that any `flush` would place, however short the silence."""
        return bed in self._beds and any(each.waiting for each in self._beds[bed].channels.values())

    def is_unsettled(self, bed: str) -> bool:
        """Whether `settle` has anything to decide."""
        return bed in self._beds and self._beds[bed].is_unsettled

    def is_outage(self, bed: str, start_us: int, end_us: int) -> bool:
        """Whether a span covers the whole of a gap in the live pleth."""
        pleth = self._beds[bed].channels.get(PLETH) if bed in self._beds else None
        gaps = pleth.timeline.gaps if pleth else []
        return any(start_us <= from_us + 1000 and to_us - 1000 <= end_us for from_us, to_us in gaps)

    def stay(self, bed: str) -> StayRecord | None:
        """The bed's open stay, if it has one."""
        return self._beds[bed].stay if bed in self._beds else None

    def is_admitting(self, bed: str) -> bool:
        """Whether the bed's newest packets seem to be from a patient who has no stay yet."""
        return bed in self._beds and is_admitting(self._beds[bed])

    def wrong_wave(self, bed: str) -> WaveKind | None:
        """What the bed's pleth has been found to be, if not an upright pleth."""
        states = self._bed(bed).states
        found = (
            each.wrong_wave(states[each.kind]) for each in self._detectors if each.kind in states
        )
        return next(filter(None, found), None)

    def is_inverted(self, bed: str) -> bool:
        return self._bed(bed).inverted

    def tiled_spans(self, bed: str) -> TiledSpans:
        """How far each tiling kind is published. `continue_tiling` takes the answer back."""
        state = self._bed(bed)
        starts_s = {kind: time_ms / 1000 for kind, time_ms in state.tiled_start_ms.items()}
        ends_s = {kind: time_ms / 1000 for kind, time_ms in state.tiled_end_ms.items()}
        return {kind: (starts_s.get(kind), ends_s.get(kind)) for kind in starts_s | ends_s}

    def others_tiled_until_s(self, bed: str) -> float | None:
        """Up to when every tiling kind is published that has a live channel other than the pleth.

        None if the bed has no such kind.
        """
        state = self._bed(bed)
        channels = state.channels.items()
        live = [(name, each.fs) for name, each in channels if name != PLETH and not each.flushed]
        ends_s = (
            state.tiled_end_ms[each.kind] / 1000
            for each in self._detectors
            if each.kind in state.tiled_end_ms and any(each.starts_on(*channel) for channel in live)
        )
        return min(ends_s, default=None)

    def use(self, detectors: Iterable[Detector[Any]]) -> None:
        """Switch to other detectors. States do not depend on the model, so they carry on."""
        self._detectors = list(detectors)
        for bed in self._beds:
            self.adjust(bed)

    def invert(self, bed: str, inverted: bool) -> None:
        """Set whether the bed's pleth is turned upside down, from its next block on."""
        self._bed(bed).inverted = inverted

    def snapshot(self, bed: str) -> bytes:
        return snapshots.save(self._beds[bed])

    def restore(self, bed: str, data: bytes, *, to_replay: bool = False) -> None:
        """Load a bed from a snapshot.

        With `to_replay`, the bed keeps the snapshot's hop until `adjust` is called. The packets
        that were logged after the snapshot then give the same items as the first time.

        Raises `NewerSnapshotError` for a newer release's data, and `SnapshotError` for damaged
        data.
        """
        self._beds[bed] = snapshots.load(data, self._detectors)
        if not to_replay:
            self.adjust(bed)

    def adjust(self, bed: str) -> bool:
        """Switch the bed to this engine's hop. Returns whether it had another hop."""
        states = self._beds[bed].states if bed in self._beds else {}
        changed = [
            each.adjust(states[each.kind]) for each in self._detectors if each.kind in states
        ]
        return any(changed)

    def adopt(self, bed: str, stays: Sequence[StayRecord]) -> None:
        """Give a bed its stored stays, if its state has none: it was lost, or is of version 1."""
        state = self._bed(bed)
        if not state.stays:
            state.stays = sorted(stays, key=lambda stay: (stay.is_open, stay.start_us))
            if state.stay and state.stay.patient != patient_digest(state.patient):
                state.patient = None

    def continue_tiling(self, bed: str, published: TiledSpans) -> None:
        """Make the bed's next items join those that are already published.

        A restored state normally agrees with `published`. It does not if the state was discarded,
        or if its logged packets were replayed by a release that cuts pulses differently.
        """
        state, spans = self._bed(bed), published.items()
        state.tiled_start_ms = {kind: round(s * 1000) for kind, (s, _) in spans if s is not None}
        state.tiled_end_ms = {kind: round(s * 1000) for kind, (_, s) in spans if s is not None}

    def forget(self, bed: str) -> None:
        self._beds.pop(bed, None)

    def _bed(self, name: str) -> BedState:
        if (bed := self._beds.get(name)) is None:
            bed = self._beds[name] = BedState()
        return bed

    def _update(self, name: str) -> BedUpdate:
        return BedUpdate(self._bed(name), Outcome(name), self._detectors)

    @contextmanager
    def _updates(self, beds: Iterable[str] = ()) -> Iterator[dict[str, BedUpdate]]:
        """Collect one update per bed. At the end, run each detector once on all of them."""
        updates = {name: self._update(name) for name in beds if name in self._beds}
        try:
            yield updates
            due = [update.dispatch for update in updates.values() if update.dispatch.is_due]
            advance(due, self._detectors)
        except BaseException:
            for name in updates:
                self.forget(name)
            raise
        for update in updates.values():
            update.outcome.patient = update.bed.patient
            offsets_us = [channel.source.offset_us for channel in update.bed.channels.values()]
            update.outcome.clock_offset_s = max(offsets_us, default=0, key=abs) / 1e6
