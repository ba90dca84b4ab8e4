"""The rules for ventricular tachycardia and fibrillation.

The network says whether the ECG shows a run. That it sees none is not enough, since noise can hide
one. The patient's usual beats must also be seen to go on through the time of the alarm.
"""

import numpy as np

from pulsewarden.detectors.alarms.beats import Beats
from pulsewarden.detectors.alarms.findings import (
    Finding,
    beating,
    contradicted,
    poor_signal,
    supported,
    unchecked,
)
from pulsewarden.detectors.alarms.leads import STEP_TIMES_S, THE_ECG
from pulsewarden.detectors.alarms.p_waves import has_p_waves
from pulsewarden.detectors.alarms.rates import NO_WAVES
from pulsewarden.detectors.alarms.scene import (
    EVENT_S,
    PAUSE_S,
    RUN_SEEN,
    Pulses,
    Scene,
    never_pauses,
)

_RUN_BPM = 100.0
"""A ventricular tachycardia is faster than this, and so is the pulse that it may keep."""
_SHORTEST_RUN, _SHORTEST_RUN_S = 3, 1.6
"""A monitor can be set to alarm on so few beats. They are in a row if they lie within this time."""
_ROOM_S, _ROOM_INTERVALS = 2.0, 3.5
"""A gap in the usual beats that is longer than either has room for a run."""
_FIBRILLATION_GAP_S = 3.0
"""Fibrillation raises an alarm after 4 s."""
_TOO_FAST_BPM = 160.0
"""An infant's ventricular tachycardia can be narrow, and is then told only by its rate."""
_QUICK_BPM, _QUICKENS, _QUICK_INTERVALS = 120.0, 1.15, 4
"""A child's narrow run is at least this fast, and so many times faster than the rhythm before it,
for so many intervals."""
_SLOWEST_RUN_BPM = 90.0
"""The network was taught that slower ventricular beats are no run."""
_LONGEST_MISSING_S = 0.5
_SAME_BEAT_S = 0.15


def judge_tachycardia(scene: Scene, limit_bpm: float | None) -> Finding:
    """Judge a ventricular tachycardia. Pulses contradict it only with the ECG's help."""
    if not scene.has_ecg:
        reason = "No ECG had come, and a ventricular tachycardia can keep a good pulse."
        return NO_WAVES if scene.is_empty else unchecked(reason)
    usual, steady = _usual_beats(scene), _steady_pulses(scene)
    unmoved = [*_steady_leads(scene), *steady]
    if scene.p_run >= RUN_SEEN:
        if steady:
            clause = beating(steady, EVENT_S)
            return poor_signal(f"{clause} as before, but the ECG looks like a ventricular run.")
        return supported("The ECG shows a run of fast ventricular beats.")
    if _missing_s(scene) > _LONGEST_MISSING_S:
        return poor_signal("Part of the ECG before the alarm is missing.")
    if _fastest_bpm(scene, usual, steady) > _TOO_FAST_BPM:
        return unchecked("The ECG is too fast to tell where in the heart its beats begin.")
    if limit_bpm is not None and limit_bpm < _SLOWEST_RUN_BPM:
        return unchecked(f"A ventricular rhythm as slow as {limit_bpm:g} a minute is not checked.")
    if lost := _lost_pulse(scene):
        return poor_signal(f"The ECG shows no clear run, but {lost.source} shows no pulse.")
    if not unmoved and _has_ventricular_beats(scene):
        return poor_signal("The ECG shows several beats that look ventricular, but no clear run.")
    if bpm := _quickened_bpm(scene):
        return poor_signal(f"The ECG quickens to {bpm:.0f} a minute, which may be a narrow run.")
    if fast := _fast_without_p_waves(scene):
        return poor_signal(f"{beating(fast, EVENT_S)} with no clear P wave, as a narrow run does.")
    if scene.p_run < scene.threshold and _leave_no_room(usual):
        return contradicted(f"{beating([usual, *steady], EVENT_S)}, with no ventricular run.")
    run_bpm = min(limit_bpm or _RUN_BPM, _RUN_BPM)
    if slow := [beats for beats in unmoved if beats.rate_bpm(EVENT_S) < run_bpm]:
        return contradicted(f"{beating(slow, EVENT_S)} throughout, which is too slow for a run.")
    return poor_signal("The ECG neither shows a ventricular run clearly nor rules one out.")


def judge_fibrillation(scene: Scene) -> Finding:
    """Judge a ventricular fibrillation or flutter, which leaves no usual beat and no pulse."""
    if scene.is_empty:
        return NO_WAVES
    usual = _usual_beats(scene)
    pulses = scene.pulse_witnesses if scene.p_run < RUN_SEEN else _steady_pulses(scene)
    witnesses: list[Beats] = [each for each in pulses if never_pauses(each)]
    goes_on = usual.longest_gap_s(EVENT_S) < _FIBRILLATION_GAP_S and len(usual.since(-PAUSE_S))
    if scene.ecg_witnesses and goes_on:
        witnesses.insert(0, usual)
    witnesses = [beats for beats in witnesses if beats.rate_bpm(EVENT_S) < _TOO_FAST_BPM]
    if witnesses:
        clause = f"{beating(witnesses, EVENT_S)} throughout"
        if lost := _lost_pulse(scene):
            return poor_signal(f"{clause}, but {lost.source} shows no pulse.")
        return contradicted(f"{clause}.")
    if scene.p_run >= RUN_SEEN:
        return supported("The ECG shows fast ventricular waves in place of its usual beats.")
    if scene.has_ecg and not len(usual.since(EVENT_S)) and (lost := scene.pulseless):
        return supported(f"The ECG shows no usual beat, and {lost.source} shows no pulse.")
    return poor_signal("The waves neither show fibrillation clearly nor rule it out.")


