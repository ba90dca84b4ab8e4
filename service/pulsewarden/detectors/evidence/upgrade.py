"""Builds the `Evidence` of a bed that was stored with snapshot version 1 or 2.

In version 2, the pulses, windows and trends detectors each kept a copy of the ECG's beats. The
trends' copy gave up on the ECG last, so it becomes the bed's log. The other two copies become the
pleth's view. Version 1 counted no beats.
"""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec

from pulsewarden.channels import ECG
from pulsewarden.detectors.evidence.beat_counter import BeatCounter, Second
from pulsewarden.detectors.evidence.beat_log import BeatLog, TimeSpan, merge_spans
from pulsewarden.detectors.evidence.bed_evidence import Evidence
from pulsewarden.detectors.evidence.leads import CountedLead, EcgView, LeadChoice, LeadMerger
from pulsewarden.detectors.evidence.waiting import WaveArrivals
from pulsewarden.packing import pack, unpack
from pulsewarden.signals import PLETH

Stored = TypeVar("Stored")


class _Heartbeats2(msgspec.Struct):
    leads: dict[str, tuple[int, float, bool, dict[int, Second]]] = {}
    """Each lead's next second, how far it had arrived, whether it was awaited, and its seconds."""
    settled_s: float = -math.inf
    due_s: float = -math.inf
    beats_s: list[float] = []
    trusted: list[TimeSpan] = []
    timer: str = ""


class _EcgCheck2(msgspec.Struct):
    heart: _Heartbeats2 = msgspec.field(default_factory=_Heartbeats2)


class _PulseState2(msgspec.Struct):
    ecg: _EcgCheck2 = msgspec.field(default_factory=_EcgCheck2)


class _WindowState2(msgspec.Struct, array_like=True):
    tally: Any = None
    windows: Any = None
    blocks: Any = None
    ecg: _EcgCheck2 = msgspec.field(default_factory=_EcgCheck2)


class _Waveforms2(msgspec.Struct):
    pleth: WaveArrivals
    ecg: WaveArrivals
    beats: _Heartbeats2 | None


class _TrendState2(msgspec.Struct):
    waveforms: _Waveforms2 | None = None


def upgrade_evidence(counters: Any, states: Mapping[str, msgspec.Raw]) -> Evidence:
    """From the bed's decoded `counters` field, if it had one, and its packed states by kind."""

    def read(kind: str, layout: type[Stored]) -> Stored:
        return unpack(bytes(states[kind]), layout) if kind in states else layout()

    evidence = Evidence()
    copy = of_pulses = read("pulses", _PulseState2).ecg.heart
    if waveforms := read("trends", _TrendState2).waveforms:
        evidence.arrivals = {PLETH: waveforms.pleth, ECG: waveforms.ecg}
        evidence.logs[ECG] = BeatLog()
        if waveforms.beats and waveforms.beats.leads:
            copy = waveforms.beats
    if not copy.leads:
        return evidence

    (by_lead,) = unpack(pack(counters), tuple[dict[str, BeatCounter]])
    leads = {
        name: CountedLead(by_lead[name], reached_s, judged)
        for name, (_, reached_s, _, judged) in copy.leads.items()
        if name in by_lead
    }
    evidence.leads = LeadMerger(leads, LeadChoice(copy.due_s, copy.timer))
    evidence.logs[ECG] = BeatLog(copy.beats_s, copy.trusted, copy.settled_s)
    if copy is of_pulses:
        live = {name: reached_s for name, (_, reached_s, _, _) in copy.leads.items()}
        evidence.arrivals[ECG] = WaveArrivals(live, max(live.values()))
    if "pulses" in states:
        for name in leads.keys() & of_pulses.leads.keys():
            leads[name].judged |= of_pulses.leads[name][3]
        # The windows' copy reaches further back than the pulses' copy.
        of_windows = read("windows", _WindowState2).ecg.heart
        since_s = of_pulses.trusted[0][0] if of_pulses.trusted else of_pulses.settled_s
        earlier = BeatLog(of_windows.beats_s, of_windows.trusted)
        log = BeatLog(
            earlier.beats(-math.inf, since_s) + of_pulses.beats_s,
            merge_spans(earlier.spans(-math.inf, since_s) + of_pulses.trusted),
            of_pulses.settled_s,
        )
        evidence.arrivals.setdefault(PLETH, WaveArrivals())
        evidence.leads.views[PLETH] = EcgView(log, LeadChoice(of_pulses.due_s, of_pulses.timer))
    return evidence
