"""Finds the QRS complexes in one second of one ECG lead, and says whether to trust the count.

As in Pan and Tompkins (1985), "A real-time QRS detection algorithm", doi:10.1109/TBME.1985.325532,
the candidates are the peaks of a band-passed signal's energy, and a blunt one soon after a beat is
its T wave. The departures all serve one end, to know when the count may be wrong:

- Nothing is searched for because a beat is due. A pause is a finding, so rhythm is no evidence.
- The scale is set only by a complex that has twins, which a burst of noise has not.
- A wave that is neither plainly a beat nor plainly none puts its second in doubt.

Thresholds without a source were chosen on the records that docs/ecg.md names for that.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pulsewarden.dsp import ecg_waves as ecg
from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.ecg_waves import REACH, EcgWaves
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats

BEHIND = 25 * FS // 4
AHEAD = 3 * FS // 4
"""Samples on either side of the second that is judged: 8 s in all, or four beats at 30 bpm. What
lies ahead holds the last beat's T wave."""

MOST_BEATS = 10
"""As many waves as fit in a second and its edges."""

DOUBT, BEATING, QUIET, DEAD = range(4)
"""What a second is. `QUIET` is a trusted second of a pause; a `DEAD` lead says nothing at all."""

_NORM, _CREDIT, _DOUBTS, STRENGTH, _SHARPNESS, HEIGHT, _SHAPE = range(7)
MEMORY_SIZE = _SHAPE + 2 * REACH + 1
"""The size of a lead's memory, which lets it tell a pause when no beat is left in view. The memory
holds the long-term strength of its beats (the *norm*), its credit, its seconds of doubt in a row,
and four measures of its leading complex."""
GIANT = 5.0
"""A wave this many times the norm is an electrode coming loose, not a ventricular beat."""
_NORM_RISE, _NORM_FALL = 1.03, 0.8
"""The most that the norm moves in a second. A burst of giants must not make beats look faint."""
_FULL_CREDIT, _LEAST_CREDIT = 6.0, 3.0
"""A second with beats earns 1 and one in doubt costs 1.5. A pause is believed only of a lead in
credit: a heart stops in a clean trace, while a lead comes off with a commotion."""
_MOST_DOUBTS = 15
"""After so many seconds in doubt, the remembered complex is dropped: it may have been noise."""

_ONE_COMPLEX = round(0.175 * FS)
"""Waves closer than this are not two beats, even at 300 bpm."""
_PR = round(0.26 * FS)
_QT = round(0.56 * FS)
"""A long PR and a long QT interval, between the waves' middles."""
_EDGE = round(0.15 * FS)
"""What happens this near a second may hide or move one of its beats."""
_LONGEST_BRIDGE = 2
"""More missing samples in a row could hide a newborn's R wave."""
_FLAT = 2 * FS
"""No living lead keeps one value for this long."""
_CLIPPED = round(0.07 * FS)
"""The tip of a tall R wave may be cut off for less than this."""

_SHARP, _BLUNT = 0.4, 0.3
"""Narrow complexes are sharper than the first, and an adult's T waves blunter than the second."""
_FULL, _SMALL, _FAINT = 0.45, 0.25, 0.1
"""Shares of the leading complex's strength."""
TOWERING, _STANDING = 10.0, 7.0
"""A wave's height over the median size around it, to lead and to count. A sine has 2.8, and noise
seldom more than 9."""
LEAST_TURN = 0.12
"""A smaller second phase is no sign of a QRS."""
_CALM = 0.02
"""In a pause, the trace stays within this share of a complex's height for half of the time. Fine
fibrillation, of 0.2 mV beside complexes of 1 mV, does not."""

NO_BEAT, BEAT, UNSURE, _UNRELATED = range(4)


