"""A bed's heartbeats, from all its ECG leads, and the spans in which they can be trusted.

The beats are counted once a bed, by its `Counters`. Each detector that asks about them has its own
`BeatLog`, since each waits for a late lead in its own way and looks back a different time.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence

import msgspec

from pulsewarden.channels import is_ecg
from pulsewarden.detectors.evidence.beat_counter import BeatCounter, JudgedSeconds, Second
from pulsewarden.dsp import qrs
from pulsewarden.signals import Block

MIN_FS = 100.0
MAX_LEADS = 3
"""Each lead costs time and 8 kB of state. A monitor shows its best two or three first."""
MIN_RATE_SHARE = 1 / 3
"""A rate needs this share of its time in trusted intervals, as a window's rate of pulses does."""

PATIENCE_S = 6.5
"""How far a lead may lag the start of another channel's packet. Packets last up to 6 s."""
LONGEST_WAIT_S = 300.0
"""Beats are worth keeping this long for a channel that has stopped while the ECG goes on."""
FORESIGHT_S = 2.0
"""With no lead to wait for, time is settled this far past another channel's end."""

_HELD_S = 15.0
"""At a start or a hole, the engine holds this much and one more packet of a channel, and then hands
it all on before any of its siblings'."""
_SAME_BEAT_S = 0.15
"""The tolerance of ANSI/AAMI EC57 for two marks of one beat."""
_TOGETHER_S = 1.25
"""The engine releases channels together if they start within this of each other."""


def is_countable_lead(channel: str, fs: float) -> bool:
    return is_ecg(channel) and fs >= MIN_FS


class _Lead(msgspec.Struct, array_like=True):
    second: int
    """The next to be judged."""
    reached_s: float = -math.inf
    awaited: bool = False
    judged: dict[int, Second] = {}
    """The seconds that wait for the other leads."""


class _Pace(msgspec.Struct, array_like=True):
    """Tells a channel that is ahead of the leads from one that the engine has just let go."""

    since_s: float = -math.inf
    """When the last burst began."""
    end_s: float = -math.inf
    span_s: float = 0.0
    """Of the newest block."""
    earlier_s: float = math.inf
    """The signal of the burst before that block."""
    in_burst: bool = False
    """Whether that block may have been part of one."""

    def take(self, block: Block) -> None:
        self.in_burst = self.earlier_s < _HELD_S - 1e-3
        self.earlier_s += self.span_s
        self.end_s, self.span_s = block.end_s, block.end_s - block.start_s
        if not (block.follows or self.in_burst):
            self.since_s, self.earlier_s, self.in_burst = block.start_s, 0.0, True


