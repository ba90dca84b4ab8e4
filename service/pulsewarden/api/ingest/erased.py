"""The answer to a copy of a packet whose stay has been erased."""

from collections.abc import Sequence
from typing import Final, Literal, TypeAlias

from pulsewarden.api.payloads.problems import Problem
from pulsewarden.signals import Packet
from pulsewarden.store import Store
from pulsewarden.store.beds.erasures import erased_among

ERASED: Final = "erased"
EXPLANATION = "It came before, its stay has been erased since, and it is not stored again."

Answer: TypeAlias = bool | Literal["erased"] | Problem
"""Whether a packet is a duplicate, that it is one of an erased packet, or why it is refused."""


async def mark_erased(
    store: Store, packets: Sequence[Packet | Problem], answers: Sequence[Answer]
) -> list[Answer]:
    """It is still acknowledged: a refusal would stall a feed that resends until it is."""
    copies = [
        p for p, a in zip(packets, answers, strict=True) if a is True and isinstance(p, Packet)
    ]
    erased = await erased_among(store.connection, copies) if copies else ()
    return [
        ERASED if packet in erased else answer
        for packet, answer in zip(packets, answers, strict=True)
    ]
