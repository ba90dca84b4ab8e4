"""Takes a FHIR request apart, stores what it holds, and answers for each entry."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from itertools import islice
from typing import Any

import msgspec
from fastapi import Request

from pulsewarden.api.access import Caller
from pulsewarden.api.dependencies import context_of
from pulsewarden.api.ingest.erased import ERASED, EXPLANATION, Answer
from pulsewarden.api.ingest.intake import to_problem
from pulsewarden.api.payloads.bodies import decode, read_body
from pulsewarden.api.payloads.problems import Problem, invalid
from pulsewarden.api.routes.packets import MAX_BATCH_PACKETS, MAX_PACKET_BYTES
from pulsewarden.gateways import fhir
from pulsewarden.gateways.measurements import Measurement, Skip, Skipped, coded, sender_name
from pulsewarden.gateways.waves import BadMessage

_NOTIFICATION_HEADS = ("SubscriptionStatus", "Parameters")
"""The first entry of a subscription's handshake, heartbeat or event, in R4B or R5 and in R4."""
_NULL = msgspec.Raw(b"null")
_MAX_VALUES = 5 * MAX_BATCH_PACKETS
"""The most values in a request, including unused ones.

This allows the largest Bundle with a few components in each Observation.
"""
_RIGHTLY_SENT = (Skip.TEST_SIGNAL, Skip.INVALID, Skip.OFF_SCALE, Skip.SETTING)
"""The sender itself marked these values. It has nothing to correct, so they are not errors."""


@dataclass
class _Entry:
    """What one resource holds: parts to store or to refuse, and parts that are skipped."""

    parts: list[Measurement | Problem] = field(default_factory=list)
    skipped: list[tuple[Skipped, BadMessage]] = field(default_factory=list)
    """Each with its explanation."""
    lost_bed: str = ""
    """The bed of an Observation that holds nothing to store."""


@dataclass
class _Contents:
    entries: list[_Entry]
    is_bundle: bool = False
    is_notification: bool = False


async def receive(request: Request, caller: Caller, bed: str | None) -> tuple[dict[str, Any], int]:
    """Store a request's Observations. Return the resource to answer with, and the HTTP status."""
    context, name = context_of(request), caller.known_as(request)
    intake, sender = context.intake, sender_name("fhir", name)
    with intake.refusing("fhir", sender):
        body = await read_body(request)
        contents = _BundleReader(bed, context.settings.channel_codes, name).read(body)

    entries = contents.entries
    parts = [part for entry in entries for part in entry.parts]
    skipped = [each for entry in entries for each in entry.skipped]
    senders = (part.packet.sender for part in parts if isinstance(part, Measurement))
    sender = next(senders, None) or sender
    intake.note_beds(sender, {entry.lost_bed for entry in entries})
    stored = iter(await intake.submit_measurements(parts, "fhir", sender))
    intake.skip([each for each, _ in skipped], "fhir", sender)
    # A notification is never refused for being empty: its server would end the subscription.
    if not (
        parts or contents.is_notification or any(s.reason in _RIGHTLY_SENT for s, _ in skipped)
    ):
        if skipped:
            raise to_problem(skipped[0][1])
        raise invalid("entry", None, "Observations with SampledData or a Quantity")

    answers = [list(islice(stored, len(entry.parts))) for entry in entries]
    problems = [each for answer in answers for each in answer if isinstance(each, Problem)]
    responses = list(map(_response, entries, answers))
    status = 207 if problems else 202 if parts else 200
    if contents.is_bundle:
        listed = [{"response": response} for response in responses]
        return {"resourceType": "Bundle", "type": "batch-response", "entry": listed}, status
    if problems and len(problems) == len(parts):
        raise problems[0]
    return responses[0]["outcome"], status


