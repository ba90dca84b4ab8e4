"""What each sender sent and what became of it, summed over all processes.

It is for people to read, not for billing: a process that is killed loses its last seconds of
counts, and a write whose answer is lost is made again.
"""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from itertools import islice

from pulsewarden.store.errors import Unavailable
from pulsewarden.store.redis.connection import Argument, Connection, Script

log = logging.getLogger(__name__)

MAX_SENDERS = 5000
"""Past this, the one that was heard longest ago is forgotten."""
MAX_CODES = 50
"""For each sender and outcome."""
MAX_BEDS = 5000
"""For each sender."""
OTHER = "(other)"
"""Stands for the codes, or senders, that there is no room to tell apart."""

_SENDERS = "pw:{service}:senders"
_ADD, _READ = Script(__package__, "ledger_add"), Script(__package__, "ledger_read")
_BEDS = Script(__package__, "ledger_beds")
_FLUSH_S = 2.0
_BEDS_AGAIN_S, _BEDS_KEPT_MS = 600.0, 96 * 3_600_000
_MAX_PENDING = 50_000
_COUNTS_A_CALL = 1000  # a script stops Redis, so each is kept to a few milliseconds
_MAX_SENDER_CHARACTERS, _MAX_CODE_CHARACTERS = 160, 100


@dataclass(frozen=True)
class Account:
    sender: str
    heard_s: float
    """When something was last counted, in seconds since 1970 UTC."""
    counts: dict[tuple[str, str], int]
    """By outcome and code. The code is empty where there is none."""
    beds: list[str]


class Ledger:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._pending: Counter[tuple[str, str, str]] = Counter()
        self._writing = asyncio.Lock()
        self._beds_heard: set[tuple[str, str]] = set()
        self._beds_written: set[tuple[str, str]] = set()
        self._beds_again_s = 0.0

    def note_beds(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Each a sender, and a bed that it has sent to. Held like the counts."""
        if len(self._beds_heard) < _MAX_PENDING:
            self._beds_heard.update(pairs)

    def count(self, sender: str, outcome: str, n: int = 1, code: str = "") -> None:
        """Costs no call to Redis. Counts are held until the next `flush`."""
        entry = (sender[:_MAX_SENDER_CHARACTERS], outcome, code[:_MAX_CODE_CHARACTERS])
        if len(self._pending) >= _MAX_PENDING and entry not in self._pending:
            entry = (OTHER, outcome, "")
        if n:
            self._pending[entry] += n

    @asynccontextmanager
    async def flushing(self) -> AsyncIterator[None]:
        """Write the counts every few seconds, and on leaving."""

        async def keep_flushing() -> None:
            while True:
                await asyncio.sleep(_FLUSH_S)
                await self.flush()

        task = asyncio.create_task(keep_flushing())
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])
            try:
                await asyncio.wait_for(self.flush(), _FLUSH_S)
            except TimeoutError:
                log.warning("the senders' last counts are lost: Redis does not answer")

    async def flush(self) -> None:
        """What Redis cannot take now is kept for the next time."""
        async with self._writing:
            for _ in range(0, len(self._pending), _COUNTS_A_CALL):
                part = dict(islice(self._pending.items(), _COUNTS_A_CALL))
                arguments: list[Argument] = [MAX_SENDERS, MAX_CODES, OTHER]
                for (sender, outcome, code), n in part.items():
                    arguments += _printable(sender), outcome, _printable(code), n
                try:
                    await self._connection.run(_ADD, [_SENDERS], arguments)
                except Unavailable as error:
                    log.debug("the senders' counts wait", extra={"reason": str(error)})
                    return
                for entry, n in part.items():
                    if left := self._pending.pop(entry) - n:
                        self._pending[entry] = left
            await self._flush_beds()

    async def _flush_beds(self) -> None:
        if time.monotonic() >= self._beds_again_s or len(self._beds_written) >= _MAX_PENDING:
            self._beds_written, self._beds_again_s = set(), time.monotonic() + _BEDS_AGAIN_S
        new, self._beds_heard = list(self._beds_heard - self._beds_written), set()
        for first in range(0, len(new), _COUNTS_A_CALL):
            part = new[first : first + _COUNTS_A_CALL]
            arguments: list[Argument] = [MAX_BEDS, _BEDS_KEPT_MS]
            for sender, bed in part:
                arguments += _printable(sender[:_MAX_SENDER_CHARACTERS]), bed
            try:
                await self._connection.run(_BEDS, [_SENDERS], arguments)
            except Unavailable as error:  # their next packets will tell again
                log.debug("the senders' beds wait", extra={"reason": str(error)})
                return
            self._beds_written.update(part)

    async def accounts(self, after: str = "", limit: int = MAX_SENDERS) -> list[Account]:
        """By sender, from the one that follows `after`."""
        await self.flush()
        heard = await self._connection.call("ZRANGE", _SENDERS, 0, -1, "WITHSCORES")
        heard_ms = dict(zip(map(bytes.decode, heard[::2]), map(float, heard[1::2]), strict=True))
        senders = sorted(sender for sender in heard_ms if sender > after)[:limit]
        replies = await self._connection.run(_READ, [_SENDERS], senders)
        return [
            Account(
                sender, heard_ms[sender] / 1000, _counts(counts), sorted(map(bytes.decode, beds))
            )
            for sender, (counts, beds) in zip(senders, replies, strict=True)
        ]


def _counts(reply: list[bytes]) -> dict[tuple[str, str], int]:
    fields = (field.decode().partition(":") for field in reply[::2])
    return {
        (outcome, code): int(n)
        for (outcome, colon, code), n in zip(fields, reply[1::2], strict=True)
        if colon
    }


def _printable(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)
