"""Reads each bed's status, sets its `invert` option, and discharges it."""

from collections import Counter
from typing import Any, Literal

import msgspec
from msgspec.structs import replace

from pulsewarden.dsp.wave_kinds import NOT_PLETH, WaveKind
from pulsewarden.engine.stays import patient_digest
from pulsewarden.patients import NOBODY
from pulsewarden.store.beds.present import is_pleth_current
from pulsewarden.store.beds.summary import BedSummary, unpack_summary
from pulsewarden.store.limits import Limits
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.connection import Connection, Script

_BEDS = Script(__package__, "beds")
_BEDS_OF_PATIENT = Script(__package__, "beds_of_patient")
_DISCHARGE = Script(__package__, "discharge")
_DELETE_FROM_FEED = Script(__package__, "delete_from_feed")
_ERASE_FEED = Script(__package__, "archive_erase_feed")

_WARNING_MS = 60_000
"""How long a warning of a conflict, a doubtful clock or loss is shown after its last evidence."""
_NOTABLE_DELAY_S = 20.0
_NOBODY = patient_digest(NOBODY)


class BedStatus(msgspec.Struct, frozen=True):
    """A bed's state at the moment of the read, worked out from the worker's last summary."""

    bed: str
    state: Literal["live", "stale"]
    last_packet_s: float
    """When the last packet arrived, in seconds since 1970 UTC."""
    silent_s: float
    unscored_s: float
    """An upper bound on how long the bed's oldest unscored packet has waited, or 0."""
    signal_end_s: float | None
    """End of the newest stay's newest verdict."""
    heart_rate: float | None
    """From the clean pulses of the last 10 to 15 s.

    None if those pulses are too few or doubtful, if they are not current, or if the wave is wrong.
    """
    clean_share: float | None
    """The clean share of the last minute. None if the pulses are not current."""
    late_packets: int
    clock_offset_s: float
    channels: dict[str, float]
    """Each channel's sample rate."""
    kinds: list[str]
    inverted: bool
    stay: str | None = None
    """The open stay. None once the last stay has been ended."""
    pulses_end_s: float | None = None
    in_conflict: bool = False
    clock_in_doubt: bool = False
    unjudged_channels: list[str] = []
    admitting: bool = False
    """Whether its newest packets seem to be the next patient's, whose stay has not yet begun."""
    wrong_wave: WaveKind | None = None
    """What the pleth looks like, if it is not an upright pleth. None if the pleth is silent."""
    pleth_is_current: bool = False
    """Whether the newest pulses are the present. See `present.is_pleth_current`."""
    is_lossy: bool = False
    delay_s: float = 0.0
    """By how much the pleth's times lie before its arrival. 0 for a fast replay."""
    patient: str | None = None
    """A digest of the id of the open stay's patient, while the bed is live."""
    is_patient_elsewhere: bool = False
    """Whether that patient is live in another bed too. `find_bed` does not look."""

    @property
    def warnings(self) -> list[str]:
        """Sentences that tell an operator what is wrong with the bed's feed."""
        warnings = []
        if self.in_conflict:
            warnings.append(
                "Conflict: two sources send different signal for the same time of this bed, or "
                "name different patients. They are never mixed: the first is kept or, if they "
                "cannot be told apart, neither. Give each monitor its own bed, and check clocks."
            )
        if self.clock_in_doubt:
            warnings.append(
                "The sender's clock may have stepped back or ahead: signal arrives whose time "
                "cannot be told. It is not shown as the present, and may be dropped as late. Check "
                "that clock, and that no second monitor is in conflict with the first."
            )
        if self.is_lossy:
            warnings.append(
                "Packets of the pleth keep going missing, so its verdicts are late or absent. "
                "Check the network between the monitor and this service."
            )
        if self.delay_s > _NOTABLE_DELAY_S:
            warnings.append(
                f"The pleth arrives {self.delay_s:.0f} s after the time that it is stamped with. "
                "Either its gateway is behind and this is not the present, or its clock is slow."
            )
        if self.is_patient_elsewhere:
            warnings.append(
                "This bed's patient is live in another bed too. One of the two monitors may have "
                "the wrong patient admitted."
            )
        if self.wrong_wave is WaveKind.UPSIDE_DOWN:
            warnings.append(
                "The pleth looks upside down: its pulses fall faster than they rise. If it is, "
                f'PATCH this bed with {{"invert": {"false" if self.inverted else "true"}}}.'
            )
        elif self.wrong_wave is WaveKind.BREATHING:
            warnings.append(
                "The pleth shows no pulses, only slow waves like breathing. Check the patient "
                "first. If there is a pulse, this may not be a pleth: check which wave is sent."
            )
        elif self.wrong_wave:
            warnings.append(
                "The wave sent as pleth is not a pleth: "
                f"it looks like {NOT_PLETH[self.wrong_wave]}. "
                "Check which wave the gateway sends under that name."
            )
        if self.unjudged_channels:
            warnings.append(
                f"Stored, but judged by no detector: {', '.join(self.unjudged_channels)}. An "
                "oximeter's waveform must be sent as pleth, and a lead as ecg or ecg_*."
            )
        return warnings


