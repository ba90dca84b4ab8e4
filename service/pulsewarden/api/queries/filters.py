"""The query parameters that restrict a read to one patient, one stay or some verdicts."""

from collections.abc import Collection
from typing import Annotated

from fastapi import Depends, Query
from starlette.requests import HTTPConnection

from pulsewarden.api.dependencies import context_of
from pulsewarden.api.payloads.problems import invalid
from pulsewarden.api.queries.patients import resolve_patient
from pulsewarden.store import StayInfo, Store, Whose
from pulsewarden.store.queue.checks import MAX_PATIENT_CHARACTERS
from pulsewarden.verdicts import Verdict

Patient = Annotated[
    str | None, Query(description="Give nothing of another patient. The id as it was sent.")
]
StayId = Annotated[str | None, Query(description="Give nothing of another stay.")]


async def choose(
    connection: HTTPConnection, patient: str | None, stay: str | None, beds: Collection[str]
) -> Whose | None:
    """Check the parameters `patient` and `stay`, and turn them into the store's filter."""
    for name in ("patient", "stay"):
        given = connection.query_params.getlist(name)
        # An empty value is probably an unset variable in the caller's script. Ignoring it would
        # return every patient's data.
        if len(given) > 1 or not all(0 < len(text) <= MAX_PATIENT_CHARACTERS for text in given):
            shown = f"({' and '.join(str(len(text)) for text in given[:3])} characters)"
            raise invalid(name, shown, f"one id of 1 to {MAX_PATIENT_CHARACTERS} characters")
    if patient is not None:
        patient = await resolve_patient(context_of(connection).store, patient, beds, stay)
    return None if patient is None and stay is None else Whose(stay=stay, patient=patient)


async def find_stays(store: Store, bed: str | None, whose: Whose | None) -> list[StayInfo]:
    """All the stays that match, oldest first."""
    patient, stay = (whose.patient, whose.stay) if whose else (None, None)
    if stay is not None and patient is None:
        found = await store.stay(stay)
        return [found] if found and bed in (None, found.bed) else []
    stays, cursor = [], None
    while True:
        page = await store.stays(bed, patient, cursor=cursor)
        stays += [each for each in page.items if stay in (None, each.stay)]
        if not (cursor := page.next):
            return sorted(stays, key=lambda each: each.start_s)


async def _whose(
    connection: HTTPConnection, patient: Patient = None, stay: StayId = None
) -> Whose | None:
    bed = connection.path_params.get("bed")
    return await choose(connection, patient, stay, [bed] if bed else [])


async def _verdicts(
    verdict: Annotated[
        list[Verdict], Query(default_factory=list, description="Only these. Repeat it for several.")
    ],
) -> frozenset[Verdict] | None:
    return frozenset(verdict) or None


WhoseDep = Annotated[Whose | None, Depends(_whose)]
Verdicts = Annotated[frozenset[Verdict] | None, Depends(_verdicts)]
