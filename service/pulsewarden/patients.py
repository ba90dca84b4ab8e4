"""Keeps apart patients who have the same id from different authorities, such as two hospitals.

The first authority to use an id keeps it unchanged. A later authority's patient is stored under a
derived id. So nothing changes for an id that only one authority uses.
"""

from collections.abc import Iterator
from hashlib import blake2b
from typing import NamedTuple, Self

NOBODY = '""'
"""HL7's explicit null: the monitor has no patient. Unlike an absent id, it ends the last stay."""
MAX_AUTHORITIES = 16
"""The most authorities that may use one id."""


class Authority(NamedTuple):
    """Whoever assigned a patient's id. Its names are digests, and empty if the sender gave none."""

    protocol: str
    """"hl7" or "fhir". A hospital has unrelated names in the two, so they are never compared."""
    local_name: str
    universal_name: str

    @classmethod
    def of(cls, protocol: str, local_name: str = "", universal_name: str = "") -> Self | None:
        names = [name and _digest(name) for name in (local_name.casefold(), universal_name)]
        return cls(protocol, *names) if any(names) else None

    def is_same(self, other: "Authority") -> bool:
        if self.protocol != other.protocol:
            return False
        if self.universal_name and other.universal_name:
            return self.universal_name == other.universal_name
        return self.local_name == other.local_name != ""


Claims = tuple[Authority, ...]
"""The authorities that use one id, in the order in which they were heard."""


def with_claim(claims: Claims, authority: Authority) -> Claims:
    """Add an authority to `claims`, or add its missing name if it is already there.

    Nothing is added beyond `MAX_AUTHORITIES`.
    """
    for n, known in enumerate(claims):
        if known.is_same(authority):
            merged = Authority(*(old or new for old, new in zip(known, authority, strict=True)))
            return (*claims[:n], merged, *claims[n + 1 :])
    return (*claims, authority)[:MAX_AUTHORITIES]


def filed_as(patient: str, claims: Claims, authority: Authority) -> str | None:
    """The id that this authority's patient is stored under. None if it has made no claim."""
    same_protocol = [known for known in claims if known.protocol == authority.protocol]
    for n, known in enumerate(same_protocol):
        if known.is_same(authority):
            return f"{authority.protocol} {n} {_digest(patient)}" if n else patient
    return None


def qualified(text: str) -> Iterator[tuple[str, Authority]]:
    """Yield the id and authority if `text` is HL7's `id^^^name&universal` or FHIR's `system|id`."""
    patient, *components = text.split("^")
    if len(components) >= 3 and (found := Authority.of("hl7", *components[2].split("&")[:2])):
        yield patient, found
    system, _, patient = text.partition("|")
    if patient and (found := Authority.of("fhir", universal_name=system)):
        yield patient, found


def _digest(text: str) -> str:
    return blake2b(text.encode(errors="surrogatepass"), digest_size=12).hexdigest()