class BeatLog(msgspec.Struct, omit_defaults=True):
    """Have `Counters` feed it, `settle`, and then ask about any time before `settled_s`.

    In a trusted span, the beats are all the beats and nothing else, so one without a beat is a
    true pause. No answer depends on when `settle` was called.
    """

    leads: dict[str, _Lead] = {}
    settled_s: float = -math.inf
    """A whole second, at most 2 s behind the slowest lead that is still waited for."""
    due_s: float = -math.inf
    """A lead that has not reached this is late."""
    paces: dict[str, _Pace] = {}
    beats_s: list[float] = []
    trusted: list[tuple[float, float]] = []
    timer: str = ""
    """The lead that times the beats for as long as it can: each lead places them differently."""

    def admits(self, block: Block) -> bool:
        """Whether it will take this next block of a lead."""
        lead = self.leads.get(block.channel)
        if lead is None or not lead.awaited:
            self._close_ranks(block)
        return lead is not None or self._make_room(block)

    def add(self, block: Block, count: JudgedSeconds) -> None:
        """Take a block that it `admits`, and what that has shown."""
        self.note(block.channel, count)
        lead = self.leads[block.channel]
        lead.reached_s, lead.awaited = block.end_s, lead.awaited or block.end_s >= self.due_s
        self.keep_pace(block)

    def note(self, channel: str, count: JudgedSeconds) -> None:
        if lead := self.leads.get(channel):
            lead.judged |= count.seconds
            lead.second = count.until

    def keep_pace(self, block: Block) -> None:
        """Note the next block of a channel that waits for the leads, and give up the late ones.

        Lateness is by signal time, so that it does not depend on how blocks are batched.
        """
        if (pace := self.paces.get(block.channel)) is None:
            pace = self.paces[block.channel] = _Pace()
        pace.take(block)
        if self.leads and not pace.in_burst:
            self.give_up(block.start_s - PATIENCE_S)
        if self.leads and not self.is_live:
            self._fuse(math.ceil(block.end_s + FORESIGHT_S))

    def give_up(self, until_s: float) -> None:
        """Wait no longer for the leads that have not reached `until_s`, until they catch up."""
        self.due_s = max(self.due_s, until_s)
        for lead in self.leads.values():
            lead.awaited = lead.awaited and lead.reached_s >= until_s
        if not self.is_live:
            self._fuse(math.ceil(until_s))

    @property
    def is_live(self) -> bool:
        """Whether any lead is waited for."""
        return any(lead.awaited for lead in self.leads.values())

    def settle(self, *, final: bool = False) -> None:
        """Compare the leads as far as all have come or, with `final`, as far as any has."""
        if seconds := [lead.second for lead in self.leads.values() if lead.awaited or final]:
            self._fuse(max(seconds) if final else min(seconds))

    def beats(self, start_s: float, end_s: float) -> list[float]:
        """The times of the trusted beats in [start_s, end_s)."""
        return self.beats_s[bisect_left(self.beats_s, start_s) : bisect_left(self.beats_s, end_s)]

    def spans(self, start_s: float, end_s: float) -> list[tuple[float, float]]:
        """The trusted parts of [start_s, end_s)."""
        return [
            (max(a, start_s), min(b, end_s)) for a, b in self.trusted if a < end_s and b > start_s
        ]

    def is_trusted(self, start_s: float, end_s: float) -> bool:
        after = bisect_left(self.trusted, (start_s, math.inf))
        return after > 0 and end_s <= self.trusted[after - 1][1]

    def rate_bpm(self, start_s: float, end_s: float) -> float | None:
        """The mean rate, from the intervals that lie within a trusted span. None if too few do.

        At a span's end, time without a beat counts too once it is longer than two usual intervals,
        or the rate of a heart that has stopped would stay that of its last beats.
        """
        spans = self.spans(start_s, end_s)
        runs = [self.beats(*span) for span in spans]
        intervals = sum(len(run) - 1 for run in runs if run)
        counted_s = sum(run[-1] - run[0] for run in runs if run)
        usual_s = counted_s / intervals if intervals else 0.0
        for (since_s, until_s), run in zip(spans, runs, strict=True):
            edges_s = (run[0] - since_s, until_s - run[-1]) if run else (until_s - since_s,)
            counted_s += sum(edge_s for edge_s in edges_s if edge_s > max(2 * usual_s, 2.0))
        if counted_s < MIN_RATE_SHARE * (end_s - start_s) or counted_s <= 0:
            return None
        return round(60 * intervals / counted_s, 1)

    def forget(self, before_s: float) -> None:
        """No earlier time will be asked about."""
        before_s = min(before_s, self.settled_s - 1)  # the next second is joined to the last
        del self.beats_s[: bisect_left(self.beats_s, before_s)]
        self.trusted = [(max(a, before_s), b) for a, b in self.trusted if b > before_s]

    def _close_ranks(self, block: Block) -> None:
        """Before a lead joins, settle what could have been settled without it."""
        paces = self.paces.values()
        if not any(
            pace.in_burst and abs(block.start_s - pace.since_s) <= _TOGETHER_S for pace in paces
        ):
            self.settle()
            if paces and not self.leads:
                self._fuse(math.ceil(max(pace.end_s for pace in paces) + FORESIGHT_S))

    def _make_room(self, block: Block) -> bool:
        """Take on a new lead, in place of one that has stopped or has a later name."""
        if len(self.leads) == MAX_LEADS:
            stopped = [name for name, lead in self.leads.items() if not lead.awaited]
            leaving = max(stopped or self.leads)
            if not stopped and leaving < block.channel:
                return False
            del self.leads[leaving], self.paces[leaving]
        self.leads[block.channel] = _Lead(math.floor(block.start_s))
        return True

    def _fuse(self, until: int) -> None:
        waiting = {
            second for lead in self.leads.values() for second in lead.judged if second < until
        }
        for second in sorted(waiting):
            seen = {
                n: each.judged.pop(second)
                for n, each in self.leads.items()
                if second in each.judged
            }
            if second >= self.settled_s:
                self._take(second, seen)
        self.settled_s = max(self.settled_s, float(until))

    def _take(self, second: int, seen: dict[str, Second]) -> None:
        """Trust a second if a lead does, and no other that does shows anything else."""
        beating = {name: times_s for name, (state, times_s) in seen.items() if state == qrs.BEATING}
        if beating:
            if self.timer not in beating:
                self.timer = min(beating)
            beats_s = beating[self.timer]
            if not all(_agree(second, beats_s, others_s) for others_s in beating.values()):
                return
        elif all(state == qrs.QUIET for state, _ in seen.values()):
            beats_s = []
        else:
            return
        joins = bool(self.trusted) and self.trusted[-1][1] == second
        self.trusted.append((self.trusted.pop()[0] if joins else float(second), second + 1.0))
        for beat_s in beats_s:
            is_new = not self.beats_s or beat_s - self.beats_s[-1] > _SAME_BEAT_S
            if is_new and beat_s < second + 1 and (joins or beat_s >= second):
                self.beats_s.append(max(beat_s, float(second)))


class Counters(msgspec.Struct, array_like=True):
    """A bed's counters: one for each lead that any of its `BeatLog` has taken on."""

    leads: dict[str, BeatCounter] = {}

    def add(self, block: Block, hearts: Sequence[BeatLog]) -> None:
        """Take a lead's next block."""
        name, takers = block.channel, [heart for heart in hearts if heart.admits(block)]
        if not (takers and name in self.leads):
            taken = {lead for heart in hearts for lead in heart.leads}
            self.leads = {lead: each for lead, each in self.leads.items() if lead in taken}
        if takers:
            if name not in self.leads:
                self.leads[name] = BeatCounter.starting_at(block.start_s)
            count = self.leads[name].push(block)
            for heart in takers:
                heart.add(block, count)

    def finish(self, channel: str, hearts: Sequence[BeatLog]) -> None:
        """Judge what is left of a lead that has stopped."""
        if counter := self.leads.get(channel):
            count = counter.finish()
            for heart in hearts:
                heart.note(channel, count)


def _agree(second: int, ones_s: list[float], others_s: list[float]) -> bool:
    """Whether each lead has a mark near every mark that the other has within the second."""
    return ones_s is others_s or all(
        any(abs(beat_s - mark_s) <= _SAME_BEAT_S for mark_s in marks_s)
        for beats_s, marks_s in ((ones_s, others_s), (others_s, ones_s))
        for beat_s in beats_s
        if second <= beat_s < second + 1
    )
