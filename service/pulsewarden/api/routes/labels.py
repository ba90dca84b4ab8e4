"""Routes for people's labels of a bed's pleth, and for the queue of windows to label."""

from operator import itemgetter
from typing import Annotated, Any, Self

from fastapi import APIRouter, Query, Request, Response
from msgspec import Meta, Struct

from pulsewarden.api.access import Caller
from pulsewarden.api.dependencies import BedName, Labeller, Reader, StoreDep
from pulsewarden.api.payloads.bodies import json_response, read_json
from pulsewarden.api.payloads.openapi import gives, refuses, takes
from pulsewarden.api.payloads.problems import Problem, invalid
from pulsewarden.api.payloads.times import format_time, parse_time
from pulsewarden.api.payloads.views import Next, Share, StayId, TimeText
from pulsewarden.api.queries.filters import WhoseDep, find_stays
from pulsewarden.api.queries.paging import Span
from pulsewarden.api.routes.beds import NO_SUCH_BED, find_bed
from pulsewarden.channels import is_ecg
from pulsewarden.labelling.queue import useful_windows
from pulsewarden.labelling.stretches import stay_of, stretches
from pulsewarden.signals import PLETH
from pulsewarden.store import Store
from pulsewarden.store.labels import label_store
from pulsewarden.store.labels.label_signal import MissingSamples, OutsideSignal, TwoPatients
from pulsewarden.store.labels.label_store import (
    MAX_LABEL_S,
    LabelClass,
    LabelDraft,
    LabelOverlap,
    LabelStore,
    UnknownLabel,
)

ANONYMOUS = "anonymous"
MAX_AUTHOR_CHARACTERS = 64
MAX_EDIT_LABELS = 1000
MAX_ADDED_LABELS = 10
"""Fewer labels may be added than withdrawn, because each is stored with a copy of its signal."""

router = APIRouter(tags=["Labels"])

Author = Annotated[
    str | None, Meta(description="Only while no key exists. With keys, it is the key's name.")
]
AuthorFilter = Annotated[str | None, Query(max_length=MAX_AUTHOR_CHARACTERS)]
Lead = Annotated[
    str | None,
    Meta(description="The ECG lead to keep with new labels. By default, lead II or the first."),
]
Ids = Annotated[list[str], Meta(max_length=MAX_EDIT_LABELS)]


class LabelledSpan(Struct):
    start: TimeText
    end: TimeText
    label: Annotated[str, Meta(extra_json_schema={"enum": ["clean", "artifact"]})]
    typical: Annotated[
        bool | None,
        Meta(description="False on a clean label: real beats, but not typical. Otherwise null."),
    ] = None


class NewLabel(LabelledSpan, forbid_unknown_fields=True):
    author: Author = None
    lead: Lead = None


class LabelEdit(Struct, forbid_unknown_fields=True):
    add: Annotated[list[LabelledSpan], Meta(max_length=MAX_ADDED_LABELS)] = []
    withdraw: Ids = []
    restore: Ids = []
    author: Author = None
    lead: Lead = None


class Label(LabelledSpan, kw_only=True):
    id: str
    author: str
    created: TimeText
    withdrawn: TimeText | None

    @classmethod
    def of(cls, stored: label_store.StoredLabel) -> Self:
        return cls(
            start=format_time(stored.start_s),
            end=format_time(stored.end_s),
            label=stored.label,
            typical=False if stored.atypical else None,
            id=stored.id,
            author=stored.author,
            created=format_time(stored.created_s),
            withdrawn=format_time(stored.withdrawn_s) if stored.withdrawn_s else None,
        )


class LabelPage(Struct):
    items: list[Label]
    next: Next = None


class Offer(Struct):
    bed: str
    start: TimeText
    end: TimeText
    uncertainty: Annotated[Share, Meta(description="Mean entropy of `p_artifact`, in bits.")]
    stay: StayId


class Queue(Struct):
    items: list[Offer]


_EXAMPLE = {"start": "2026-01-01T08:00:01Z", "end": "2026-01-01T08:00:04Z", "label": "artifact"}
_REFUSALS: dict[int | str, dict[str, Any]] = {
    404: NO_SUCH_BED,
    409: refuses("It overlaps another label of the same author."),
}


@router.post(
    "/v1/beds/{bed}/labels",
    status_code=201,
    summary="Label a span of pleth",
    openapi_extra=takes(NewLabel, {"Three seconds of motion": _EXAMPLE}),
    responses={201: gives(Label, "Stored, with its own copy of the signal."), **_REFUSALS},
)
async def add_label(caller: Labeller, bed: BedName, store: StoreDep, request: Request) -> Response:
    """Needs role `label`. The same label sent again changes nothing."""
    new = await read_json(request, NewLabel)
    edit = LabelEdit([new], author=new.author, lead=new.lead)
    (label,) = await _apply(store, bed, caller, edit)
    return json_response(label, 201)


@router.patch(
    "/v1/beds/{bed}/labels",
    summary="Add, withdraw and restore labels",
    openapi_extra=takes(LabelEdit, {"Add one": {"add": [_EXAMPLE]}}),
    responses={200: gives(LabelPage, "The labels added and restored."), **_REFUSALS},
)
async def edit_labels(
    caller: Labeller, bed: BedName, store: StoreDep, request: Request
) -> Response:
    """Needs role `label`. Changes the caller's own labels, all or none. Nothing is deleted."""
    edit = await read_json(request, LabelEdit)
    return json_response(LabelPage(await _apply(store, bed, caller, edit)))


