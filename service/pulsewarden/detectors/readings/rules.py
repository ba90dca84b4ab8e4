"""The rules that turn the waves before a reading into its verdict.

A reading that the waves show to be wrong is `contradicted`. A reading that they cannot support is
`poor_signal`, which is also called *withheld*. The rules lean towards withholding, because
contradicting a true alarm is the worse mistake.
"""

import math
import statistics
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from pulsewarden.detectors.readings import beat_rates
from pulsewarden.detectors.readings.beat_rates import LOOK_BACK_S, MARGIN, CountedBeats
from pulsewarden.detectors.readings.pulse_log import PlethSpans, SpanKind
from pulsewarden.signals import Floats
from pulsewarden.verdicts import Verdict

Basis = Literal["pleth", "ecg", "arterial", "series"]

CONTRADICTED, POOR_SIGNAL = "contradicted", "poor_signal"
MEMORY_S = 80.0
"""How far back a reading looks. Even if readings are a minute apart, one of them then sees the
arrest that came before chest compressions."""
AVERAGED_S = 10.0
"""Oximeters and ECG monitors commonly average over 4 to 10 s."""

SPOILT_S = 2.0
"""This much artifact spoils a reading. Less is a pulse or two, which barely moves an average."""
LEAST_SIGNAL_S = 3.0
PAUSE_S = 3.0
"""A shorter stretch without a pulse is a slow beat, or a sliver inside motion."""
_ALARMING_PAUSE_S = 2.0
"""A pause this long may raise a true alarm. A newborn's monitor can be set to little more."""
_UNEVEN = 0.1
"""A rhythm is uneven if its intervals' standard deviation is this share of their mean. In such a
rhythm some pulses go missing."""
_SLOW_BPM = 40.0
"""A bradycardia at any age."""
_FAST_BPM = 100.0
"""No alarm for a slow heart is set higher than this, and none for a fast one lower."""
_COMPRESSIONS_BPM = (90.0, 140.0)
"""Guidelines ask for 100 to 120, and rescuers tend to hurry."""
_STEADY = 1.15
"""Pulses are steady if their fastest rate is at most this many times their slowest. Most hearts at
the rate of compressions are. The one set of compressions in the training records has 1.33."""


class ReadingContext(NamedTuple):
    """What the waves showed in the `MEMORY_S` before a reading of the time `at_s`."""

    at_s: float
    pulses: PlethSpans
    ecg: CountedBeats
    ecg_sent_s: float
    """For how much of the last `AVERAGED_S` some lead had samples."""


class ReadingFinding(NamedTuple):
    """A reading's verdict, and what it was judged by."""

    basis: Basis
    verdict: Verdict = Verdict.CLEAN
    reason: str | None = None
    is_borne_out: bool = False
    """Whether a wave supports the value. A clean reading may only have nothing against it."""


UNASKED = ReadingFinding("series")
"""The finding for a reading that was not checked against any wave."""


def judge_by_pleth(context: ReadingContext) -> ReadingFinding:
    """Judge whether the oximeter had good pulses to measure from, in the last `AVERAGED_S`."""
    recent = context.pulses.between(context.at_s - AVERAGED_S, context.at_s)
    if _is_pulseless(recent):
        return ReadingFinding("pleth", Verdict.NO_PULSE)
    seconds = recent.seconds()
    if seconds[SpanKind.ARTIFACT] >= SPOILT_S:
        return ReadingFinding("pleth", Verdict.ARTIFACT, POOR_SIGNAL)
    sent_s = seconds.sum() - seconds[SpanKind.MISSING]
    if sent_s < LEAST_SIGNAL_S:
        return UNASKED
    return ReadingFinding("pleth", is_borne_out=bool(2 * seconds[SpanKind.CLEAN] > sent_s))


