"""Judges the segments that one hop has cut from a pressure wave."""

import math
from dataclasses import dataclass
from itertools import groupby, pairwise

import msgspec
import numpy as np

from pulsewarden.detectors.arterial.baseline import Baseline, UsualBeat
from pulsewarden.detectors.arterial.beats import Beat, denoise, measure_beat
from pulsewarden.detectors.arterial.motion import is_bent, is_clipped, is_misshapen, is_shaken
from pulsewarden.detectors.arterial.plateaus import ZEROING, Plateau, find_flushes, find_zeroing
from pulsewarden.dsp.conditioning import ConditionedPleth
from pulsewarden.dsp.measures import MEASURE_COUNT
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.segments import END, FRAGMENT, MISSING, PULSE, PULSELESS, SHORTEST_PAUSE, START
from pulsewarden.dsp.stream import Hop
from pulsewarden.signals import Floats
from pulsewarden.verdicts import Verdict

CLIPPING, INCOMPLETE, MOTION, REPEATING = "clipping", "incomplete", "motion", "repeating"

_LONGEST_ZEROING = 60 * FS
"""A line that stays at zero for longer is `no_pulse`. It may have come apart, and it would hide an
arrest."""
_FIRST_SHARE = 0.3
"""A line's first beats set its usual ripple and dip, up to this share of their height."""
_RECOVERING = 15 * FS
"""For this long after a pause, strange beats may be chest compressions or the heart's return."""
_NEAR_MOTION, _AMID_MOTION = FS // 2, FS
"""Within the first distance of a bent beat, less evidence flags a beat. Between two bent beats
that are within the second, only a typical beat stays clean."""
_LIVE = 35 * FS
"""A wave that repeats itself within so many samples of its start has not frozen: it comes from a
signal generator."""


@dataclass(slots=True)
class Segment:
    """The samples [start, end) of a hop, and the verdict on them."""

    start: int
    end: int
    verdict: Verdict
    reason: str | None = None
    beat: Beat | None = None
    is_whole: bool = False
    """Whether it is a beat from foot to foot."""

    def flag(self, reason: str) -> None:
        self.verdict, self.reason = Verdict.ARTIFACT, reason


