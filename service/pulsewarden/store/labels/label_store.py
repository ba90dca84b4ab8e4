"""Stores people's labels of the pleth.

Labels outlast retention and discharge. An edit never deletes a label: it marks it as withdrawn. The
other labels are called standing. One author's standing labels of a bed never overlap, but those of
different authors may.
"""

import math
import re
import secrets
import time
from collections.abc import Collection, Iterable, Sequence
from itertools import chain, pairwise
from typing import Literal, NamedTuple, TypeAlias

import msgspec
from msgspec.structs import replace

from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import WaveSegment
from pulsewarden.store.beds.subjects import read_salt, subject
from pulsewarden.store.errors import BadCursor, LayoutError, Unavailable
from pulsewarden.store.facade import Store
from pulsewarden.store.labels.label_signal import SignalCopy, copy_signal
from pulsewarden.store.redis import codec
from pulsewarden.store.redis.connection import Argument, Script

LabelClass: TypeAlias = Literal["clean", "artifact"]

MAX_LABEL_S = 600.0
"""Bounds the signal that one label copies, and how far back a search for overlaps must look."""

_VERSION = 1
_REVISIONS = "pw:{labels}:revisions"
_WRITE = Script(__package__, "labels")
_ID = re.compile(r"\d{13}-[0-9a-f]{12}", re.ASCII)
_BATCH = 500
_ATTEMPTS = 50


class LabelDraft(NamedTuple):
    """A label yet to be stored. Times are seconds since 1970 UTC, on whole milliseconds."""

    start_s: float
    end_s: float
    label: LabelClass
    atypical: bool = False
    """Whether the pulses of a clean label are said not to be typical."""


class StoredLabel(msgspec.Struct, frozen=True):
    id: str
    """Begins with the start in milliseconds, so that ids sort by time."""
    start_s: float
    end_s: float
    label: LabelClass
    author: str
    created_s: float
    subject: str
    """The patient's pseudonym, which is the same on all their labels."""
    signal: dict[str, list[str]]
    """For each channel, the digests of its copy's segments."""
    withdrawn_s: float | None = None
    version: int = _VERSION
    atypical: bool = False

    @property
    def draft(self) -> LabelDraft:
        return LabelDraft(self.start_s, self.end_s, self.label, self.atypical)


class _LabelVersion(msgspec.Struct):
    version: int


class LabelOverlap(PulsewardenError):
    """A new label overlaps another label of the same author."""

    def __init__(self, new: LabelDraft, other: LabelDraft) -> None:
        super().__init__("the label overlaps another of the same author")
        self.new, self.other = new, other


class UnknownLabel(PulsewardenError):
    """An id that names no label of this author on this bed."""

    def __init__(self, label_id: str) -> None:
        super().__init__(f"the author has no label {label_id!r} on this bed")
        self.label_id = label_id