@router.get(
    "/v1/beds/{bed}/labels",
    summary="List labels",
    responses={200: gives(LabelPage, "Those in the range, oldest first."), 404: NO_SUCH_BED},
)
async def list_labels(
    _: Reader,
    bed: BedName,
    span: Span,
    whose: WhoseDep,
    store: StoreDep,
    author: AuthorFilter = None,
    withdrawn: Annotated[bool, Query(description="List the withdrawn ones instead.")] = False,
) -> Response:
    """Needs role `read`. Labels outlive retention and discharge."""
    found = await LabelStore(store).read(
        bed,
        span.from_s,
        span.to_s,
        author=author or None,
        withdrawn=withdrawn,
        after=span.cursor,
        limit=span.limit + 1,
    )
    if not found and bed not in await LabelStore(store).beds():
        await find_bed(store, bed)
    page = found[: span.limit]
    following = page[-1].id if len(found) > span.limit else None
    if whose:
        stays = await find_stays(store, bed, whose)
        page = [label for label in page if stay_of(label, stays)]
    return json_response(LabelPage([Label.of(label) for label in page], following))


@router.get(
    "/v1/labels/queue",
    summary="List the windows most worth labelling",
    responses={200: gives(Queue, "Windows of 10 s, most useful first.")},
)
async def read_queue(
    caller: Labeller,
    store: StoreDep,
    author: AuthorFilter = None,
    limit: Annotated[int, Query(ge=1, le=100)] = 20,
) -> Response:
    """Needs role `label`. Windows that the caller has begun to label are left out."""
    offers = await useful_windows(store, _author(caller, author), limit)
    items = [
        Offer(o.bed, format_time(o.start_s), format_time(o.end_s), o.uncertainty, o.stay)
        for o in offers
    ]
    return json_response(Queue(items))


@router.get("/ward/labels", include_in_schema=False)
async def list_stretches(
    caller: Labeller, store: StoreDep, author: AuthorFilter = None
) -> Response:
    """Where the caller's labels are, in all beds, with the most recently labelled first."""
    labels, items = LabelStore(store), []
    for bed in await labels.beds():
        own = await labels.read(bed, author=_author(caller, author))
        items += [
            {
                "bed": bed,
                "stay": stay,
                "start": format_time(together[0].start_s),
                "end": format_time(together[-1].end_s),
                "labels": len(together),
                "created": format_time(max(label.created_s for label in together)),
            }
            for stay, together in stretches(own, await find_stays(store, bed, None) if own else [])
        ]
    return json_response({"items": sorted(items, key=itemgetter("created"), reverse=True)})


async def _apply(store: Store, bed: str, caller: Caller, edit: LabelEdit) -> list[Label]:
    author = _author(caller, edit.author)
    drafts = [_draft(span) for span in edit.add]
    if edit.lead is not None and not is_ecg(edit.lead):
        raise invalid("lead", edit.lead, "the channel of an ECG lead, such as ecg_ii")
    try:
        standing = await LabelStore(store).edit(
            bed, author, drafts, edit.withdraw, edit.restore, edit.lead
        )
    except MissingSamples as error:
        since = format_time(error.time_s)
        raise Problem(
            422,
            f"Samples are missing from {since}, and cannot be clean: label each side by itself.",
        ) from None
    except LabelOverlap as error:
        raise _overlapping(error, author) from None
    except OutsideSignal as error:
        raise await _outside(store, bed, error) from None
    except TwoPatients as error:
        change = format_time(error.change_s)
        raise Problem(
            422, f"The bed's patient changes at {change}: label each side by itself."
        ) from None
    except UnknownLabel as error:
        raise invalid("id", error.label_id, f"the id of a label by {author} on this bed") from None
    return [Label.of(label) for label in standing]


def _author(caller: Caller, claimed: str | None) -> str:
    if caller.name is not None:
        if claimed not in (None, "", caller.name):
            raise invalid("author", claimed, f"none, or the key's name, {caller.name}", status=403)
        return caller.name
    if claimed and not (len(claimed) <= MAX_AUTHOR_CHARACTERS and claimed.isprintable()):
        raise invalid("author", claimed, f"up to {MAX_AUTHOR_CHARACTERS} printable characters")
    return claimed or ANONYMOUS


def _draft(span: LabelledSpan) -> LabelDraft:
    start_s, end_s = (
        round(parse_time(span.start, "start"), 3),
        round(parse_time(span.end, "end"), 3),
    )
    if not 0 < round(end_s - start_s, 3) <= MAX_LABEL_S:
        accepted = f"a time after start, {format_time(start_s)}, by at most {MAX_LABEL_S:.0f} s"
        raise invalid("end", span.end, accepted)
    classes: dict[str, LabelClass] = {"clean": "clean", "artifact": "artifact"}
    if span.label not in classes:
        raise invalid("label", span.label, "clean or artifact")
    if span.typical:
        raise invalid("typical", "true", "false, for real beats that are not typical, or null")
    is_atypical = span.label == "clean" and span.typical is False
    return LabelDraft(start_s, end_s, classes[span.label], is_atypical)


def _overlapping(error: LabelOverlap, author: str) -> Problem:
    start_s, end_s, label, _ = error.other
    accepted = (
        f"a span that does not overlap the {label} label by {author} from {format_time(start_s)} "
        f"to {format_time(end_s)}. To change that one, withdraw it"
    )
    return invalid("start", format_time(error.new.start_s), accepted, status=409)


async def _outside(store: Store, bed: str, error: OutsideSignal) -> Problem:
    await find_bed(store, bed)
    accepted = "a time with stored pleth, and this bed has none"
    if stored := await store.waveform_span(bed, PLETH):
        first, last = map(format_time, stored)
        accepted = f"a time inside the stored pleth, which runs from {first} to {last}"
        if stored[0] <= error.time_s <= stored[1]:
            accepted += " but has a gap there"
    return invalid(error.edge, format_time(error.time_s), accepted)