class SegmentJudge(msgspec.Struct, array_like=True):
    """Judges the hops of one stream in turn."""

    baseline: Baseline = msgspec.field(default_factory=Baseline)
    paused_until: float = -math.inf
    """Where the last pause ended. All places here count samples from the stream's start."""
    moved_until: float = -math.inf
    zeroed_since: int | None = None
    """Where the zeroing that is under way began."""
    may_freeze: bool = True

    def judge(self, hop: Hop, waves: ConditionedPleth) -> list[Segment]:
        """The hop's settled segments. Those that follow are judged too, but only to look ahead."""
        pressure = denoise(waves)
        start, settled = int(hop.segments[0, START]), int(hop.segments[-1, END])
        usual = self.baseline.usual((hop.origin + start) / FS)
        segments = _cut(hop, pressure, self._plateaus(hop, waves.raw, start, usual), usual)
        _join_last_run_off(segments, settled)
        _settle_pauses(segments, was_pulseless=self.paused_until == hop.origin + start)
        self._find_motion(segments, usual, hop.origin)
        self._find_repeats(hop, segments)
        _vouch_for_ends(segments, hop.origin)
        segments = [each for each in segments if each.end <= settled]
        self._remember(segments, pressure, hop.origin)
        return segments

    def _plateaus(
        self, hop: Hop, raw: Floats, start: int, usual: UsualBeat | None
    ) -> list[Plateau]:
        plateaus = [*find_flushes(raw, usual.systolic if usual else None)]
        since = self.zeroed_since
        if since is None or hop.origin + start - since < _LONGEST_ZEROING:
            plateaus += find_zeroing(raw, self.baseline.resting, -1 if since is None else start - 1)
        return plateaus

    def _find_motion(self, segments: list[Segment], usual: UsualBeat | None, origin: int) -> None:
        """Flag the beats that movement has bent, and the doubtful beats next to them."""
        beats = [each.beat for each in segments if each.beat and each.verdict is Verdict.CLEAN]
        if not (usual := usual or _first_usual(beats)):
            return
        after_pause = origin + segments[0].start < self.paused_until + _RECOVERING
        for each in segments:
            after_pause = after_pause or each.verdict is Verdict.NO_PULSE
            if each.beat and each.verdict is Verdict.CLEAN:
                if is_bent(each.beat, usual, after_pause=after_pause):
                    each.flag(MOTION)
                elif is_clipped(each.beat):
                    each.flag(CLIPPING)
        if not after_pause:
            _spread_motion(segments, usual, self.moved_until - origin)

    def _find_repeats(self, hop: Hop, segments: list[Segment]) -> None:
        """Flag the beats of a frozen buffer."""
        since, until = hop.repeat
        if since < until:
            self.may_freeze = self.may_freeze and hop.origin + since > _LIVE
            for each in segments:
                is_inside = each.start < until and each.end > since
                if self.may_freeze and is_inside and each.verdict is Verdict.CLEAN:
                    each.flag(REPEATING)

    def _remember(self, segments: list[Segment], pressure: Floats, origin: int) -> None:
        # Beats near movement may be a little bent, and would make that seem usual.
        is_still = all(each.reason != MOTION for each in segments)
        for each in segments:
            if each.verdict is Verdict.CLEAN and each.beat and each.is_whole and is_still:
                self.baseline.add(each.beat.summary, (origin + each.end) / FS)
            elif each.reason == MOTION:
                self.moved_until = origin + each.end
            elif each.verdict is Verdict.NO_PULSE:
                self.paused_until = origin + each.end
                self.baseline.resting = float(np.median(pressure[each.start : each.end]))
            if each.reason != ZEROING:
                self.zeroed_since = None
            elif self.zeroed_since is None:
                self.zeroed_since = origin + each.start


def _cut(
    hop: Hop, pressure: Floats, plateaus: list[Plateau], usual: UsualBeat | None
) -> list[Segment]:
    """The hop's segments with a first verdict: by their kind, their height and the plateaus."""
    segments, measures = [], iter(hop.measures[hop.first :].tolist())
    for kind, start, end, anchor, _ in (*hop.segments.tolist(), *hop.following.tolist()):
        own = next(measures) if kind == PULSE else [np.nan] * MEASURE_COUNT
        touching = [each for each in plateaus if each.start < end and each.end > start]
        if kind == MISSING:
            segments.append(Segment(start, end, Verdict.NO_DATA))
        elif touching:
            segments += _around(touching, start, end)
        elif kind == PULSELESS:
            segments.append(Segment(start, end, Verdict.NO_PULSE))
        else:
            if segments and start != hop.segments[-1, END] and _still_rises(segments[-1], pressure):
                start = segments.pop().start
            beat = measure_beat(pressure, start, end, own)
            segment = Segment(start, end, Verdict.CLEAN, None, beat, kind == PULSE)
            if kind == FRAGMENT and anchor < 0:
                segment.flag(INCOMPLETE)
            elif beat.is_faint(usual):
                segment.verdict = Verdict.NO_PULSE
            segments.append(segment)
    return segments


def _still_rises(segment: Segment, pressure: Floats) -> bool:
    """Whether a beat ends at its top. The finder may take a slow upstroke for two."""
    beat = segment.beat
    is_beat = segment.is_whole and segment.verdict is Verdict.CLEAN
    return is_beat and beat is not None and bool(pressure[segment.end] >= beat.systolic)


def _around(plateaus: list[Plateau], start: int, end: int) -> list[Segment]:
    """Split a segment that touches plateaus. What is left of it may be part of a pause."""
    segments = []
    for plateau in sorted(plateaus):
        if start < plateau.start:
            segments.append(Segment(start, plateau.start, Verdict.NO_PULSE, plateau.reason))
            start = plateau.start
        if start < (until := min(plateau.end, end)):
            segments.append(Segment(start, until, Verdict.ARTIFACT, plateau.reason))
            start = until
    if start < end:
        segments.append(Segment(start, end, Verdict.NO_PULSE, segments[-1].reason))
    return segments


