"""Generates load: beds that send in real time, and WebSocket clients that follow every bed."""

import asyncio
import time
from array import array
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from datetime import datetime

import msgspec
import numpy as np
from websockets.asyncio.client import ClientConnection, connect

from benchmarks.rig import ProcessorTime, Rig, phase_s
from benchmarks.traffic import Traffic
from pulsewarden.cli.progress import say
from pulsewarden.signals import Floats
from pulsewarden.verdicts import KINDS

LATENCY_TARGET_S = 0.5
_SECONDS_A_REPORT = 30
_LAST_MESSAGES_S = 5.0
_DISTURBED_S = 1.5


class _Span(msgspec.Struct, gc=False):
    start: datetime
    end: datetime


class _Message(msgspec.Struct, gc=False):
    bed: int
    items: list[_Span]


@dataclass(frozen=True)
class LoadResult:
    """What one run of a `Load` measured."""

    beds: int
    period_s: float
    duration_s: float
    packets: int
    faults: list[str]
    """Each way in which the service failed to keep up, other than latency."""
    after_202_s: Floats
    """Delays from the API's 202 to the WebSocket message."""
    undisturbed_s: Floats
    """The delays of `after_202_s` that were not near a compaction of Redis's file."""
    after_due_s: Floats
    """Delays from a packet's last sample. These include the gateway's wait and the request."""
    after_pulse_s: Floats
    backlogs: Floats
    waits_s: Floats
    redis_mb: Floats
    """Once a second: the backlog, its oldest packet's age (`waits_s`), and Redis's memory."""
    cost: ProcessorTime
    generator_ms: float

    @property
    def p99_s(self) -> float:
        return float(np.percentile(self.after_202_s, 99)) if len(self.after_202_s) else np.inf

    @property
    def is_prompt(self) -> bool:
        # A message a whole period late looks like a prompt answer to the next packet. So the age
        # of the backlog is checked too.
        late_share = np.mean(self.waits_s > 0.8 * self.period_s)
        return self.p99_s < LATENCY_TARGET_S and bool(late_share < 0.01)

    @property
    def cores(self) -> dict[str, float]:
        parts_ms = self.cost.parts_ms | {"generator": self.generator_ms}
        return {part: ms / 1000 / self.duration_s for part, ms in parts_ms.items()}


