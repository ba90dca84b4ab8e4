"""The rules for asystole, and for a heart or a pulse that is too slow or too fast.

A beat that was missed makes the heart look slower. So a slow heart is ruled out by the beats that
are sure, while a fast heart is ruled out only by an ECG in which every beat was counted.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from pulsewarden.detectors.alarms.beats import Beats
from pulsewarden.detectors.alarms.findings import (
    Finding,
    beating,
    capitalised,
    contradicted,
    poor_signal,
    supported,
    unchecked,
)
from pulsewarden.detectors.alarms.leads import LOOKS_BACK_S
from pulsewarden.detectors.alarms.scene import EVENT_S, PAUSE_S, THE_PLETH, Scene, never_pauses

SLOW_BPM, FAST_BPM = 40.0, 140.0
"""An adult's limits. Without the alarm's own limit they can support it, but never contradict it."""
ANY_AGE_BPM = 100.0
"""Few alarms for a slow heart are set higher than this, and few for a fast one lower."""

_MARGIN = 1.1
"""A monitor's rate may be 10% from ours."""
_SLOW_INTERVALS, _FAST_INTERVALS = 3, 5
"""A rate is taken over this many intervals, which is fewer than monitors average."""
_AVERAGED_S = -15.0
"""An alarm may come 10 s after its cause, and three beats at 40 a minute take another 4.5 s."""
_SLOWED = 0.8
"""A rate that falls to this share of itself may have crossed a limit that was not sent."""
_PLETH_DELAY_S = 1.5
"""A monitor may show the pleth this long after the ECG."""
_ASYSTOLE_S = 3.0
"""A pause that supports an asystole. Monitors call one at 2.5 to 4 s."""

NO_WAVES = unchecked("No waveform had come for the seconds before the alarm.")


def judge_asystole(scene: Scene) -> Finding:
    """Contradicted by a wave that beats throughout. Supported by a quiet ECG, or no pulse."""
    beat_on = [beats for beats in _witnesses(scene) if never_pauses(beats)]
    if witnesses := _not_outvoted(scene, beat_on, lambda wave: _longest_pause_s(wave) >= PAUSE_S):
        return _unless_pulseless(scene, f"{beating(witnesses, EVENT_S)} throughout")
    if beat_on:
        return poor_signal(f"{beating(beat_on, EVENT_S)}, but the waves disagree.")
    return _standstill(scene) or _undecided(scene, "an asystole")


def judge_slow(scene: Scene, limit_bpm: float | None, *, of_pulse: bool = False) -> Finding:
    """Judge a slow heart, or with `of_pulse` a slow pulse, which the ECG cannot contradict."""
    if of_pulse and scene.has_ecg and not any(pulses.sent_s for pulses in scene.pulses):
        return unchecked("No pulse wave had come, and the ECG does not show the pulse.")
    witnesses = _pulse_rate_witnesses(scene) if of_pulse else _witnesses(scene)
    least_bpm = max(limit_bpm or ANY_AGE_BPM, 60 / PAUSE_S)

    def is_faster(wave: Beats) -> bool:
        slowest_bpm = wave.slowest_possible_bpm(_AVERAGED_S, _SLOW_INTERVALS)
        if limit_bpm is None and slowest_bpm < _SLOWED * wave.rate_bpm(-LOOKS_BACK_S, _AVERAGED_S):
            return False
        # One false beat can lift an average, so not even a single interval may have been slow.
        longest_s = np.diff(wave.since(EVENT_S)).max(initial=0.0)
        return slowest_bpm > _MARGIN * least_bpm and longest_s < 60 / least_bpm

    def is_slow(wave: Beats) -> bool:
        return _slowest_seen_bpm(wave, 2) < least_bpm or _longest_pause_s(wave) >= PAUSE_S

    faster = list(filter(is_faster, witnesses))
    if upheld := _not_outvoted(scene, faster, is_slow):
        return _unless_pulseless(scene, f"{beating(upheld, _AVERAGED_S)} throughout")
    if faster:
        return poor_signal(f"{beating(faster, _AVERAGED_S)}, but the waves disagree.")
    leads = _readable_leads(scene)
    for waves in (leads, scene.pulses) if of_pulse or not leads else (leads,):
        slowest_bpm = [_slowest_seen_bpm(beats) for beats in waves]
        if waves and min(slowest_bpm) < (limit_bpm or SLOW_BPM) + 0.5:
            source, bpm = waves[int(np.argmin(slowest_bpm))].source, min(slowest_bpm)
            return supported(f"{capitalised(source)} beats as slowly as {bpm:.0f} a minute.")
    if of_pulse and (lost := scene.pulseless):
        return supported(f"{capitalised(lost.source)} shows no pulse.")
    return _standstill(scene) or _too_near(witnesses, limit_bpm) or _undecided(scene, "a slow rate")


