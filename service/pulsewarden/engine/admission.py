"""Decides whose a dated packet is: the open stay's, an earlier stay's, or a new patient's.

One packet with another patient's id does not end a stay, since it may be a late packet or come from
a second monitor. Such packets wait in `BedState.newcomers`, and one of three things follows:

- They go on for 15 s past the open stay's signal, or that signal stops. A new stay begins.
- The open stay's signal goes on over their time. They are dropped as a conflict.
- They prove to lie before the open stay. They become backfill of a closed stay.
"""

from collections.abc import Sequence
from enum import Enum, auto

from msgspec.structs import replace

from pulsewarden.engine.bed import BedState
from pulsewarden.engine.outcome import BackfillPacket, Fate, Outcome
from pulsewarden.engine.stays import (
    bounds_us,
    new_stay,
    own_stay,
    patient_digest,
    remember,
    stay_at,
)
from pulsewarden.engine.timeline.pace import (
    DOUBT_US,
    FAR_US,
    JITTER_US,
    LATE_US,
    REORDER_US,
    lag_us,
    real_time_tail,
)
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH, Packet

_MOST_NEWCOMERS = 4096  # packets: a minute of 64 channels
_NAMED_IN_A_ROW = 2  # packets: some feeds name the patient only in their first one


class Owner(Enum):
    OPEN_STAY = auto()
    PAST = auto()
    """The packet is for time that has passed. `set_aside` finds its stay."""
    NEWCOMER = auto()


def owner_of(bed: BedState, packet: Packet) -> Owner:
    """Whose a packet is, unless it is known to be stored signal."""
    if _is_own(bed, packet):
        if bed.newcomers and _joins_newcomers(bed, packet):
            return Owner.NEWCOMER
        is_earlier = len(bed.stays) > 1 and packet.start_us < bed.stays[-1].start_us - JITTER_US
        is_earlier &= packet.is_reading or not packet.patient
        return Owner.PAST if is_earlier else Owner.OPEN_STAY
    is_known = packet.patient and _is_within_signal(bed, packet) and own_stay(bed.stays, packet)
    return Owner.PAST if is_known or is_erased(bed, packet) else Owner.NEWCOMER


def owner_of_stored(bed: BedState, packet: Packet, *, is_bed_present: bool) -> Owner:
    """Stored signal begins a stay only as a replay to a quiet bed."""
    owner = owner_of(bed, packet)
    has_stay = packet.patient and bed.stay is None and own_stay(bed.stays, packet)
    return Owner.PAST if owner is Owner.NEWCOMER and (is_bed_present or has_stay) else owner


def note_own(bed: BedState, packet: Packet, outcome: Outcome) -> None:
    """The open stay goes on with this packet, so newcomers for its time are no next patient's."""
    _set_aside_newcomers(bed, [p for p in bed.newcomers if _is_overtaken(p, packet)], outcome)


def is_admitting(bed: BedState) -> bool:
    """Whether the bed's newest packets seem to be the next patient's.

    A stray reading must not hide a live waveform, so readings count only if there is none.
    """
    if bed.stay is None:
        return False
    end_us = _signal_end_us(bed)
    newest = [p for p in bed.newcomers if _is_beyond(p, end_us) and not _is_lone_reading(bed, p)]
    for channel in bed.channels.values():
        for each in channel.source.waiting[-1:]:
            if not each.is_overtaken and each.packet.patient not in (None, bed.patient):
                digest = patient_digest(each.packet.patient)
                newest += [each.packet] * all(stay.patient != digest for stay in bed.stays)
    has_wave = any(c.fs >= MIN_WAVEFORM_FS and not c.flushed for c in bed.channels.values())
    return any(not (packet.is_reading and has_wave) for packet in newest)


def is_erased(bed: BedState, packet: Packet) -> bool:
    """Whether a packet is stored signal of a stay that was erased. Live signal may go on."""
    if not packet.patient or not any(stay.is_erased for stay in bed.stays):
        return False
    channel = bed.channels.get(packet.channel)
    usual_us = bed.leader(channel.source).pace.lag_us if channel else None
    if lag_us(packet) <= (usual_us or 0) + LATE_US:
        return False
    middle_us = (packet.start_us + packet.end_us) // 2
    spans = (bounds_us(bed.stays, n) for n, s in enumerate(bed.stays) if s.was_of(packet.patient))
    return any(from_us <= middle_us < to_us for from_us, to_us in spans)