async def list_beds(connection: Connection, limits: Limits) -> list[BedStatus]:
    replies = await connection.run_on_all(_BEDS)
    beds = [bed for reply in replies.values() for bed in _statuses(reply, limits)]
    counts = Counter(status.patient for status in beds)
    beds = [
        replace(each, is_patient_elsewhere=True)
        if each.patient and counts[each.patient] > 1
        else each
        for each in beds
    ]
    return sorted(beds, key=lambda status: status.bed)


async def find_bed(connection: Connection, limits: Limits, bed: str) -> BedStatus | None:
    key = layout.shard_key(await connection.shard_of(bed))
    (reply,) = await connection.run(_BEDS, [key], [bed])
    return next(iter(_statuses(reply, limits)), None)


async def look_elsewhere(connection: Connection, limits: Limits, status: BedStatus) -> BedStatus:
    """The status with `is_patient_elsewhere`, which takes a search of every shard."""
    replies = (
        await connection.run_on_all(_BEDS_OF_PATIENT, status.patient) if status.patient else {}
    )
    for bed in {name.decode() for names in replies.values() for name in names} - {status.bed}:
        other = await find_bed(connection, limits, bed)
        if other and other.patient == status.patient:
            return replace(status, is_patient_elsewhere=True)
    return status


async def set_inverted(connection: Connection, bed: str, inverted: bool) -> None:
    key = layout.shard_key(await connection.shard_of(bed), "inverted")
    await connection.call("SADD" if inverted else "SREM", key, bed)


async def discharge(connection: Connection, bed: str) -> bool:
    """Delete a bed and all its data. False if there was no such bed."""
    key = layout.shard_key(await connection.shard_of(bed))
    was_there, feed_head = await connection.run(_DISCHARGE, [key], [bed])
    # Do this even if the bed is gone, so that a retry finishes an interrupted discharge.
    await delete_from_feed(connection, bed, feed_head)
    return bool(was_there)


async def delete_from_feed(connection: Connection, bed: str, head: bytes, *stay: str) -> None:
    """Delete a bed's entries, or one stay's, from the feed up to the place `head`."""
    key, place = layout.shard_key(await connection.shard_of(bed)), b"-"
    while place:
        place = await connection.run(_DELETE_FROM_FEED, [key], [bed, place, head, *stay])
    # The archive comes last, since the archiver may have moved entries during the loop above.
    await connection.run(_ERASE_FEED, [key], [bed, "".join(stay), head])


def is_shown(sign_ms: int, now_ms: int) -> bool:
    """Whether a warning is still shown whose last evidence came at `sign_ms`."""
    return now_ms < sign_ms + _WARNING_MS


def _statuses(reply: list[Any], limits: Limits) -> list[BedStatus]:
    now_ms, oldest_ms, arrivals, summaries, inverted, closing = reply
    stored, inverted = dict(zip(summaries[::2], summaries[1::2], strict=True)), set(inverted)
    statuses = []
    for bed, score in zip(arrivals[::2], arrivals[1::2], strict=True):
        arrival_ms = float(score)
        summary = unpack_summary(stored[bed]) if stored.get(bed) else BedSummary()
        deadlines = summary.deadlines
        is_live = now_ms < arrival_ms + (deadlines.stale_after_ms or limits.stale_after_s * 1000)
        stay = summary.stay if summary.stay and summary.stay.encode() not in closing else None
        has_pleth = now_ms < deadlines.pleth_silent_at_ms and stay is not None
        is_current = is_pleth_current(summary, stay, now_ms)
        is_named = is_live and stay is not None and summary.patient != _NOBODY
        is_waiting = oldest_ms is not None and arrival_ms > summary.scored_ms
        # For some seconds after `invert` changes, the finding still describes the earlier signal.
        was_turned = summary.found_inverted != (bed in inverted)
        is_outdated = was_turned and summary.wrong_wave is WaveKind.UPSIDE_DOWN
        wrong_wave = summary.wrong_wave if has_pleth and not is_outdated else None
        statuses.append(
            BedStatus(
                bed=bed.decode(),
                state="live" if is_live else "stale",
                last_packet_s=arrival_ms / 1000,
                silent_s=max(now_ms - arrival_ms, 0) / 1000,
                unscored_s=max(now_ms - oldest_ms, 0) / 1000 if is_waiting else 0.0,
                signal_end_s=summary.signal_end_s,
                heart_rate=summary.heart_rate if is_current and not summary.wrong_wave else None,
                clean_share=summary.clean_share if is_current else None,
                late_packets=summary.late_packets,
                clock_offset_s=summary.clock_offset_s,
                channels=summary.channels,
                kinds=summary.kinds,
                inverted=bed in inverted,
                stay=stay,
                pulses_end_s=summary.pulses_end_s,
                in_conflict=is_shown(summary.conflict_ms, now_ms),
                clock_in_doubt=is_shown(summary.doubt_ms, now_ms),
                unjudged_channels=summary.unjudged,
                admitting=summary.admitting,
                wrong_wave=wrong_wave,
                pleth_is_current=is_current,
                is_lossy=is_shown(summary.loss_ms, now_ms),
                delay_s=summary.pleth_delay_s if has_pleth else 0.0,
                patient=summary.patient if is_named else None,
            )
        )
    return statuses