@compiled
def judge_second(samples: NDArray[np.float32], memory: Floats, beats_s: Floats) -> tuple[int, int]:
    """What the second is, and how many beats were written to `beats_s`, in seconds from its start.

    `samples` has shape (BEHIND + FS + AHEAD,), at 128 Hz, with NaN for a missing sample. `memory`
    has shape (MEMORY_SIZE,), starts as zeros and is updated. Beats just outside the second are
    given too, so that none is lost between two seconds that place it differently.
    """
    lead, first = _usable_stretch(samples)
    if len(lead) == 0 or _is_flat(lead, first - _EDGE, first + FS + _EDGE):
        memory[_CREDIT] = 0.0
        return (DEAD if _is_dead(samples) else DOUBT), 0
    if is_clipped(lead, first - _EDGE, first + FS + _EDGE):
        memory[_CREDIT] = 0.0
        return DOUBT, 0
    count = _count_beats(ecg.find_waves(lead), first, memory, beats_s)
    memory[_DOUBTS] = memory[_DOUBTS] + 1 if count < 0 or not (count or memory[_CREDIT]) else 0
    if memory[_DOUBTS] == _MOST_DOUBTS:
        memory[STRENGTH] = memory[_SHARPNESS] = 0.0
    if count < 0:
        memory[_CREDIT] = max(memory[_CREDIT] - 1.5, 0.0)
        return DOUBT, 0
    if count == 0 and memory[_CREDIT] < _LEAST_CREDIT:
        return DOUBT, 0
    memory[_CREDIT] = min(memory[_CREDIT] + (1.0 if count else 0.25), _FULL_CREDIT)
    return (BEATING if count else QUIET), count


@compiled
def _count_beats(waves: EcgWaves, first: int, memory: Floats, beats_s: Floats) -> int:
    """The number of beats in and beside the second that starts at `first`, or -1 in doubt."""
    start, stop = first - _EDGE, first + FS + _EDGE
    usual = memory.copy()
    has_leader = find_leader(waves, usual)
    if usual[STRENGTH] == 0:
        return -1
    norm = memory[_NORM] or usual[STRENGTH]
    if has_leader:
        memory[_NORM] = min(max(usual[STRENGTH], _NORM_FALL * norm), _NORM_RISE * norm)
    roles, count = assign_roles(waves, usual, start, stop), 0
    for k in range(len(roles)):
        if start <= waves.places[k] < stop and roles[k] != NO_BEAT:
            if waves.strength[k] > GIANT * norm:
                memory[_CREDIT] = 0.0
                return -1
            if roles[k] == UNSURE or not has_leader or ecg.is_step(waves, k):
                return -1
            beats_s[count] = (ecg.centre(waves, k) - first) / FS
            count += 1
    if usual[STRENGTH] > GIANT * norm or not (count or _is_calm(waves, usual, start, stop)):
        return -1
    if count:
        for i in range(STRENGTH, MEMORY_SIZE):
            memory[i] = usual[i]
    return count


@compiled
def _usable_stretch(samples: NDArray[np.float32]) -> tuple[Floats, int]:
    """The samples between the gaps on either side of the second, and where it starts in them.

    Empty if there is a gap in or beside it.
    """
    lead = np.empty(len(samples))
    begin, end, known = 0, 0, -_LONGEST_BRIDGE - 2
    for i in range(len(lead)):
        if math.isnan(samples[i]):
            continue
        if i - known - 1 > _LONGEST_BRIDGE:
            if i > BEHIND:
                break
            begin = known = i
        lead[i] = samples[i] - samples[begin]
        for j in range(known + 1, i):
            lead[j] = lead[known] + (lead[i] - lead[known]) * (j - known) / (i - known)
        known, end = i, i + 1
    if begin > BEHIND - _EDGE or end < BEHIND + FS + _EDGE:
        end = begin
    return lead[begin:end], BEHIND - begin


@compiled
def _is_flat(lead: Floats, start: int, stop: int) -> bool:
    since = 0
    for i in range(1, len(lead) + 1):
        if i == len(lead) or lead[i] != lead[since]:
            if since < stop and i > start and i - since >= _FLAT:
                return True
            since = i
    return False