def _first_usual(beats: list[Beat]) -> UsualBeat | None:
    """What is usual for a line that has no clean beats yet, going by these."""
    if not beats:
        return None
    usual = UsualBeat(*np.median([beat.summary for beat in beats], axis=0).tolist())
    most = _FIRST_SHARE * usual.height
    return usual._replace(ripple=min(usual.ripple, most), dip=min(usual.dip, most))


def _spread_motion(segments: list[Segment], usual: UsualBeat, moved_until: float) -> None:
    """Flag the doubtful beats near those that are bent. `moved_until` is from earlier hops."""
    misshapen = []
    for edge, ordered in ((moved_until, segments), (math.inf, segments[::-1])):
        for each in ordered:
            is_near = min(abs(each.start - edge), abs(each.end - edge)) <= _NEAR_MOTION
            if is_near and each.beat and not each.reason:
                if is_shaken(each.beat, usual):
                    each.flag(MOTION)
                elif is_misshapen(each.beat):
                    misshapen.append(each)
            if each.reason == MOTION:
                edge = each.end if ordered is segments else each.start
    # These do not pass the doubt on, or one jolt would condemn a whole run of arrhythmia.
    for each in misshapen:
        each.flag(MOTION)
    between: list[Segment] = []
    for each in segments:
        if each.reason == MOTION:
            for other in between if each.start - moved_until <= _AMID_MOTION else ():
                other.flag(MOTION)
            between, moved_until = [], each.end
        elif each.beat and not each.reason and not each.beat.is_typical:
            between.append(each)


def _join_last_run_off(segments: list[Segment], settled: int) -> None:
    """If the signal ends in a pause too short for `no_pulse`, make that part of the last beat.

    A recording is often cut at an alarm, and the start of an arrest is no artifact.
    """
    if len(segments) < 2 or segments[-1].end > settled:
        return
    beat, rest = segments[-2:]
    is_pause = rest.verdict is Verdict.NO_PULSE and not (rest.beat or rest.reason)
    if is_pause and rest.end - rest.start < SHORTEST_PAUSE and beat.verdict is Verdict.CLEAN:
        beat.end, beat.is_whole = segments.pop().end, False


def _settle_pauses(segments: list[Segment], *, was_pulseless: bool) -> None:
    """Keep `no_pulse` only for a run that lasts, or that goes on from the last hop's pause.

    In a shorter run, a faint beat is just a weak one. Anything else there is part of a beat.
    """
    for is_quiet, group in groupby(segments, lambda each: each.verdict is Verdict.NO_PULSE):
        run = list(group)
        goes_on = was_pulseless and run[0] is segments[0]
        for each in run if is_quiet else ():
            if goes_on or run[-1].end - run[0].start >= SHORTEST_PAUSE:
                each.reason, each.beat, each.is_whole = None, None, False
            elif each.beat:
                each.verdict = Verdict.CLEAN
            else:
                each.flag(each.reason or INCOMPLETE)


def _vouch_for_ends(segments: list[Segment], origin: int) -> None:
    """Part of a beat is clean only next to a whole clean one.

    Of a beat that a gap splits, only the part with the upstroke is clean, so that it counts once.
    """
    for before, each in pairwise(segments):
        if each.verdict is Verdict.CLEAN and not each.is_whole:
            if before.verdict is Verdict.NO_PULSE:
                each.verdict, each.beat = Verdict.NO_PULSE, None
            elif before.verdict is not Verdict.CLEAN:
                each.flag(INCOMPLETE)
    if len(segments) > 1 and origin + segments[0].start == 0:
        first, second = segments[:2]
        if first.reason == INCOMPLETE and first.beat and second.beat and not second.reason:
            margin = second.beat.height / 4
            if second.beat.diastolic - margin < first.beat.diastolic and (
                first.beat.systolic < second.beat.systolic + margin
            ):
                first.verdict, first.reason = second.verdict, None
