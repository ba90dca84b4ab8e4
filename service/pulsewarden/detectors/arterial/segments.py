"""Judges the segments that one hop has cut from a pressure wave."""

from dataclasses import dataclass
from itertools import groupby

import msgspec
import numpy as np

from pulsewarden.detectors.arterial.baseline import Baseline, UsualBeat
from pulsewarden.detectors.arterial.beats import (
    Beat,
    is_bent,
    is_clipped,
    may_be_bent,
    measure_beat,
)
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
_COLLAPSED = 0.6
"""The pressure has collapsed if it rests below this share of the usual diastolic pressure."""
_LIVE = 10 * FS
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
    was_pulseless: bool = False
    was_moving: bool = False
    zeroed_since: int | None = None
    """Where the zeroing that is under way began, in samples from the stream's start."""
    may_freeze: bool = True

    def judge(self, hop: Hop, waves: ConditionedPleth) -> list[Segment]:
        """The hop's settled segments. Those that follow are judged too, but only to look ahead."""
        known = waves.raw[np.isfinite(waves.raw)]
        pressure = waves.level + (known[0] if len(known) else 0.0)
        start, settled = int(hop.segments[0, START]), int(hop.segments[-1, END])
        usual = self.baseline.usual((hop.origin + start) / FS)
        segments = _cut(hop, pressure, self._plateaus(hop, waves.raw, start, usual), usual)
        _settle_pauses(segments, self.was_pulseless)
        self._find_motion(segments, usual)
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

    def _find_motion(self, segments: list[Segment], usual: UsualBeat | None) -> None:
        """Flag the beats that movement has bent, and the doubtful beats next to them."""
        beats = [each.beat for each in segments if each.beat and each.verdict is Verdict.CLEAN]
        if not (usual := usual or _first_usual(beats)):
            return
        resting = self.baseline.resting
        after_pause = resting is None or resting < _COLLAPSED * (usual.systolic - usual.height)
        for each in segments:
            after_pause = after_pause or each.verdict is Verdict.NO_PULSE
            if each.beat and each.verdict is Verdict.CLEAN:
                if is_bent(each.beat, usual, after_pause=after_pause):
                    each.flag(MOTION)
                elif is_clipped(each.beat):
                    each.flag(CLIPPING)
        for moving, ordered in ((self.was_moving, segments), (False, segments[::-1])):
            for each in ordered:
                if moving and each.beat and not each.reason and may_be_bent(each.beat, usual):
                    each.flag(MOTION)
                moving = each.reason == MOTION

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
        for each in segments:
            if each.verdict is Verdict.CLEAN and each.beat and each.is_whole:
                self.baseline.add(each.beat.summary, (origin + each.end) / FS)
            elif each.verdict is Verdict.NO_PULSE:
                self.baseline.resting = float(np.median(pressure[each.start : each.end]))
            if each.reason != ZEROING:
                self.zeroed_since = None
            elif self.zeroed_since is None:
                self.zeroed_since = origin + each.start
        self.was_pulseless = segments[-1].verdict is Verdict.NO_PULSE
        self.was_moving = segments[-1].reason == MOTION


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
            beat = measure_beat(pressure, start, end, own)
            segment = Segment(start, end, Verdict.CLEAN, None, beat, kind == PULSE)
            if kind == FRAGMENT and anchor < 0:
                segment.flag(INCOMPLETE)
            elif beat.is_faint(usual):
                segment.verdict = Verdict.NO_PULSE
            segments.append(segment)
    return segments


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
    systolic, height, ripple, dip = np.median([beat.summary for beat in beats], axis=0).tolist()
    most = _FIRST_SHARE * height
    return UsualBeat(systolic, height, min(ripple, most), min(dip, most))


def _settle_pauses(segments: list[Segment], was_pulseless: bool) -> None:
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
    for before, each in zip([None, *segments], segments, strict=False):
        follows_beat = before is None or before.verdict is Verdict.CLEAN
        if each.verdict is Verdict.CLEAN and not each.is_whole and not follows_beat:
            each.flag(INCOMPLETE)
    if len(segments) > 1 and origin + segments[0].start == 0:
        first, second = segments[:2]
        if first.reason == INCOMPLETE and first.beat and second.beat and not second.reason:
            margin = second.beat.height / 4
            if second.beat.diastolic - margin < first.beat.diastolic and (
                first.beat.systolic < second.beat.systolic + margin
            ):
                first.verdict, first.reason = second.verdict, None