def judge_fast(scene: Scene, limit_bpm: float | None) -> Finding:
    """Judge a fast heart or pulse. Pulses cannot contradict it: a beat may eject no blood."""
    leads = [lead.beats for lead in scene.leads]
    whole = [beats for beats in scene.ecg_witnesses if _is_whole(beats)]

    def is_slower(beats: Beats) -> bool:
        fastest_bpm = beats.rates_bpm(_AVERAGED_S, _FAST_INTERVALS).max(initial=0.0)
        return bool(_MARGIN * fastest_bpm < (limit_bpm or ANY_AGE_BPM))

    if slower := list(filter(is_slower, whole)):
        if all(map(is_slower, (*leads, *scene.pulses))):
            return _unless_pulseless(scene, f"{beating(slower, _AVERAGED_S)} throughout")
        return poor_signal(f"{beating(slower, _AVERAGED_S)}, but the waves disagree.")
    for beats in (*leads, *scene.pulses):
        rates_bpm = beats.rates_bpm(_AVERAGED_S, 2 * _FAST_INTERVALS, counted=True)
        if (bpm := rates_bpm.max(initial=0.0)) > (limit_bpm or FAST_BPM):
            return supported(f"{capitalised(beats.source)} reaches {bpm:.0f} a minute.")
    if not scene.has_ecg and not scene.is_empty:
        return unchecked("No ECG had come, and pulses alone cannot rule out a fast heart.")
    return _too_near(whole, limit_bpm) or _undecided(scene, "a fast rate")


def _witnesses(scene: Scene) -> list[Beats]:
    return [*scene.ecg_witnesses, *scene.pulse_witnesses]


def _pulse_rate_witnesses(scene: Scene) -> list[Beats]:
    """Pulses that fill the whole minute give the pulse rate, whatever makes them."""
    return [
        pulses
        for pulses in scene.pulses
        if pulses in scene.pulse_witnesses
        or (scene.is_unchanged(pulses) and pulses.longest_gap_s(-LOOKS_BACK_S) <= 2 * PAUSE_S)
    ]


def _standstill(scene: Scene) -> Finding | None:
    """The finding if no wave has a beat for a while, and one of them is clear enough to tell."""
    leads = _readable_leads(scene)
    if any(wave.longest_gap_s(_AVERAGED_S) <= _ASYSTOLE_S for wave in (*leads, *scene.pulses)):
        return None
    if (pause_s := max(map(_longest_pause_s, leads), default=0.0)) >= _ASYSTOLE_S:
        return supported(f"The ECG shows no beat for {pause_s:.0f} s.")
    if lost := scene.pulseless:
        seconds = lost.longest_pulseless_s()
        return supported(f"{capitalised(lost.source)} shows no pulse for {seconds:.0f} s.")
    return None


def _not_outvoted(
    scene: Scene, witnesses: list[Beats], shows_it: Callable[[Beats], bool]
) -> list[Beats]:
    """The witnesses against an alarm that still count, given the waves that show its cause.

    An ECG cannot overrule the pulses, since its beats may be P waves or a pacemaker's. Any other
    wave overrules another only by keeping an even rhythm. The pleth comes late, so it cannot
    overrule what the ECG has only just begun to show.
    """
    in_ecg = [beats for beats in _readable_leads(scene) if shows_it(beats)]
    if any(PAUSE_S <= -beats.times_s[-1] < PAUSE_S + _PLETH_DELAY_S for beats in in_ecg):
        witnesses = [beats for beats in witnesses if beats.source != THE_PLETH]
    in_pulses = any(shows_it(pulses) for pulses in scene.pulses if len(pulses.times_s))
    if in_ecg and in_pulses:
        return []
    if in_pulses:
        return [beats for beats in witnesses if beats in scene.pulses and beats.is_even(EVENT_S)]
    return [beats for beats in witnesses if not in_ecg or beats.is_even(EVENT_S)]


def _readable_leads(scene: Scene) -> list[Beats]:
    """The leads that have shown beats, so that a stretch without any means something."""
    return [lead.beats for lead in scene.leads if len(lead.beats.since(-LOOKS_BACK_S)) > 2]


def _is_whole(beats: Beats) -> bool:
    return beats.is_counted(_AVERAGED_S) and beats.longest_gap_s(_AVERAGED_S) < PAUSE_S


def _longest_pause_s(beats: Beats) -> float:
    """The longest time that surely has no beat, of those that end after `EVENT_S`."""
    marks_s = np.sort(np.r_[-LOOKS_BACK_S, beats.times_s, beats.doubts_s.ravel(), 0.0])
    pauses_s = (b - a for a, b in pairwise(marks_s) if b > EVENT_S and beats.is_counted(a, b))
    return float(max(pauses_s, default=0.0))


def _slowest_seen_bpm(beats: Beats, intervals: int = _SLOW_INTERVALS) -> float:
    return float(beats.rates_bpm(_AVERAGED_S, intervals, counted=True).min(initial=np.inf))


def _unless_pulseless(scene: Scene, clause: str) -> Finding:
    """A heart whose beats move no blood needs help, whatever the alarm called it."""
    if lost := scene.pulseless:
        return poor_signal(f"{clause}, but {lost.source} shows no pulse.")
    return contradicted(f"{clause}.")


def _too_near(witnesses: Sequence[Beats], limit_bpm: float | None) -> Finding | None:
    """The finding for a good wave whose rate decides nothing."""
    if not (whole := [beats for beats in witnesses if never_pauses(beats)]):
        return None
    clause = beating(whole, EVENT_S)
    if limit_bpm is None:
        return unchecked(f"{clause}, and the alarm gave no limit to compare that with.")
    return poor_signal(f"{clause}, and a moment beyond {limit_bpm:g} cannot be ruled out.")


def _undecided(scene: Scene, event: str) -> Finding:
    if scene.is_empty:
        return NO_WAVES
    doubted = [p for p in scene.pulses if never_pauses(p) and p not in scene.pulse_witnesses]
    if doubted:
        clause = beating(doubted, EVENT_S)
        return poor_signal(f"{clause}, but compressions or patting cannot be ruled out.")
    return poor_signal(f"The waves neither show {event} clearly nor rule one out.")