def take_admissible(bed: BedState, outcome: Outcome, *, is_silent: bool = False) -> list[Packet]:
    """Remove and return the next patient's packets, if there is enough evidence for a new stay.

    `is_silent` says that no more packets will come. An empty answer then leaves no newcomers.
    """
    signal_end_us = _signal_end_us(bed)
    groups = _groups(bed)
    admissible = [group for group in groups if _is_admissible(bed, group, signal_end_us, is_silent)]
    if not admissible:
        for group in groups:
            if is_silent and _is_lone_reading(bed, group[0]):
                # Remember the reading, so that a second one can admit its patient.
                bed.conflicting_patient = patient_digest(group[0].patient)
                bed.conflicting_us = group[0].start_us
            given_up = group if is_silent else _surplus(bed, group, signal_end_us)
            _set_aside_newcomers(bed, given_up, outcome)
        return []
    # A patient who left too soon to be admitted still gets a stay, before the next patient's.
    start_us = min(packet.start_us for packet in admissible[0])
    brief = [
        group
        for group in groups
        if max(packet.end_us for packet in group) <= start_us + JITTER_US
        and _is_admissible(bed, group, signal_end_us, is_silent=True)
    ]
    admitted = (brief or admissible)[0]
    _remove(bed, admitted)
    return admitted