@compiled
def is_clipped(lead: Floats, start: int, stop: int) -> bool:
    """Whether the trace lingers at an extreme, far from its mean: the amplifier's limit."""
    low = high = mean = 0.0
    for value in lead:
        low, high, mean = min(low, value), max(high, value), mean + value / len(lead)
    run, margin = 0, 0.002 * (high - low)
    for i in range(start, stop):
        at_limit = min(high - lead[i], lead[i] - low) < margin
        run = run + 1 if at_limit and abs(lead[i] - mean) > (high - low) / 4 else 0
        if run >= _CLIPPED:
            return True
    return False


@compiled
def _is_dead(samples: NDArray[np.float32]) -> bool:
    """Whether no sample of the second differs from the one before it. NaN differs from none."""
    for i in range(BEHIND + 1, BEHIND + FS):  # noqa: SIM110, Numba takes no generator
        if abs(samples[i] - samples[i - 1]) > 0:
            return False
    return True


@compiled
def _is_calm(waves: EcgWaves, usual: Floats, start: int, stop: int) -> bool:
    ripple = ecg.high_pass(waves.smooth, FS // 8)
    return ecg.share_below(ripple, start, stop, _CALM * usual[HEIGHT]) >= 0.5


@compiled
def _is_usual(waves: EcgWaves, k: int, usual: Floats) -> bool:
    return ecg.resembles(waves, k, usual[_SHAPE:], usual[_SHARPNESS])


@compiled
def find_leader(waves: EcgWaves, usual: Floats) -> bool:
    """Put in `usual` the strongest wave that is surely a QRS. False if there is none."""
    for k in ecg.descending(waves.strength):
        share = waves.strength[k] / usual[STRENGTH] if usual[STRENGTH] else 1.0
        is_usual = _is_usual(waves, k, usual)
        if not (is_usual and 0.5 < share < 2.0 and towers(waves, k, _STANDING)):
            # A far smaller wave leads if the gain was turned down, not if only P waves are left.
            if share < _SMALL and waves.sharpness[k] < 0.85 * usual[_SHARPNESS]:
                continue
            if not _can_lead(waves, k):
                continue
        appoint(waves, k, usual)
        return True
    return False


@compiled
def appoint(waves: EcgWaves, k: int, usual: Floats) -> None:
    """Make wave `k` the leading complex."""
    usual[STRENGTH], usual[_SHARPNESS] = waves.strength[k], waves.sharpness[k]
    usual[HEIGHT] = ecg.height(waves.smooth, waves.places[k])
    for i, value in enumerate(ecg.shape_of(waves, k)):
        usual[_SHAPE + i] = value


@compiled
def _can_lead(waves: EcgWaves, k: int) -> bool:
    """Whether a wave and its twins tower over the trace, as none do in noise or fibrillation."""
    if not towers(waves, k, TOWERING) or ecg.is_step(waves, k):
        return False
    twins, towering = ecg.twins_of(waves, k), 0
    for j in twins:
        towering += towers(waves, j, TOWERING) + towers(waves, j, 2 * TOWERING)
    if towering < 2 + (not towers(waves, k, 2 * TOWERING)):
        return False
    turn, scatter = ecg.second_phase(waves, k, twins)
    return turn > max(LEAST_TURN / 3, 5 * scatter) or (
        waves.sharpness[k] > _SHARP and turn > max(LEAST_TURN, 3 * scatter) and towering >= 6
    )


@compiled
def towers(waves: EcgWaves, k: int, factor: float) -> bool:
    """Whether in either band a wave is so many times the median of the second around it."""
    start, stop = waves.places[k] - FS // 2, waves.places[k] + FS // 2
    for x in (waves.band, waves.fine):
        if ecg.share_below(x, start, stop, ecg.height(x, waves.places[k]) / factor) >= 0.5:
            return True
    return False


@compiled
def assign_roles(waves: EcgWaves, usual: Floats, start: int, stop: int) -> NDArray[np.int64]:
    """Say of each wave near the second, strongest first, whether it is a beat."""
    roles = np.zeros(len(waves.places), np.int64)
    for k in ecg.descending(waves.strength):
        if start - 2 * _QT <= waves.places[k] < stop + _QT:
            role = _UNRELATED
            for j in range(len(roles)):
                if roles[j] == BEAT:
                    role = min(role, _role_beside(waves, k, j))
            roles[k] = _role_alone(waves, k, usual) if role == _UNRELATED else role
    return roles


@compiled
def _role_beside(waves: EcgWaves, k: int, beat: int) -> int:
    """Whether wave `k` is part of a stronger beat, or its P or T wave."""
    lag = waves.places[k] - waves.places[beat]
    if not -_PR < lag < _QT:
        return _UNRELATED
    share, sharpness = waves.strength[k] / waves.strength[beat], waves.sharpness[k]
    is_blunter = sharpness < 0.8 * waves.sharpness[beat]
    if abs(lag) < _ONE_COMPLEX:
        return UNSURE if share > 0.6 and ecg.are_twins(waves, k, beat) else NO_BEAT
    if abs(lag) < _PR:
        if share >= 0.35 and ecg.are_twins(waves, k, beat):
            return _UNRELATED
        return NO_BEAT if share < 0.6 or is_blunter else UNSURE
    if share < 0.2:
        return NO_BEAT
    could_be_t = (sharpness < _BLUNT and (is_blunter or share < 0.6)) or (
        sharpness < _SHARP and share < 0.4
    )
    return NO_BEAT if could_be_t and not _recoils(waves, k, beat) else _UNRELATED


@compiled
def _recoils(waves: EcgWaves, k: int, beat: int) -> bool:
    """Whether a tall wave is followed by a swing to the other side of the line.

    An early ventricular beat is as blunt as a T wave, but has such a T wave of its own.
    """
    smooth, place = waves.smooth, waves.places[k]
    line, rise = smooth[waves.places[beat] - REACH], 0.0
    for i in range(place - REACH // 2, place + REACH // 2 + 1):
        rise = smooth[i] - line if abs(smooth[i] - line) > abs(rise) else rise
    if abs(rise) < 0.4 * ecg.height(smooth, waves.places[beat]):
        return False
    stop = min(place + round(0.4 * FS), len(smooth))
    for j in range(k + 1, len(waves.places)):
        if waves.strength[j] > waves.strength[k]:
            stop = min(stop, waves.places[j] - REACH)
    beyond = 0
    for i in range(place + REACH, stop):
        beyond += (smooth[i] - line) / rise < -0.2
    return beyond >= REACH // 2


@compiled
def _role_alone(waves: EcgWaves, k: int, usual: Floats) -> int:
    """Whether a wave that belongs to no other beat is one."""
    share, place = waves.strength[k] / usual[STRENGTH], waves.places[k]
    if _FULL <= share < 2.0 and _is_usual(waves, k, usual):
        return BEAT if towers(waves, k, _STANDING) else UNSURE
    floor = waves.strength[k] / 4
    is_plain = ecg.share_below(waves.envelope, place - FS // 2, place + FS // 2, floor) >= 0.25
    if share < _SMALL:
        could_be_qrs = waves.sharpness[k] > 0.85 * usual[_SHARPNESS]
        if share < _FAINT:
            could_be_qrs = _is_usual(waves, k, usual)
        return UNSURE if could_be_qrs and is_plain else NO_BEAT
    twins = ecg.twins_of(waves, k)
    if len(twins) == 0:
        return UNSURE
    turn, scatter = ecg.second_phase(waves, k, twins)
    if turn < max(LEAST_TURN, 1.5 * scatter):
        is_p_wave = share < _FULL and waves.sharpness[k] < 0.85 * usual[_SHARPNESS]
        return NO_BEAT if is_p_wave and len(twins) > 1 and turn < 2 * LEAST_TURN else UNSURE
    if share >= _FULL:
        return BEAT if towers(waves, k, _STANDING) else UNSURE
    is_sharp = waves.sharpness[k] > min(_SHARP, 0.9 * usual[_SHARPNESS])
    return BEAT if is_sharp and is_plain and len(twins) > 1 else UNSURE
