"""A stay is one patient's time in one bed. This finds the stay that an earlier time belongs to."""

import re
from collections.abc import Sequence
from hashlib import blake2b
from zlib import crc32

import msgspec

from pulsewarden.signals import Packet

_ID = re.compile(r"[0-9a-f]{24}")


class Stay(msgspec.Struct, array_like=True):
    id: str
    patient: str | None
    """A digest of the id."""
    start_us: int
    end_us: int
    """Of its signal so far."""
    is_open: bool = False
    is_ended: bool = False
    """Whether it was ended on request, and not by the next one."""
    is_erased: bool = False
    """Only its span is left, so that its signal is not written back or given to a neighbour."""
    origins_us: dict[str, int] = {}
    """Each channel's first live sample, from which the detectors count their steps."""
    erased_check: int | None = None
    """16 salted bits, by which the erased patient's packets are told from another's."""

    def erase(self) -> None:
        if not self.is_erased:
            self.erased_check = self._check(self.patient)
        self.is_erased, self.patient, self.origins_us = True, None, {}

    def yields_to(self, patient: str | None) -> bool:
        """Whether it is erased, and its time may be filed anew under this other patient."""
        if not patient or self.erased_check is None:
            return False
        return self.erased_check != self._check(patient_digest(patient))

    def _check(self, digest: str | None) -> int:
        return int.from_bytes(blake2b(f"{self.id} {digest}".encode(), digest_size=2).digest())


def patient_digest(patient: str | None) -> str | None:
    return None if patient is None else blake2b(patient.encode(), digest_size=8).hexdigest()


def stay_id(bed: str, seed: bytes) -> str:
    """The bed's checksum, by which the stay can be found, and a digest of `seed`."""
    name = bed.encode(errors="surrogatepass")
    return f"{crc32(name):08x}{blake2b(name + b'/' + seed, digest_size=8).hexdigest()}"


def bed_checksum(stay: str) -> int | None:
    """The CRC-32 of the name of a stay's bed. None if the text is no stay's id."""
    return int(stay[:8], 16) if _ID.fullmatch(stay) else None


def new_stay(stays: Sequence[Stay], first: Packet) -> Stay:
    """Its id depends on the packets alone, so it is the same when a failover repeats them."""
    before = stays[-1].id if stays else ""
    seed = f"{before} {first.channel} {first.start_us}".encode() + first.samples.tobytes()
    digest = patient_digest(first.patient)
    return Stay(stay_id(first.bed, seed), digest, first.start_us, first.start_us)