def set_aside(bed: BedState, dated: Packet, outcome: Outcome) -> None:
    """Make a packet for past time the backfill of its stay, or drop it if it has none.

    A named patient who was never seen live gets a closed stay, if no other stay has that time. A
    packet that names one patient within another's stay is a conflict.
    """
    is_usable = not dated.refused and dated.arrived_us is not None  # a recording has no backfill
    is_usable = is_usable and not is_erased(bed, dated)
    stay = own_stay(bed.stays, dated) if is_usable else None
    if stay is None:
        other = stay_at(bed.stays, (dated.start_us + dated.end_us) // 2)
        digest = patient_digest(dated.patient)
        if other and not other.is_erased and digest not in (None, other.patient):
            bed.conflicting_patient, bed.conflicting_us = digest, dated.start_us
            outcome.drop(dated, Fate.CONFLICT)
            return
        is_free = other is None or other.may_be_refiled_for(dated.patient)
        if not (is_usable and dated.patient and is_free):
            outcome.drop(dated, Fate.LATE)
            return
        if other:  # the new stay takes the place of the erased one
            stay = new_stay([other], dated)
            stay.start_us, stay.end_us, stay.is_ended = other.start_us, other.end_us, True
        else:
            stay = new_stay(bed.stays, dated)
            stay.start_us = stay.end_us = (dated.start_us + dated.end_us) // 2
        remember(bed.stays, stay)
        outcome.stays[stay.id] = stay
    if bed.inverted and dated.channel == PLETH:
        dated = replace(dated, samples=0 - dated.samples)
    outcome.backfill.append(BackfillPacket(stay.id, dated))


def _is_own(bed: BedState, packet: Packet) -> bool:
    is_same = bed.stay is not None and packet.patient in (None, bed.patient)
    return is_same and not _has_lost_its_name(bed, packet)


def _has_lost_its_name(bed: BedState, packet: Packet) -> bool:
    """Whether a feed that always named its patient resumes without a name after a long silence.

    The bed may have a new patient whose id has not been entered yet, so this begins a new stay.
    """
    if (
        packet.patient
        or max(bed.named.get(name, 0) for name in (packet.channel, PLETH)) < _NAMED_IN_A_ROW
    ):
        return False
    return packet.start_us > _signal_end_us(bed) + FAR_US


def _is_lone_reading(bed: BedState, packet: Packet) -> bool:
    """Whether a newcomer is a reading with a previous patient's id, and nothing supports it.

    One such reading does not reopen that patient's stay. A waveform, or a later reading, may.
    """
    if not (packet.is_reading and packet.patient):
        return False
    digest = patient_digest(packet.patient)
    if all(stay.patient != digest for stay in bed.stays):
        return False
    is_known = (
        bed.conflicting_patient == digest and _signal_end_us(bed) - bed.conflicting_us < FAR_US
    )
    if is_known and packet.start_us > bed.conflicting_us + JITTER_US:
        return False
    return all(
        other.is_reading and abs(other.start_us - packet.start_us) <= JITTER_US
        for other in bed.newcomers
        if other.patient == packet.patient
    )


def _joins_newcomers(bed: BedState, packet: Packet) -> bool:
    """Whether an unnamed packet comes from the monitor that has just named a new patient."""
    if packet.patient or not (
        newcomers := [p for p in bed.newcomers if not _is_lone_reading(bed, p)]
    ):
        return False
    if packet.start_us < min(other.start_us for other in newcomers) - JITTER_US:
        return False
    same = [other for other in newcomers if other.channel == packet.channel]
    if not same:
        return any(other.end_us > _signal_end_us(bed) - REORDER_US for other in newcomers)
    follows = (
        same[-1].sender == packet.sender and abs(packet.start_us - same[-1].end_us) < JITTER_US
    )
    return follows and _is_beyond(same[-1], _signal_end_us(bed))


def _is_overtaken(newcomer: Packet, own: Packet) -> bool:
    """Whether the open stay's signal has gone on to a newcomer's time."""
    return newcomer.start_us <= own.start_us + min(JITTER_US, (own.end_us - own.start_us) // 2)


def _groups(bed: BedState) -> list[list[Packet]]:
    """The newcomers by patient. An unnamed packet joins the patient named before it."""
    groups: dict[str | None, list[Packet]] = {}
    patient = None
    for packet in bed.newcomers:
        groups.setdefault(packet.patient or patient, []).append(packet)
        if packet.patient and not _is_lone_reading(bed, packet):
            patient = packet.patient
    return list(groups.values())


def _signal_end_us(bed: BedState) -> int:
    """The end of the newest signal that the bed's stays have, placed or not."""
    held_us = [
        p.end_us if p.fs >= MIN_WAVEFORM_FS else p.start_us
        for timeline in bed.timelines
        for p in (held.packet for held in timeline.held if not held.doubts)
    ]
    return max([bed.stays[-1].end_us if bed.stays else 0, *held_us])


def _is_beyond(dated: Packet, signal_end_us: int) -> bool:
    """Whether a packet reaches past the bed's signal by more than jitter could explain."""
    return dated.end_us > signal_end_us + min(JITTER_US, (dated.end_us - dated.start_us) // 2)


def _is_within_signal(bed: BedState, dated: Packet) -> bool:
    return not _is_beyond(dated, _signal_end_us(bed))


def _is_admissible(bed: BedState, group: list[Packet], signal_end_us: int, is_silent: bool) -> bool:
    """Whether one patient's newcomers are enough evidence to begin a stay."""
    newest = group[-1]
    if _is_lone_reading(bed, newest):
        return False
    starts_us = [p.start_us for p in group if _is_beyond(p, signal_end_us)]
    if not starts_us:  # a replay may have taken the bed's signal past the present
        return bool(real_time_tail([p for p in group if p.channel == newest.channel]))
    span_us = max(starts_us) - min(starts_us)
    has_stopped = all(
        channel.flushed
        or (newest.arrived_us or 0)
        > channel.source.arrived_us + REORDER_US + channel.period_s * 1e6
        for channel in bed.channels.values()
    )
    # A patient who was just in conflict with this stay needs longer, or two monitors would
    # take the bed in turns.
    was_in_conflict = bed.conflicting_patient == patient_digest(group[0].patient) is not None
    if was_in_conflict and signal_end_us - bed.conflicting_us < DOUBT_US:
        if (
            newest.is_reading and bed.conflicting_us > signal_end_us - JITTER_US
        ):  # no signal has come since
            span_us = max(span_us, newest.start_us - bed.conflicting_us)
        return span_us >= (REORDER_US if has_stopped or is_silent else DOUBT_US)
    return has_stopped or is_silent or span_us >= REORDER_US


def _surplus(bed: BedState, group: list[Packet], signal_end_us: int) -> list[Packet]:
    """The newcomers to stop holding: those for past time, except their newest minute."""
    if len(bed.newcomers) > _MOST_NEWCOMERS:
        return group
    newest_us = max(packet.start_us for packet in group)
    past = (packet for packet in group if not _is_beyond(packet, signal_end_us))
    return [packet for packet in past if packet.start_us < newest_us - DOUBT_US]


def _set_aside_newcomers(bed: BedState, packets: Sequence[Packet], outcome: Outcome) -> None:
    """Stop holding these newcomers. Each becomes backfill, or is dropped."""
    _remove(bed, packets)
    for packet in packets:
        set_aside(bed, packet, outcome)


def _remove(bed: BedState, packets: Sequence[Packet]) -> None:
    if gone := set(map(id, packets)):
        bed.newcomers = [packet for packet in bed.newcomers if id(packet) not in gone]
