"""The record of a stay, and how its id and its patient's digest are made."""

import re
from collections.abc import Sequence
from hashlib import blake2b
from zlib import crc32

import msgspec

from pulsewarden.signals import Packet

_ID = re.compile(r"[0-9a-f]{24}")


class StayRecord(msgspec.Struct, array_like=True):
    """One patient's time in one bed. It is stored by position, so add new fields last."""

    id: str
    patient: str | None
    """A digest of the patient's id. None if no packet named one, or the stay is erased."""
    start_us: int
    end_us: int
    """Where its signal ends so far."""
    is_open: bool = False
    is_ended: bool = False
    """Whether it was ended on request, rather than by the start of the next stay."""
    is_erased: bool = False
    """Only its span is kept, so that resent signal is neither stored nor given to a neighbour."""
    origins_us: dict[str, int] = {}
    """Each channel's first live sample, from which the detectors count their steps."""
    erased_check: int | None = None
    """16 salted bits of the erased patient's digest, to tell their packets from another's."""

    def erase(self) -> None:
        if not self.is_erased:
            self.erased_check = self._check(self.patient)
        self.is_erased, self.patient, self.origins_us = True, None, {}

    def was_of(self, patient: str) -> bool:
        """Whether the stay is erased, and was that patient's."""
        return self.erased_check == self._check(patient_digest(patient))

    def may_be_refiled_for(self, patient: str | None) -> bool:
        """Whether the stay is erased, and `patient` is someone else, who may be given its time.

        This is how a wrong id is corrected: erase the stay, and send its signal again.
        """
        return bool(patient and self.erased_check is not None and not self.was_of(patient))

    def _check(self, digest: str | None) -> int:
        return int.from_bytes(blake2b(f"{self.id} {digest}".encode(), digest_size=2).digest())


def patient_digest(patient: str | None) -> str | None:
    """What is stored with signal and verdicts in place of a patient's id."""
    return None if patient is None else blake2b(patient.encode(), digest_size=8).hexdigest()


def stay_id(bed: str, seed: bytes) -> str:
    """An id: the CRC-32 of the bed's name, which gives the shard, then a digest of `seed`."""
    name = bed.encode(errors="surrogatepass")
    return f"{crc32(name):08x}{blake2b(name + b'/' + seed, digest_size=8).hexdigest()}"


def bed_checksum(stay: str) -> int | None:
    """The CRC-32 of the bed's name, read from a stay's id. None if the text is no such id."""
    return int(stay[:8], 16) if _ID.fullmatch(stay) else None


def new_stay(stays: Sequence[StayRecord], first: Packet) -> StayRecord:
    """A stay that starts with `first`. Replaying the same packets gives it the same id."""
    before = stays[-1].id if stays else ""
    seed = f"{before} {first.channel} {first.start_us}".encode() + first.samples.tobytes()
    digest = patient_digest(first.patient)
    return StayRecord(stay_id(first.bed, seed), digest, first.start_us, first.start_us)
