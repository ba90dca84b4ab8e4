"""What a bed's waves show before an alarm, and which of them may speak against the alarm.

Times are seconds from the alarm, so all are negative.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage, special

from pulsewarden.detectors.alarms.beats import Beats, spans_of
from pulsewarden.detectors.alarms.leads import LOOKS_BACK_S, STEP_TIMES_S, Lead
from pulsewarden.dsp.ecg_input import STEPS_PER_S
from pulsewarden.signals import Floats
from pulsewarden.verdicts import ArterialBeat, Pulse, Verdict

EVENT_S = -11.0
"""The start of the time in which an alarm's cause lies. A monitor must alarm within 10 s."""
PAUSE_S = 2.0
"""A pause this long may raise a true alarm. A newborn's monitor can be set to little more."""
RUN_POSSIBLE, RUN_SEEN = 0.5, 0.8
"""From the first `p_run` up, the ECG speaks against no alarm. From the second it shows a run."""
THE_PLETH, THE_LINE = "the pleth", "the arterial line"

_PULSELESS_S = 3.0
_COMPRESSIONS_BPM = 80.0, 170.0
"""Guidelines ask for 100 to 120, but rescuers tire or hurry."""
_SAME_RATE, _OUTRUNS = 0.08, 1.25
"""Rates within the first share are the same. A rate outruns another by the second factor."""
_LAST_INTERVALS, _CUT_S = 1.5, 0.4
"""A wave that still beats has its last whole beat within so many intervals, and so long, of the
alarm."""
_STRETCH_S = 5.0
"""Two waves' rates are compared over this long."""
_RUN_STEPS = 3 * STEPS_PER_S // 4
"""The network must see a run for this long: four beats at 300 a minute."""


@dataclass(frozen=True, eq=False)
class Pulses(Beats):
    """The clean pulses of a pleth or an arterial line."""

    pulseless_s: Floats
    """Shape (n, 2): the spans that are `no_pulse`."""
    sent_s: float
    """For how long it has samples since `EVENT_S`."""

    @classmethod
    def of(cls, source: str, items: Sequence[Pulse | ArterialBeat], alarm_s: float) -> Self:
        """From items that tile, and of which there is at least one."""
        edges_s = np.array([*(item.start_s for item in items), items[-1].end_s]) - alarm_s
        verdicts = np.array([item.verdict for item in items])
        peaks_s = [item.peak_s for item in items if item.verdict is Verdict.CLEAN]
        is_doubted = np.isin(verdicts, [Verdict.ARTIFACT, Verdict.NO_DATA])
        return cls(
            source,
            np.array([peak_s - alarm_s for peak_s in peaks_s if peak_s is not None]),
            spans_of(np.r_[True, is_doubted, True], np.r_[-np.inf, edges_s, np.inf]),
            spans_of(verdicts == Verdict.NO_PULSE, edges_s),
            float(np.diff(edges_s.clip(EVENT_S))[verdicts != Verdict.NO_DATA].sum()),
        )

    def longest_pulseless_s(self, start_s: float = EVENT_S) -> float:
        """The longest span that is `no_pulse`, of those that end after `start_s`."""
        spans_s = self.pulseless_s[self.pulseless_s[:, 1] > start_s]
        return float(np.diff(spans_s).max(initial=0.0))


