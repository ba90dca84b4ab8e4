"""One bed's evidence: how far each wave has arrived, its beats, and who waits for it."""

import math
from collections.abc import Collection, Iterable, Sequence

import msgspec
import numpy as np

from pulsewarden.channels import ARTERIAL, ECG, is_ecg
from pulsewarden.detectors.evidence.beat_log import BeatLog
from pulsewarden.detectors.evidence.leads import EcgView, LeadChoice, LeadMerger
from pulsewarden.detectors.evidence.line_swing import LineSwing
from pulsewarden.detectors.evidence.waiting import WAVE_PATIENCE_S, WaveArrivals, WaveWait
from pulsewarden.signals import MIN_WAVEFORM_FS, Block
from pulsewarden.verdicts import Item

LINE = ARTERIAL[0]
"""The wave of the bed's arterial line, whichever channel it comes on."""
MIN_ECG_FS = 100.0
"""A slower lead blurs a QRS complex too much for its beats to be counted."""
HISTORY_S = 300.0
"""How long beats are kept, for a channel that lags or that has paused while another goes on."""


def wave_of(channel: str, fs: float) -> str | None:
    """The wave that a channel belongs to, or None if the channel is too slow to be one."""
    if is_ecg(channel):
        return ECG if fs >= MIN_ECG_FS else None
    if fs < MIN_WAVEFORM_FS:
        return None
    return LINE if channel in ARTERIAL else channel