class Load:
    """One run of load. Each message is taken as the answer to its bed's newest packet.

    The first reader follows pulses, and checks and times them. Any other readers follow every kind.
    """

    def __init__(
        self, rig: Rig, traffic: Traffic, beds: int, duration_s: float, readers: int = 1
    ) -> None:
        self._rig, self._traffic, self._beds, self._readers = rig, traffic, beds, readers
        self._give_up_s = max(duration_s / 20, 3)
        self._periods = max(round(duration_s / traffic.period_s), 1)
        self._phases_s = np.array([phase_s(bed) % traffic.period_s for bed in range(beds)])
        self._answered_s = np.full((self._periods, beds), np.nan)
        self._heard_s = np.full((self._periods, beds), np.nan)
        self._period_of = [-1] * beds
        self._ends: dict[int, datetime] = {}
        self._sent = self._refused = self._pulses = self._breaks = 0
        self._others_messages = [0] * (readers - 1)
        self._after_pulse_s, self._backlogs = array("d"), array("d")
        self._waits_s, self._redis_mb = array("d"), array("d")
        self._compacting_s = array("d")
        self._faults: list[str] = []
        self._began_s = 0.0
        self._is_ending = False

    async def run(self) -> LoadResult:
        rig = self._rig
        async with self._listening() as listeners:
            counts = await self._counts()
            cost, own_s, self._began_s = rig.cost(), time.process_time(), time.monotonic()
            watcher = asyncio.create_task(self._watch_backlog())
            await self._send_all()
            watcher.cancel()
            duration_s = time.monotonic() - self._began_s
            cost, own_s = rig.cost() - cost, time.process_time() - own_s
            if not self._faults:  # After a fault, the backlog could take minutes to drain.
                await self._check(counts)
            if any(listener.done() for listener in listeners):
                self._faults.append("a WebSocket was closed")
        periods = np.arange(self._periods)[:, None]
        after_due_s = self._heard_s - self._due_s(periods) - self._phases_s
        return LoadResult(
            beds=self._beds,
            period_s=self._traffic.period_s,
            duration_s=duration_s,
            packets=self._sent,
            faults=self._faults,
            after_202_s=self._after_202_s(),
            undisturbed_s=self._after_202_s(self._compacting_s),
            after_due_s=after_due_s[~np.isnan(after_due_s)],
            after_pulse_s=np.array(self._after_pulse_s),
            backlogs=np.array(self._backlogs),
            waits_s=np.array(self._waits_s),
            redis_mb=np.array(self._redis_mb),
            cost=cost,
            generator_ms=1000 * own_s,
        )

    def end_early(self) -> None:
        """Stop sending once the current period ends."""
        self._is_ending = True

    def _due_s(self, period):
        return self._began_s + period * self._traffic.period_s

    def _after_202_s(self, avoided_s: Iterable[float] = ()) -> Floats:
        delays_s = self._heard_s - self._answered_s
        for time_s in avoided_s:
            delays_s[np.abs(self._answered_s - time_s) < _DISTURBED_S] = np.nan
        return delays_s[~np.isnan(delays_s)].clip(0)

    async def _counts(self) -> Floats:
        scored = await self._rig.metric("worker_packets_total", outcome="scored")
        return np.array([scored, await self._rig.metric("verdicts_total", kind="pulses")])

    async def _check(self, counts_before: Floats) -> None:
        await self._rig.drain()
        scored, published = await self._counts() - counts_before
        deadline_s = time.monotonic() + _LAST_MESSAGES_S
        while self._pulses < published and time.monotonic() < deadline_s:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        if self._refused:
            self._faults.append(f"{self._refused:,} packets refused")
        if scored != self._sent - self._refused:
            self._faults.append(f"{scored:,.0f} of {self._sent - self._refused:,} packets scored")
        # Hearing extra pulses is fine: silent beds may have been flushed since the count was read.
        if self._pulses < published or self._breaks:
            self._faults.append(
                f"{self._pulses:,} of {published:,.0f} pulses heard, with {self._breaks} breaks"
            )
        await asyncio.sleep(LATENCY_TARGET_S if self._others_messages else 0)
        if len(set(self._others_messages)) > 1:
            self._faults.append("a reader fell behind the others")
        early, _, late = np.array_split(np.array(self._backlogs), 3)
        packets_a_second = self._beds * self._traffic.packets / self._traffic.period_s
        if len(late) and late.mean() - early.mean() > packets_a_second * LATENCY_TARGET_S:
            self._faults.append("the backlog grew")

    async def _send_all(self) -> None:
        order, tick_s = np.argsort(self._phases_s), self._traffic.tick_s
        ticks = np.ceil(self._phases_s[order] / tick_s)
        firsts = np.unique(ticks, return_index=True)[1]
        groups = [beds.tolist() for beds in np.split(order, firsts[1:])]
        async with asyncio.TaskGroup() as requests:
            for period in range(self._periods):
                if self._is_ending:
                    return
                for tick, beds in zip(ticks[firsts].tolist(), groups, strict=True):
                    due_s = self._due_s(period) + tick * tick_s
                    await asyncio.sleep(due_s - time.monotonic())
                    if self._faults:
                        return
                    for part in [beds] if self._traffic.shares_requests else [[b] for b in beds]:
                        requests.create_task(self._send(part, period, due_s))
            await asyncio.sleep(self._due_s(self._periods) - time.monotonic())

    async def _send(self, beds: list[int], period: int, due_s: float) -> None:
        for bed in beds:
            self._period_of[bed] = period
        is_taken = await self._traffic.send(beds)
        self._answered_s[period, beds] = now_s = time.monotonic()
        self._sent += (packets := len(beds) * self._traffic.packets)
        self._refused += 0 if is_taken else packets
        if now_s - due_s > self._give_up_s and not self._faults:
            self._faults.append(f"a 202 came over {self._give_up_s:g} s late")

    async def _watch_backlog(self) -> None:
        while not self._faults:
            await asyncio.sleep(1)
            waiting, age_s = await self._rig.backlog()
            self._redis_mb.append(await self._rig.redis_mb())
            if await self._rig.is_compacting():
                self._compacting_s.append(time.monotonic())
            self._backlogs.append(waiting)
            self._waits_s.append(age_s)
            if age_s > self._give_up_s:
                self._faults.append(f"a packet waited over {self._give_up_s:g} s to be scored")
            if len(self._backlogs) % _SECONDS_A_REPORT == 0:
                say(
                    f"  {time.monotonic() - self._began_s:.0f} s: backlog {waiting}, Redis "
                    f"{self._redis_mb[-1]:.0f} MB; so far {spread_ms(self._after_202_s())}"
                )

    @asynccontextmanager
    async def _listening(self) -> AsyncIterator[list[asyncio.Task[None]]]:
        url = f"{self._rig.service.ws_url}/v1/stream"
        every_kind = f"{url}?{'&'.join(f'kind={kind}' for kind in KINDS)}"
        headers = {"Authorization": f"Bearer {self._rig.key}"}
        async with AsyncExitStack() as stack:
            first, *others = [
                await stack.enter_async_context(
                    connect(each, additional_headers=headers, proxy=None, close_timeout=1)
                )
                for each in [url] + [every_kind] * (self._readers - 1)
            ]
            listening = [self._listen(first), *(self._count(*each) for each in enumerate(others))]
            listeners = list(map(asyncio.create_task, listening))
            try:
                yield listeners
            finally:
                for listener in listeners:
                    listener.cancel()
                await asyncio.gather(*listeners, return_exceptions=True)

    async def _count(self, reader: int, socket: ClientConnection) -> None:
        while await socket.recv(decode=False):
            self._others_messages[reader] += 1

    async def _listen(self, socket: ClientConnection) -> None:
        decode = msgspec.json.Decoder(_Message, strict=False).decode
        while True:
            message = decode(await socket.recv(decode=False))
            now_s, bed, items = time.monotonic(), message.bed, message.items
            self._pulses += len(items)
            self._breaks += self._ends.get(bed, items[0].start) != items[0].start
            self._ends[bed] = items[-1].end
            if (period := self._period_of[bed]) < 0:
                continue
            self._heard_s[period, bed] = now_s
            # The bed's clock read the end of its newest packet when that packet was due.
            now_s += self._traffic.sent_until_s(bed) - self._due_s(period) - self._phases_s[bed]
            self._after_pulse_s.extend([now_s - item.end.timestamp() for item in items])


def spread_ms(times_s: Floats) -> str:
    if not len(times_s):
        return "no message came"
    median, p99, most = 1000 * np.percentile(times_s, [50, 99, 100])
    return f"p50 {median:,.0f} ms, p99 {p99:,.0f} ms, at most {most:,.0f} ms"
