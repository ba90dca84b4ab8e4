"""Recognises a resent packet whose stay has been erased, so that the answer can say so."""

from collections.abc import Sequence
from typing import Final, Literal, TypeAlias

from pulsewarden.api.payloads.problems import Problem
from pulsewarden.signals import BedInput
from pulsewarden.store import Store
from pulsewarden.store.beds.erasures import erased_among

ERASED: Final = "erased"
EXPLANATION = "It came before, its stay has been erased since, and it is not stored again."

Answer: TypeAlias = bool | Literal["erased"] | Problem
"""What became of a packet.

False means stored, and True a duplicate. `ERASED` is a duplicate of a packet that has since been
erased. A `Problem` says why the packet was refused.
"""


async def mark_erased(
    store: Store, packets: Sequence[BedInput | Problem], answers: Sequence[Answer]
) -> list[Answer]:
    """Change the answer to `ERASED` for each duplicate whose stay has been erased.

    Such a packet is still acknowledged. A refusal would stall a feed that resends until it gets an
    acknowledgement.
    """
    copies = {
        number: packet
        for number, packet in enumerate(packets)
        if answers[number] is True and not isinstance(packet, Problem)
    }
    erased = await erased_among(store.connection, copies) if copies else ()
    return [ERASED if number in erased else answer for number, answer in enumerate(answers)]