class LabelStore:
    def __init__(self, store: Store) -> None:
        self._store, self._call = store, store.connection.call

    async def beds(self) -> list[str]:
        """The beds that have labels, discharged or not."""
        return sorted(bed.decode() for bed in await self._call("HKEYS", _REVISIONS))

    async def read(
        self,
        bed: str,
        from_s: float | None = None,
        to_s: float | None = None,
        *,
        author: str | None = None,
        withdrawn: bool = False,
        after: str | None = None,
        limit: int | None = None,
    ) -> list[StoredLabel]:
        """The standing labels, or else the withdrawn ones, that overlap [from_s, to_s), by start.

        `after` is the id of the last label of the page before.
        """
        if after is not None and not _ID.fullmatch(after):
            raise BadCursor("the cursor is not the `next` of a page of labels")
        from_s, to_s = from_s or 0.0, math.inf if to_s is None else to_s
        low = f"({after}" if after else f"[{_id_prefix(max(from_s - MAX_LABEL_S, 0))}"
        high = "+" if math.isinf(to_s) else f"({_id_prefix(to_s + 0.001)}"
        found: list[StoredLabel] = []
        while limit is None or len(found) < limit:
            ids = await self._call("ZRANGEBYLEX", _key("order", bed), low, high, "LIMIT", 0, _BATCH)
            found += (
                label
                for label in await self._get(bed, ids)
                if label.end_s > from_s
                and label.start_s < to_s
                and author in (None, label.author)
                and (label.withdrawn_s is not None) == withdrawn
            )
            if len(ids) < _BATCH:
                break
            low = f"({ids[-1].decode()}"
        return found[:limit]

    async def segments(self, bed: str, digests: Collection[str]) -> list[WaveSegment]:
        """The segments that labels' `signal` names, oldest first."""
        packed = await self._call("HMGET", _key("signal", bed), *digests) if digests else []
        unpacked = (codec.unpack_segments(data, -math.inf, math.inf) for data in packed if data)
        return sorted(chain.from_iterable(unpacked), key=lambda segment: segment.start_s)

    async def edit(
        self,
        bed: str,
        author: str,
        add: Sequence[LabelDraft] = (),
        withdraw: Collection[str] = (),
        restore: Collection[str] = (),
        lead: str | None = None,
    ) -> list[StoredLabel]:
        """Make all of the changes or none, and return the labels added and restored.

        An edit that is sent again changes nothing, so a caller who got no answer can repeat it.
        `lead` is the ECG lead that the author saw, which new labels keep.
        """
        for _ in range(_ATTEMPTS):
            revision = await self._call("HGET", _REVISIONS, bed) or 0
            leaving = await self._own(bed, author, set(withdraw))
            coming = await self._own(bed, author, set(restore) - set(withdraw))
            staying = {
                label.draft: label
                for start_s, end_s, *_ in [*add, *(label.draft for label in coming)]
                for label in await self.read(bed, start_s, end_s, author=author)
                if label.id not in withdraw
            }
            new = [draft for draft in add if draft not in staying]
            restored = [replace(label, withdrawn_s=None) for label in coming if label.withdrawn_s]
            _refuse_overlaps([*new, *(label.draft for label in restored)], staying)

            copies = [
                await copy_signal(
                    self._store, bed, start_s, end_s, whole=name == "clean", lead=lead
                )
                for start_s, end_s, name, _ in new
            ]
            made = [await self._make(bed, author, *pair) for pair in zip(new, copies, strict=True)]
            now_s = time.time()
            gone = [replace(label, withdrawn_s=now_s) for label in leaving if not label.withdrawn_s]
            if await self._write(bed, revision, [*made, *restored, *gone], copies):
                unchanged = [staying[draft] for draft in add if draft in staying]
                unchanged += (label for label in coming if not label.withdrawn_s)
                return sorted([*made, *restored, *unchanged], key=lambda label: label.id)
        raise Unavailable("too many people are labelling this bed at once")

    async def erase(self, bed: str) -> int:
        """Delete a bed's labels and their signal for good, and count the labels."""
        count: int = await self._call("HLEN", _key("labels", bed))
        await self._call("DEL", *_keys(bed))
        # An edit that is under way then finds that the revision has changed.
        await self._call("HDEL", _REVISIONS, bed)
        return count

    async def erase_span(self, bed: str, start_s: float, end_s: float) -> int:
        """Delete the labels whose middle is in a span, withdrawn or not, and count them.

        Signal that no other label keeps is deleted too.
        """
        labels = [*await self.read(bed), *await self.read(bed, withdrawn=True)]
        gone = {each.id for each in labels if start_s <= (each.start_s + each.end_s) / 2 < end_s}
        if gone:
            # An edit that is under way then finds that the revision has changed.
            await self._call("HINCRBY", _REVISIONS, bed, 1)
            of_gone = _digests(label for label in labels if label.id in gone)
            of_kept = _digests(label for label in labels if label.id not in gone)
            # Delete the signal first, so that a retry finishes an interrupted erasure.
            if digests := of_gone - of_kept:
                await self._call("HDEL", _key("signal", bed), *digests)
            await self._call("HDEL", _key("labels", bed), *gone)
            await self._call("ZREM", _key("order", bed), *gone)
        return len(gone)

    async def _get(self, bed: str, ids: Collection[Argument]) -> list[StoredLabel]:
        records = await self._call("HMGET", _key("labels", bed), *ids) if ids else []
        return [_decode(record) for record in records if record]

    async def _own(self, bed: str, author: str, ids: set[str]) -> list[StoredLabel]:
        labels = [label for label in await self._get(bed, ids) if label.author == author]
        if unknown := ids - {label.id for label in labels}:
            raise UnknownLabel(min(unknown))
        return labels

    async def _make(
        self, bed: str, author: str, draft: LabelDraft, copy: SignalCopy
    ) -> StoredLabel:
        salt = await read_salt(self._store.connection)
        return StoredLabel(
            f"{_id_prefix(draft.start_s)}-{secrets.token_hex(6)}",
            draft.start_s,
            draft.end_s,
            draft.label,
            atypical=draft.atypical,
            author=author,
            created_s=time.time(),
            subject=subject(salt, bed, copy.patient),
            signal={channel: list(segments) for channel, segments in copy.segments.items()},
        )

    async def _write(
        self, bed: str, revision: Argument, labels: list[StoredLabel], copies: list[SignalCopy]
    ) -> bool:
        """Write labels and their signal. False if the bed's labels changed since `revision`."""
        if not labels:
            return True
        segments = {k: v for c in copies for part in c.segments.values() for k, v in part.items()}
        arguments: list[Argument] = [bed, revision]
        for table in (segments, {label.id: msgspec.json.encode(label) for label in labels}):
            arguments.append(len(table))
            for field, value in table.items():
                arguments += (field, value)
        return bool(await self._store.connection.run(_WRITE, [_REVISIONS, *_keys(bed)], arguments))


def _refuse_overlaps(arriving: list[LabelDraft], staying: Collection[LabelDraft]) -> None:
    for first, second in pairwise(sorted([*arriving, *staying])):
        if second.start_s < first.end_s:
            raise LabelOverlap(second, first) if first in staying else LabelOverlap(first, second)


def _digests(labels: Iterable[StoredLabel]) -> set[str]:
    return {digest for label in labels for kept in label.signal.values() for digest in kept}


def _key(part: str, bed: str) -> str:
    return f"pw:{{labels}}:{part}:{bed}"


def _keys(bed: str) -> list[str]:
    return [_key(part, bed) for part in ("labels", "order", "signal")]


def _id_prefix(time_s: float) -> str:
    return f"{round(time_s * 1000):013d}"


def _decode(record: bytes) -> StoredLabel:
    if msgspec.json.decode(record, type=_LabelVersion).version > _VERSION:
        raise LayoutError("a label was made by a newer Pulsewarden: upgrade this one")
    return msgspec.json.decode(record, type=StoredLabel)