class Evidence(msgspec.Struct, array_like=True):
    """What one bed's waves have shown during the open stay. Only followed waves are kept."""

    arrivals: dict[str, WaveArrivals] = {}
    logs: dict[str, BeatLog] = {}
    """By wave. The ECG's log comes from `leads`, and another wave's from its detector."""
    waits: dict[str, dict[str, WaveWait]] = {}
    """By the wave that waits, and then by the wave that it waits for. Waits for the ECG are
    the views of `leads`."""
    leads: LeadMerger = msgspec.field(default_factory=LeadMerger)
    line: str | None = None
    """The channel that counts as the wave `LINE`. Any other arterial line is left out."""
    line_until_s: float = -math.inf
    """Where that channel's last block with any samples ended."""
    swings: dict[str, LineSwing] = {}
    """By line. It stays empty until a second line is heard."""

    # What detectors ask

    def arrived(self, wave: str) -> WaveArrivals:
        """How far a wave has arrived."""
        return self.arrivals.get(wave) or WaveArrivals()

    def is_following(self, line: str) -> bool:
        """Whether that arterial line's wave is arriving, and is the one that is judged."""
        return line == self.line and line in self.arrived(LINE).live

    def beats(self, wave: str, *, seen_from: str | None = None) -> BeatLog | None:
        """A wave's beats, or None if the wave has sent nothing. Do not change the log.

        With `seen_from`, the log leaves out the time for which that wave gave up waiting, and its
        `settled_s` counts that time as settled.
        """
        if self.arrived(wave).reached_s == -math.inf:
            return None
        if seen_from and wave == ECG:
            return self.leads.views[seen_from].log
        log = self.logs[wave]
        return self.waits[seen_from][wave].visible(log) if seen_from else log

    # What the engine tells

    def follow(self, own: str | None, others: Iterable[str]) -> None:
        """Keep what a detector needs to check the wave `own`, or its readings, against `others`."""
        for other in others:
            arrivals = self.arrivals.setdefault(other, WaveArrivals())
            if own or other == ECG:
                self.logs.setdefault(other, BeatLog())
            if not own:
                continue
            self.arrivals.setdefault(own, WaveArrivals())
            # A wave is not checked against signal that arrived before it began.
            if other == ECG:
                log = BeatLog(settled_s=self.logs[ECG].settled_s)
                self.leads.views.setdefault(own, EcgView(log, LeadChoice(self.leads.choice.due_s)))
            elif other not in (waits := self.waits.setdefault(own, {})):
                waits[other] = WaveWait()
                waits[other].skip(-math.inf, arrivals.reached_s)

    def announce(self, channel: str, fs: float) -> None:
        """A channel's first packet has arrived, though the engine may still be holding it."""
        if arrivals := self.arrivals.get(wave_of(channel, fs) or ""):
            arrivals.live.setdefault(channel, -math.inf)

    def needs_measuring(self, block: Block, *, was_held: bool) -> bool:
        """Whether the detectors must run before this block is added.

        The block is about to give up on a wave whose detector may not have seen its last samples.
        Where that wave's log ends would then depend on how many blocks shared a call.
        """
        wave = wave_of(block.channel, block.fs) or ""
        return any(
            wait.settled_s(-math.inf)
            < self.arrivals[other].reached_s
            < max(wait.due_s, self._due_s(wave, other, block, was_held=was_held))
            for other, wait in self.waits.get(wave, {}).items()
        )

    def add(self, block: Block, *, was_held: bool = False) -> None:
        """Take a channel's next block.

        `was_held` says that the engine held the block at a start or a gap, and has now released it.
        The other channels' held blocks are released next, so this block makes no live channel late.
        A stopped channel has no held blocks. It becomes late if it lags the signal before this
        block. Otherwise a channel with gap after gap would wait for it for ever.
        """
        wave = wave_of(block.channel, block.fs)
        if wave is None or wave not in self.arrivals:
            return
        arrivals = self.arrivals[wave]
        if wave == LINE and not self._choose_line(block):
            return
        if wave == ECG:
            self.leads.add(block, self.logs[ECG], was_held=was_held)
            if was_held:
                live = {*arrivals.live, block.channel}
                due_s = arrivals.reached_s - WAVE_PATIENCE_S
                self.leads.give_up_stopped(live, due_s, self.logs[ECG])
        if wave in self.leads.views and self.leads.leads:
            due_s = self._due_s(wave, ECG, block, was_held=was_held)
            self.leads.give_up_for(wave, due_s, block.end_s)
        for other, wait in self.waits.get(wave, {}).items():
            wait.due_s = max(wait.due_s, self._due_s(wave, other, block, was_held=was_held))
            if -math.inf < self.arrivals[other].reached_s < wait.due_s:
                wait.skip_past(self.logs[other], block.end_s)
        arrivals.add(block)

    def _choose_line(self, block: Block) -> bool:
        """Whether a block is of the line that is followed. Two lines are never mixed.

        The first line that is heard is followed, or the first in `ARTERIAL` if the engine holds
        several at their start. Another takes its place once it has stopped, or has had no samples
        for `WAVE_PATIENCE_S`, or has been flat for that long while the other beat.
        """
        arrivals, has_samples = self.arrivals[LINE], bool(np.isfinite(block.samples).any())
        if self.line is None:
            self.line = min({block.channel, *arrivals.live}, key=ARTERIAL.index)
            self.line_until_s, arrivals.live = block.start_s, {self.line: -math.inf}
        if self.swings or block.channel != self.line:
            for name in (self.line, block.channel):
                self.swings.setdefault(name, LineSwing(block.start_s, block.start_s))
            self.swings[block.channel].add(block)
        if block.channel != self.line:
            is_hidden = self.swings[block.channel].outlasts(self.swings[self.line], WAVE_PATIENCE_S)
            is_late = has_samples and self.line_until_s < block.start_s - WAVE_PATIENCE_S
            is_still_held = arrivals.live.get(self.line) == -math.inf
            if is_still_held or (self.line in arrivals.live and not (is_late or is_hidden)):
                arrivals.live.pop(block.channel, None)
                return False
            self.line, arrivals.live = block.channel, {}
        if has_samples:
            self.line_until_s = block.end_s
        return True

    def _due_s(self, own: str, other: str, block: Block, *, was_held: bool) -> float:
        """How far the wave `other` must have arrived, given this next block of the wave `own`."""
        lead_s = block.start_s
        if was_held:
            lead_s = -math.inf if self.arrivals[other].live else self.arrivals[own].reached_s
        return lead_s - WAVE_PATIENCE_S

    def settle(self) -> None:
        """The engine has handed on all the blocks that one packet released."""
        if ECG in self.logs:
            self.leads.settle(self.logs[ECG])
        # Nothing waits for a wave that has never sent a block.
        for own in self.leads.views:
            if not self.leads.leads and (reached_s := self.arrivals[own].reached_s) > -math.inf:
                self.leads.give_up_for(own, -math.inf, reached_s)
        for own, waits in self.waits.items():
            for other, wait in waits.items():
                if self.arrivals[other].reached_s == -math.inf < self.arrivals[own].reached_s:
                    wait.skip_past(self.logs[other], self.arrivals[own].reached_s)

    def stop(self, channels: Collection[str]) -> None:
        """The engine has stopped waiting for these channels. They may resume."""
        ecg = self.arrived(ECG)
        stopped_s = [ecg.live[channel] for channel in channels if channel in ecg.live]
        for arrivals in self.arrivals.values():
            arrivals.live = {name: at for name, at in arrivals.live.items() if name not in channels}
        self.leads.finish(channels)
        if stopped_s:
            if ecg.live:
                self.leads.give_up(math.nextafter(max(stopped_s), math.inf), self.logs[ECG])
            self.leads.settle(self.logs[ECG], final=not ecg.live)

    def add_measured(self, wave: str | None, items: Sequence[Item]) -> None:
        """Log the beats that a wave's detector has measured, if another wave needs them."""
        if items and wave in self.logs and wave != ECG:
            self.logs[wave].add_items(items)

    def forget(self, needed_since_s: float = math.inf) -> None:
        """Drop the beats that are older than both `HISTORY_S` and `needed_since_s`."""
        for wave, log in self.logs.items():
            if log.settled_s > -math.inf:
                log.forget(before_s := min(log.settled_s - HISTORY_S, needed_since_s))
                for waits in self.waits.values():
                    if wave in waits:
                        waits[wave].forget(before_s)
        for view in self.leads.views.values():
            view.log.forget(min(view.log.settled_s - HISTORY_S, needed_since_s))
