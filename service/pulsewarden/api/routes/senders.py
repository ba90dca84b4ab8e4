"""The route that lists what each sender sent, and what became of it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Annotated

from fastapi import APIRouter, Request, Response
from msgspec import Meta, Struct

from pulsewarden.api.dependencies import Reader, StoreDep, context_of
from pulsewarden.api.payloads.bodies import json_response
from pulsewarden.api.payloads.openapi import gives
from pulsewarden.api.payloads.times import format_time
from pulsewarden.api.payloads.views import Next, TimeText
from pulsewarden.api.queries.paging import DEFAULT_PAGE_ITEMS, Cursor, Limit
from pulsewarden.gateways.advice import advise
from pulsewarden.gateways.measurements import Skip, Skipped
from pulsewarden.store.admin.ledger import Account

router = APIRouter(tags=["Operations"])

_UNNAMED = "(unnamed)"


class Tally(Struct):
    outcome: Annotated[str, Meta(examples=["unknown_code"])]
    code: Annotated[
        str, Meta(description="A code, a channel or the field at fault.", examples=["22^^CAPSULE"])
    ]
    count: int
    advice: Annotated[
        str | None,
        Meta(description="The flag that would have it read, if its name and unit bear that out."),
    ]


class Sender(Struct):
    sender: Annotated[str, Meta(examples=["hl7 Gateway PICU monitor-7"])]
    last_heard: Annotated[TimeText | None, Meta(description="Null for the inbox.")]
    counts: Annotated[
        dict[str, int],
        Meta(description="Packets and readings by outcome.", examples=[{"stored": 9, "scored": 9}]),
    ]
    codes: Annotated[list[Tally], Meta(description="The same by code, where there is one.")]
    beds: Annotated[list[str], Meta(description="Those that it has sent to in the last four days.")]


class SenderPage(Struct):
    items: list[Sender]
    next: Next


@router.get(
    "/v1/senders", summary="List the senders", responses={200: gives(SenderPage, "By name.")}
)
async def list_senders(
    _: Reader,
    store: StoreDep,
    request: Request,
    limit: Limit = DEFAULT_PAGE_ITEMS,
    cursor: Cursor = None,
) -> Response:
    """Needs role `read`. Other API processes' counts may be 2 s old."""
    after = cursor or ""
    ledger = context_of(request).intake.ledger
    accounts = {account.sender: account for account in await ledger.accounts(after, limit + 1)}
    fates = {sender or _UNNAMED: counts for sender, counts in (await store.fates()).items()}
    names = sorted(name for name in accounts.keys() | fates.keys() if name > after)

    advice = _advice(accounts.values(), context_of(request).settings.channel_codes)

    items = []
    for name in names[:limit]:
        account = accounts.get(name)
        tallies = Counter(account.counts if account else {})
        for fate, count in fates.get(name, {}).items():
            outcome, _colon, code = fate.partition(":")
            tallies[outcome, code] += count
        items.append(_view(name, account, tallies, advice))
    return json_response(SenderPage(items, names[limit - 1] if len(names) > limit else None))


def _advice(
    accounts: Iterable[Account], private_codes: Mapping[str, str]
) -> dict[tuple[str, str, str], str | None]:
    """The advice by sender, outcome and code. A flag holds for all senders, so all count."""
    unknown = {
        (each.sender, outcome, code): Skipped(Skip(outcome), code, each.likely.get((outcome, code)))
        for each in accounts
        for outcome, code in each.counts
        if outcome in (Skip.UNKNOWN_CODE, Skip.UNUSED_CODE)
    }
    seen = set(unknown.values())
    by_skip = {skipped: advise(skipped, private_codes, seen) for skipped in seen}
    return {key: by_skip[skipped] for key, skipped in unknown.items()}


def _view(
    name: str,
    account: Account | None,
    tallies: Counter[tuple[str, str]],
    advice: Mapping[tuple[str, str, str], str | None],
) -> Sender:
    counts: Counter[str] = Counter()
    codes = []
    for (outcome, code), count in sorted(tallies.items()):
        counts[outcome] += count
        if code:
            codes.append(Tally(outcome, code, count, advice.get((name, outcome, code))))
    if account is None:
        return Sender(name, None, dict(counts), codes, [])
    return Sender(name, format_time(account.heard_s), dict(counts), codes, account.beds)