class _BundleReader:
    """Reads one request's Bundle, or its single Observation."""

    def __init__(self, bed: str | None, codes: Mapping[str, str], caller: str) -> None:
        self._bed, self._codes, self._caller = bed, codes, caller
        self._neighbours: dict[str, fhir.Identity] = {}
        self._is_test = False
        self._found = 0

    def read(self, body: bytes) -> _Contents:
        kind = decode(body, fhir.Identity).resource_type
        if kind == "Observation":
            return _Contents([self._observation(body)])
        if kind != "Bundle":
            raise invalid("resourceType", kind, "Observation or Bundle")

        bundle = decode(body, fhir.Bundle)
        if len(bundle.entry) > MAX_BATCH_PACKETS:
            accepted = f"at most {MAX_BATCH_PACKETS} entries"
            raise invalid("entry", bundle.entry, accepted, status=413)
        self._is_test = fhir.is_labelled_test(bundle.meta)
        identities = [_identify(entry) for entry in bundle.entry]
        for entry, identity in zip(bundle.entry, identities, strict=True):
            if isinstance(identity, fhir.Identity):
                for name in filter(
                    None, (f"{identity.resource_type}/{identity.id}", entry.full_url)
                ):
                    self._neighbours[name] = identity
        head = getattr(identities[0], "resource_type", None) if identities else None
        is_notification = head in _NOTIFICATION_HEADS

        entries = []
        for entry, identity in zip(bundle.entry, identities, strict=True):
            # A notification may give only the address of what has changed.
            if isinstance(identity, Problem) and not (is_notification and entry.resource == _NULL):
                entries.append(_Entry([identity]))
            elif (kind := getattr(identity, "resource_type", "")) == "Observation":
                entries.append(self._observation(entry.resource))
            else:
                unused = Skipped(Skip.UNUSED_MESSAGE, coded(kind, "", ""))
                entries.append(
                    _Entry([], [(unused, BadMessage("resourceType", kind, "Observation"))])
                )
        return _Contents(entries, is_bundle=True, is_notification=is_notification)

    def _observation(self, text: bytes | msgspec.Raw) -> _Entry:
        if len(text) > MAX_PACKET_BYTES:
            accepted = f"at most {MAX_PACKET_BYTES} bytes"
            return _Entry([invalid("Observation size", len(text), accepted, status=413)])
        try:
            observation = decode(text, fhir.Observation)
        except Problem as problem:
            return _Entry([problem], lost_bed=self._bed or "")
        entry = self._read(observation)
        if not any(isinstance(part, Measurement) for part in entry.parts):
            entry.lost_bed = self._bed or fhir.bed_of(observation, self._neighbours)
        return entry

    def _read(self, observation: fhir.Observation) -> _Entry:
        try:
            findings = fhir.read_observation(
                observation,
                self._bed,
                self._codes,
                self._neighbours,
                caller=self._caller,
                is_test=self._is_test,
            )
        except BadMessage as fault:
            return _Entry([to_problem(fault)])
        entry = _Entry([finding for finding in findings if isinstance(finding, Measurement)])
        self._found += len(findings)
        if self._found > _MAX_VALUES:
            accepted = f"at most {_MAX_VALUES} waves and numbers"
            raise invalid("values", f"more than {_MAX_VALUES}", accepted, status=413)
        for finding in findings or [Skipped(Skip.UNUSED_CODE, "")]:
            if isinstance(finding, Skipped):
                entry.skipped.append((finding, fhir.explain(finding, observation)))
        return entry


def _identify(entry: fhir.BundleEntry) -> fhir.Identity | Problem:
    try:
        return decode(entry.resource, fhir.Identity)
    except Problem as problem:
        return problem


def _response(entry: _Entry, answers: list[Answer]) -> dict[str, Any]:
    """An issue for each refusal, one for what was stored, and one for each part that was not."""
    problems = [answer for answer in answers if isinstance(answer, Problem)]
    stored = [answer for answer in answers if not isinstance(answer, Problem)]
    issues = [("error", "conflict" if p.status == 409 else "invalid", p.detail) for p in problems]
    if stored and problems:
        issues.append(("information", "informational", "Its other parts are stored."))
    elif ERASED in stored:
        issues.append(("warning", "deleted", EXPLANATION))
    elif stored and all(stored):
        issues.append(("information", "duplicate", "Stored before."))
    elif stored:
        issues.append(("information", "informational", "Stored."))
    issues += [("warning", "not-supported", f"Skipped: {why}") for _, why in entry.skipped]
    status = problems[0].status if problems else 202 if stored else 200
    listed = [
        dict(zip(("severity", "code", "diagnostics"), issue, strict=True)) for issue in issues
    ]
    outcome = {"resourceType": "OperationOutcome", "issue": listed}
    return {"status": f"{status} {HTTPStatus(status).phrase}", "outcome": outcome}
