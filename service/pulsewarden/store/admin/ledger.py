"""Counts what each sender sent and what became of it, summed over all processes.

The counts are approximate. A process that is killed loses its last seconds of counts. A write whose
answer is lost is repeated, and so counts twice.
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
"""Beyond this number, the sender that has been silent longest is forgotten."""
MAX_CODES = 50
"""The most codes that are counted apart, for each sender and outcome."""
MAX_BEDS = 5000
"""The most beds that are listed for each sender."""
OTHER = "(other)"
"""The name under which codes or senders beyond their limit are counted together."""

_SENDERS = "pw:{service}:senders"
_ADD, _READ = Script(__package__, "ledger_add"), Script(__package__, "ledger_read")
_BEDS = Script(__package__, "ledger_beds")
_LIKELY = " likely "
"""Joins an outcome and a channel, to make the name under which that guess is counted."""
_FLUSH_S = 2.0
_BEDS_AGAIN_S, _BEDS_KEPT_MS = 600.0, 96 * 3_600_000
_MAX_PENDING = 50_000
_COUNTS_A_CALL = 1000  # a script blocks Redis, so each is kept to a few milliseconds
_MAX_SENDER_CHARACTERS, _MAX_CODE_CHARACTERS = 160, 100


@dataclass(frozen=True)
class Account:
    """One sender's counts, and the beds that it has sent to."""

    sender: str
    heard_s: float
    """When something was last counted, in seconds since 1970 UTC."""
    counts: dict[tuple[str, str], int]
    """By outcome and code. The code is empty where there is none."""
    beds: list[str]
    likely: dict[tuple[str, str], str]
    """By outcome and code, the channel that an unknown code is likely to be."""


class Ledger:
    """Collects one process's counts in memory, and adds them to Redis every few seconds."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._pending: Counter[tuple[str, str, str]] = Counter()
        self._writing = asyncio.Lock()
        self._beds_heard: set[tuple[str, str]] = set()
        self._beds_written: set[tuple[str, str]] = set()
        self._beds_again_s = 0.0

    def note_beds(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Note pairs of a sender and a bed that it sent to. The next `flush` writes them."""
        if len(self._beds_heard) < _MAX_PENDING:
            self._beds_heard.update(pairs)

    def count(self, sender: str, outcome: str, n: int = 1, code: str = "") -> None:
        """Add to a count in memory. The next `flush` writes it."""
        entry = (sender[:_MAX_SENDER_CHARACTERS], outcome, code[:_MAX_CODE_CHARACTERS])
        if len(self._pending) >= _MAX_PENDING and entry not in self._pending:
            entry = (OTHER, outcome, "")
        if n:
            self._pending[entry] += n

    def note_likely(self, sender: str, outcome: str, code: str, channel: str) -> None:
        """Note the channel that a code which was counted under `outcome` is likely to be."""
        self.count(sender, f"{outcome}{_LIKELY}{channel}", 1, code)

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
        """Write the counts. Any that Redis cannot take now are kept for the next flush."""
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
            except Unavailable as error:  # later packets will name them again
                log.debug("the senders' beds wait", extra={"reason": str(error)})
                return
            self._beds_written.update(part)

    async def accounts(self, after: str = "", limit: int = MAX_SENDERS) -> list[Account]:
        """The accounts in the order of the senders' names, from the first after `after`."""
        await self.flush()
        heard = await self._connection.call("ZRANGE", _SENDERS, 0, -1, "WITHSCORES")
        heard_ms = dict(zip(map(bytes.decode, heard[::2]), map(float, heard[1::2]), strict=True))
        senders = sorted(sender for sender in heard_ms if sender > after)[:limit]
        replies = await self._connection.run(_READ, [_SENDERS], senders)
        return [
            _account(sender, heard_ms[sender] / 1000, _counts(counts), beds)
            for sender, (counts, beds) in zip(senders, replies, strict=True)
        ]


def _account(
    sender: str, heard_s: float, entries: dict[tuple[str, str], int], beds: list[bytes]
) -> Account:
    counts, likely = {}, {}
    for (name, code), n in entries.items():
        outcome, _, channel = name.partition(_LIKELY)
        if not channel:
            counts[outcome, code] = n
        elif code not in ("", OTHER):
            likely[outcome, code] = channel
    return Account(sender, heard_s, counts, sorted(map(bytes.decode, beds)), likely)


def _counts(reply: list[bytes]) -> dict[tuple[str, str], int]:
    fields = (field.decode().partition(":") for field in reply[::2])
    return {
        (outcome, code): int(n)
        for (outcome, colon, code), n in zip(fields, reply[1::2], strict=True)
        if colon
    }


def _printable(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)