class RateJudge:
    """Judges one heart rate, or one pulse rate."""

    def __init__(
        self, rate_bpm: float, context: ReadingContext, failed_bpm: float = math.inf
    ) -> None:
        """`failed_bpm` is the attribute of that name from the channel's previous reading."""
        self._rate_bpm, self._context = rate_bpm, context
        self._at_s, self._since_s = context.at_s, context.at_s - LOOK_BACK_S
        self._pulses, self._ecg = context.pulses.beats(), context.ecg
        self._has_ecg = context.ecg_sent_s >= LEAST_SIGNAL_S
        self._slow_bpm = MARGIN * max(rate_bpm, _SLOW_BPM)
        self._pulses_agree = beat_rates.ran_near(rate_bpm, self._pulses, self._at_s)
        self.failed_bpm = (
            math.inf if self._pulses_agree else min(failed_bpm, self._seen_failing_bpm())
        )
        """The slowest that the heart has been seen to run while the readings were low. It is
        remembered until the pulses agree with a reading again, however long that takes."""

    @property
    def _pulses_are_doubted(self) -> bool:
        """Whether the pulses may be compressions or patting, which can look perfectly clean."""
        return self.failed_bpm <= self._slow_bpm or MARGIN * self.failed_bpm < self._pulses_bpm

    @cached_property
    def _pulses_bpm(self) -> float:
        return _median(self._pulses.rates_bpm(self._since_s))

    @property
    def _recent_pulses(self) -> PlethSpans:
        return self._context.pulses.between(self._since_s, self._at_s)

    def pulse_rate(self) -> ReadingFinding:
        """Judge the oximeter's pulse rate.

        The ECG cannot show that a pulse rate is too low, because a beat may eject no blood.
        """
        finding = judge_by_pleth(self._context)
        if finding.is_borne_out:
            finding = self._let_stand("pleth", self._pulses)
        if finding.verdict is Verdict.CLEAN and self._pulses_outrun_ecg():
            finding = ReadingFinding("ecg", Verdict.ARTIFACT, POOR_SIGNAL)
        if finding.verdict is Verdict.NO_PULSE or self._pulses_agree:
            return finding
        too_high = (
            beat_rates.ran_slower(self._rate_bpm, self._pulses, self._at_s)
            and self._pulses_are_even()
            and not beat_rates.reached(self._rate_bpm, self._ecg, self._at_s)
        )
        if too_high and self._pulses_may_be_halved():
            return ReadingFinding("pleth", Verdict.ARTIFACT, POOR_SIGNAL)
        if refuted := self._refuted("pleth", [], too_high):
            return refuted
        # Pulses that may be compressions cannot refute a low rate, but do not bear it out either.
        if beat_rates.ran_faster(self._rate_bpm, [self._pulses], self._at_s):
            return ReadingFinding("pleth", Verdict.ARTIFACT, POOR_SIGNAL)
        return finding

    def heart_rate(self) -> ReadingFinding:
        """Judge the ECG monitor's heart rate.

        Pulses can show that it is too low. They cannot show that it is too high, because a beat may
        eject no blood.
        """
        start_s = self._at_s - AVERAGED_S
        if self._has_ecg and self._ecg.longest_pause_s(start_s) >= PAUSE_S:
            if self._pulses_agree and not self._pulses_have_paused():
                # Either a lead has come off quietly, or the pulses are compressions.
                return ReadingFinding("ecg", Verdict.ARTIFACT, POOR_SIGNAL)
            return ReadingFinding("ecg", Verdict.NO_PULSE)
        too_high = beat_rates.ran_slower(
            self._rate_bpm, self._ecg, self._at_s
        ) and not beat_rates.reached(self._rate_bpm, self._pulses, self._at_s)
        if refuted := self._refuted("ecg" if self._has_ecg else "pleth", [self._ecg], too_high):
            return refuted
        if not self._has_ecg:
            return self._let_stand("pleth", self._pulses) if self._pulses_agree else UNASKED
        uncounted_s = self._context.ecg_sent_s - np.diff(self._ecg.spans_s.clip(start_s)).sum()
        if self._pulses_agree or uncounted_s <= SPOILT_S:
            return self._let_stand("ecg", self._ecg, self._pulses)
        # Fibrillation cannot be counted either, and must not pass for a poor signal.
        if _is_pulseless(self._context.pulses.between(start_s, self._at_s)):
            return ReadingFinding("ecg", Verdict.NO_PULSE)
        return ReadingFinding("ecg", Verdict.ARTIFACT, POOR_SIGNAL)

    def _let_stand(self, basis: Basis, *sources: CountedBeats) -> ReadingFinding:
        """The finding for a rate that nothing rules out."""
        borne_out = (beat_rates.bears_out(self._rate_bpm, beats, self._at_s) for beats in sources)
        return ReadingFinding(basis, is_borne_out=any(borne_out))

    def _refuted(
        self, basis: Basis, sources: list[CountedBeats], too_high: bool
    ) -> ReadingFinding | None:
        """The finding for a rate that the beats rule out, or None if they do not.

        A wrong number may still raise a true alarm, and is then only withheld. For example, a
        reading of 150 over a heart at 220 is wrong, but its alarm for a fast heart is right.
        """
        if not self._pulses_are_doubted:
            sources = [*sources, self._pulses]
        if too_high:
            alarm_stands = self._rate_bpm <= _FAST_BPM
        elif beat_rates.ran_faster(self._rate_bpm, sources, self._at_s):
            alarm_stands = (
                self._rate_bpm > _FAST_BPM
                or self._may_be_slow(sources)
                or self._ecg_may_be_compressions()
            )
        else:
            return None
        # Without a pulse, the ECG's marks may be a pacemaker's, and help is needed in any case.
        pulseless = _is_pulseless(self._recent_pulses)
        reason = POOR_SIGNAL if alarm_stands or pulseless or self._has_paused() else CONTRADICTED
        return ReadingFinding(basis, Verdict.ARTIFACT, reason)

    def _pulses_outrun_ecg(self) -> bool:
        """Whether there are more pulses than beats. The pulses may then be patting or
        compressions."""
        start_s = self._at_s - AVERAGED_S
        paused = self._ecg.longest_pause_s(start_s) >= PAUSE_S
        most_bpm = 0.0 if paused else MARGIN * _median(self._ecg.rates_bpm(start_s))
        return self._rate_bpm > most_bpm and _median(self._pulses.rates_bpm(start_s)) > most_bpm

    def _pulses_may_be_halved(self) -> bool:
        """In deep alternans every other pulse is too weak to find. Only an ECG rules that out."""
        is_double = self._rate_bpm / MARGIN <= 2 * self._pulses_bpm <= MARGIN * self._rate_bpm
        return is_double and not beat_rates.ran_slower(self._rate_bpm, self._ecg, self._at_s)

    def _pulses_have_paused(self) -> bool:
        start_s = self._at_s - AVERAGED_S
        return (
            SpanKind.NO_PULSE in self._context.pulses.between(start_s, self._at_s).kinds
            or self._pulses.longest_pause_s(start_s) >= PAUSE_S
        )

    def _may_be_slow(self, sources: list[CountedBeats]) -> bool:
        """Whether the heart may be slow enough for an alarm, although the reading is too low."""
        if self._rate_bpm > 0:
            return not all(
                beat_rates.ran_faster(bpm, sources, self._at_s) for bpm in (0, _SLOW_BPM)
            )
        # The reading is 0. Showing that the heart did not stop needs fewer counted beats than
        # showing its rate.
        seen_bpm = np.concatenate([beats.rates_bpm(self._since_s) for beats in sources])
        return not _median(seen_bpm) > _SLOW_BPM

    def _has_paused(self) -> bool:
        return self._ecg.longest_pause_s(self._since_s) >= _ALARMING_PAUSE_S

    def _ecg_may_be_compressions(self) -> bool:
        """Whether the ECG's beats may be compressions, which shake the leads too."""
        return _is_like_compressions(_median(self._ecg.rates_bpm(self._since_s))) and (
            self._ecg.longest_pause_s() >= PAUSE_S
            or (self._pulses_are_doubted and _is_like_compressions(self._pulses_bpm))
        )

    def _seen_failing_bpm(self) -> float:
        """The heart's slowest recent rate: 0 if it stopped, and infinite if it was never slow."""
        sources = self._ecg, self._pulses
        paused = any(beats.longest_pause_s() >= _ALARMING_PAUSE_S for beats in sources)
        if paused or _is_pulseless(self._context.pulses) or self._pulses_are_new():
            return 0.0
        slowest_bpm = float(min(beats.rates_bpm().min(initial=math.inf) for beats in sources))
        return slowest_bpm if slowest_bpm <= self._slow_bpm else math.inf

    def _pulses_are_new(self) -> bool:
        """Whether the pulses outrun the earlier rate, or may be compressions with no beat seen."""
        if len(earlier_bpm := self._ecg.rates_bpm()) == 0:
            if _is_like_compressions(self._pulses_bpm) and (
                self._has_ecg or not self._pulses_are_steady()
            ):
                return True
            earlier_bpm = self._pulses.rates_bpm(end_s=self._since_s)
        return self._pulses_bpm > MARGIN * _lower_quartile(earlier_bpm)

    def _pulses_are_steady(self) -> bool:
        rates_bpm = self._pulses.rates_bpm()
        return bool(rates_bpm.max() <= _STEADY * rates_bpm.min())

    def _pulses_are_even(self) -> bool:
        return are_even(np.diff(self._pulses.times_s[self._pulses.times_s >= self._since_s]))


def are_even(intervals_s: Floats) -> bool:
    """Whether pulses this far apart keep an even rhythm."""
    return bool(intervals_s.std() < _UNEVEN * intervals_s.mean())


def _is_pulseless(pulses: PlethSpans) -> bool:
    return any(end_s - start_s >= PAUSE_S for start_s, end_s in pulses.runs(SpanKind.NO_PULSE))


def _is_like_compressions(rate_bpm: float) -> bool:
    return _COMPRESSIONS_BPM[0] <= rate_bpm <= _COMPRESSIONS_BPM[1]


def _median(rates_bpm: Floats) -> float:
    """The median. It is NaN for no rates, so that every comparison with it is false."""
    return float(statistics.median(rates_bpm.tolist())) if len(rates_bpm) else math.nan


def _lower_quartile(rates_bpm: Floats) -> float:
    """NaN for no rates. On so few values, NumPy's quantile takes ten times as long."""
    if len(rates_bpm) < 2:
        return _median(rates_bpm)
    return float(statistics.quantiles(rates_bpm.tolist(), method="inclusive")[0])
