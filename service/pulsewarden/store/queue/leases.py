"""Divides the shards among the workers.

Each worker adds itself to a roster, works out its share of the shards, and leases each of them.
"""

import itertools
import secrets
from dataclasses import dataclass

import msgspec

from pulsewarden.store.admin import health
from pulsewarden.store.admin.health import WorkerInfo
from pulsewarden.store.admin.models import ModelChoice, decode_choice
from pulsewarden.store.limits import Limits
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.connection import Connection, Script

_ROSTER = Script(__package__, "roster")
_LEASE = Script(__package__, "lease")


@dataclass(eq=False)
class Lease:
    """One unbroken period of holding a shard.

    Whatever a worker remembers of a shard is valid only under the lease during which it was read.
    """

    token: str


@dataclass(frozen=True)
class Heartbeat:
    """What a worker learns from Redis with each heartbeat."""

    listening_ms: tuple[int, int] | None
    """The latest period in which packets could be delivered and reached their shards."""
    choice: ModelChoice


class Leases:
    """One worker's leases. `held` has them by shard."""

    def __init__(self, connection: Connection, limits: Limits, name: str) -> None:
        self._connection, self._name = connection, name
        self._lease_ms = round(limits.lease_s * 1000)
        nonce = secrets.token_hex(8)
        self._tokens = (f"{nonce}.{count}" for count in itertools.count())
        self.held: dict[int, Lease] = {}

    def new_token(self) -> str:
        return next(self._tokens)

    async def beat(self, info: WorkerInfo) -> Heartbeat:
        """Stay on the roster, renew the leases, and take or release some to meet the quota."""
        shards = await self._connection.shards()
        names, (since_ms, until_ms), choice = await self._connection.run(
            _ROSTER,
            [layout.WORKERS, layout.INTAKE, layout.MODELS, layout.LAYOUT],
            [
                self._name,
                self._lease_ms,
                msgspec.json.encode(info),
                *self._connection.describe_layout(),
            ],
        )
        rank = sorted(names).index(self._name.encode())
        quota = shards // len(names) + (rank < shards % len(names))

        free = await self._act("renew", list(range(shards)))
        if len(self.held) > quota:
            await self._act("release", list(self.held)[quota:])
        elif free and len(self.held) < quota:
            # Workers that start together begin at different shards.
            first = rank * shards // len(names)
            free.sort(key=lambda shard: (shard - first) % shards)
            await self._act("take", free[: quota - len(self.held)])

        listening_ms = None
        if since_ms is not None:
            relayed_ms = (await health.inbox_census(self._connection)).relayed_until_ms
            listening_ms = int(since_ms), min(int(until_ms), relayed_ms)
        return Heartbeat(listening_ms, decode_choice(choice))

    async def leave(self) -> None:
        """Hand all shards back, so that others need not wait for the leases to run out."""
        await self._connection.call("HDEL", layout.WORKERS, self._name)
        await self._act("release", list(range(await self._connection.shards())))

    async def _act(self, action: str, shards: list[int]) -> list[int]:
        """Take, renew or release leases. Returns those of `shards` that are free to take."""
        tokens = {s: self.held[s].token if s in self.held else self.new_token() for s in shards}
        work = {shard: (action, token) for shard, token in tokens.items()}
        replies = await self._connection.run_on_shards(_LEASE, work, self._name, self._lease_ms)
        for shard, state in replies.items():
            if state != b"held":
                self.held.pop(shard, None)
            elif shard not in self.held:
                self.held[shard] = Lease(tokens[shard])
        return [shard for shard, state in replies.items() if state == b"free"]