def _usual_beats(scene: Scene) -> Beats:
    """The beats that are not ventricular, from whichever lead shows each."""
    times_s = np.sort(np.concatenate([[], *(lead.usual_beats.times_s for lead in scene.leads)]))
    is_new = np.diff(times_s, prepend=-np.inf) > _SAME_BEAT_S
    return Beats(THE_ECG, times_s[is_new], np.array([[-np.inf, 0.0]]))


def _leave_no_room(usual: Beats) -> bool:
    gap_s = usual.longest_gap_s(EVENT_S)
    return gap_s < _ROOM_S and gap_s < _ROOM_INTERVALS * 60 / usual.rate_bpm(EVENT_S)


def _steady_leads(scene: Scene) -> list[Beats]:
    """The leads that show only the usual beats, without a stumble."""
    return [
        lead.beats
        for lead in scene.leads
        if _is_steady(lead.usual_beats) and _is_steady(lead.beats)
    ]


def _is_steady(beats: Beats) -> bool:
    interval_s = 60 / beats.rate_bpm(EVENT_S)
    return beats.is_even(EVENT_S) and beats.longest_gap_s(EVENT_S) < 2 * interval_s


def _steady_pulses(scene: Scene) -> list[Pulses]:
    """The waves that keep, without a stumble, a rhythm that the ECG showed to be the usual one."""
    return [pulses for pulses in scene.pulses if _is_steady(pulses) and scene.carries_on(pulses)]


def _has_ventricular_beats(scene: Scene) -> bool:
    """Whether every lead that shows beats has a few ventricular ones, or any has them in a row."""
    beating_leads = [lead for lead in scene.leads if len(lead.beats.since(EVENT_S))]
    found_s = [
        np.setdiff1d(lead.beats.since(EVENT_S), lead.usual_beats.times_s) for lead in beating_leads
    ]
    apart = _SHORTEST_RUN - 1
    if any(np.any(times_s[apart:] - times_s[:-apart] < _SHORTEST_RUN_S) for times_s in found_s):
        return True
    return min(map(len, found_s), default=0) >= _SHORTEST_RUN


def _quickened_bpm(scene: Scene) -> float | None:
    """The rate of an even row of beats that outruns the even rhythm before, in each clear lead."""
    leads = [lead.beats for lead in scene.leads if len(lead.beats.since(EVENT_S))]
    for beats in (each for each in leads if each.is_even(2 * EVENT_S, EVENT_S)):
        least_bpm = max(_QUICK_BPM, _QUICKENS * beats.rate_bpm(2 * EVENT_S, EVENT_S))
        times_s = beats.since(EVENT_S).tolist()
        for start_s, end_s in zip(times_s, times_s[_QUICK_INTERVALS:], strict=False):
            row = start_s - _SAME_BEAT_S, end_s + _SAME_BEAT_S
            clear = [each for each in leads if each.is_counted(*row)]
            if beats in clear and all(
                each.is_even(*row) and each.rate_bpm(*row) > least_bpm for each in clear
            ):
                return beats.rate_bpm(*row)
    return None


def _fast_without_p_waves(scene: Scene) -> list[Beats]:
    """The leads with an even rhythm that is fast enough for a run, if no lead has P waves."""
    fast = [beats for beats in _steady_leads(scene) if beats.rate_bpm(EVENT_S) > _RUN_BPM]
    return [] if not fast or any(has_p_waves(lead, EVENT_S) for lead in scene.leads) else fast


def _lost_pulse(scene: Scene) -> Pulses | None:
    """A wave whose pulse has gone. One that never had any is taken for a sensor that is off."""
    return lost if (lost := scene.pulseless) and len(lost.times_s) else None


def _fastest_bpm(scene: Scene, usual: Beats, steady: list[Pulses]) -> float:
    """The heart's top rate by the wave that shows the least, since noise only adds beats."""
    whole = [lead.beats for lead in scene.leads if lead.beats.longest_gap_s(EVENT_S) < 1.2]
    rates_bpm = (beats.rates_bpm(EVENT_S, 8) for beats in (usual, *whole, *steady))
    return min(float(each.max(initial=0.0)) for each in rates_bpm)


def _missing_s(scene: Scene) -> float:
    is_sent = np.any([lead.is_sent for lead in scene.leads], axis=0)[STEP_TIMES_S > EVENT_S]
    return float(-EVENT_S * np.mean(~is_sent))