@dataclass(frozen=True, eq=False)
class Scene:
    """A bed's ECG leads and pulse waves in the `LOOKS_BACK_S` before an alarm."""

    leads: Sequence[Lead]
    pulses: Sequence[Pulses]
    ecg_has_stopped: bool
    """Whether the kind `ecg` found an epoch without beats. What follows may be compressions."""
    threshold: float
    """The model's own: below this `p_run`, the ECG shows no ventricular run."""

    @property
    def has_ecg(self) -> bool:
        """Whether a lead has samples from the time of the alarm's cause."""
        return any(lead.is_sent[STEP_TIMES_S > EVENT_S].any() for lead in self.leads)

    @property
    def is_empty(self) -> bool:
        """Whether no wave has."""
        return not (self.has_ecg or any(pulses.sent_s for pulses in self.pulses))

    @cached_property
    def p_run(self) -> float:
        """How sure the leads together are of a ventricular run since `EVENT_S`."""
        is_live = np.array([lead.is_live for lead in self.leads]).reshape(-1, len(STEP_TIMES_S))
        logits = np.array([lead.run_logit for lead in self.leads]).reshape(is_live.shape)
        count = is_live.sum(axis=0)
        mean = np.where(count, (logits * is_live).sum(axis=0) / count.clip(1), -10.0)
        lasting = ndimage.uniform_filter1d(mean, _RUN_STEPS)
        return float(special.expit(lasting[STEP_TIMES_S > EVENT_S].max()))

    @cached_property
    def ecg_witnesses(self) -> list[Beats]:
        """The leads whose beats may speak against an alarm.

        At least a third of a witness's beats are not ventricular. Compressions and fibrillation
        can look like ventricular beats.
        """
        if self.ecg_has_stopped or self.p_run >= RUN_POSSIBLE:
            return []
        return [
            lead.beats
            for lead in self.leads
            if 3 * len(lead.usual_beats.since(EVENT_S)) >= len(lead.beats.since(EVENT_S)) > 2
        ]

    @cached_property
    def pulse_witnesses(self) -> list[Pulses]:
        """The pulse waves that may speak against an alarm, because they come from the heart."""
        return [pulses for pulses in self.pulses if self._come_from_the_heart(pulses)]

    @property
    def pulseless(self) -> Pulses | None:
        """A wave that shows no pulse, unless another wave shows that blood still flows."""
        if any(pulses.longest_gap_s(EVENT_S) < 2 * PAUSE_S for pulses in self.pulse_witnesses):
            return None
        lost = [pulses for pulses in self.pulses if pulses.longest_pulseless_s() >= _PULSELESS_S]
        return max(lost, key=lambda pulses: len(pulses.times_s), default=None)

    def carries_on(self, pulses: Pulses) -> bool:
        """Whether the pulses go on unbroken from a time when the ECG beat at their present rate."""
        rate_bpm = pulses.rate_bpm(EVENT_S)
        for start_s in np.arange(-_STRETCH_S, -LOOKS_BACK_S, -1.0).tolist():
            if start_s < EVENT_S and pulses.longest_gap_s(start_s) > PAUSE_S:
                break
            if pulses.longest_pulseless_s(start_s) >= PAUSE_S:
                break
            for beats in (lead.usual_beats for lead in self.leads):
                end_s = start_s + _STRETCH_S
                is_same = abs(beats.rate_bpm(start_s, end_s) / rate_bpm - 1) < _SAME_RATE
                if is_same and beats.longest_gap_s(start_s, end_s) < 1.8 * 60 / rate_bpm:
                    return True
        return False

    def is_unchanged(self, pulses: Pulses) -> bool:
        """Whether the pulses have never stopped, and do not outrun any wave's earlier rate."""
        if pulses.longest_pulseless_s(-LOOKS_BACK_S) >= PAUSE_S:
            return False
        waves = pulses, *(lead.beats for lead in self.leads)
        earlier_bpm = [beats.rates_bpm(-LOOKS_BACK_S, 4, counted=True) for beats in waves]
        slow_bpm = [np.quantile(each, 0.05) for each in earlier_bpm if len(each)]
        return bool(len(earlier_bpm[0]) and pulses.rate_bpm(EVENT_S) < _OUTRUNS * min(slow_bpm))

    def _come_from_the_heart(self, pulses: Pulses) -> bool:
        """Chest compressions and patting also make clean pulses.

        Steady compressions look like any other pulse. So at their rates the ECG must vouch for the
        pulses, or their timing must follow the breath.
        """
        if math.isnan(rate_bpm := pulses.rate_bpm(EVENT_S)):
            return False
        may_be_compressions = _COMPRESSIONS_BPM[0] <= rate_bpm <= _COMPRESSIONS_BPM[1]
        may_be_compressions &= not pulses.sways_with_breathing(-LOOKS_BACK_S)
        return self.carries_on(pulses) or (not may_be_compressions and self.is_unchanged(pulses))


def never_pauses(beats: Beats) -> bool:
    """Whether a wave beats from `EVENT_S` up to the alarm.

    A monitor delays its pleth, so of a pause that ends at the alarm only the start may show.
    """
    if beats.longest_gap_s(EVENT_S) >= PAUSE_S:
        return False
    return bool(-beats.times_s[-1] < _LAST_INTERVALS * 60 / beats.rate_bpm(EVENT_S) + _CUT_S)
