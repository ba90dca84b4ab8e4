"""Finds the patient whom `patient` means, where several assigning authorities use that id."""

from collections.abc import Collection

from pulsewarden import patients
from pulsewarden.api.payloads.problems import invalid
from pulsewarden.store import Store
from pulsewarden.store.admin.names import NameRegistry


async def resolve_patient(
    store: Store, patient: str, beds: Collection[str] = (), stay: str | None = None
) -> str:
    """The id that the patient is stored under.

    Raises a 409 `Problem` if two patients with this id match `beds` and `stay`.
    """
    if patient == patients.NOBODY:
        raise invalid("patient", patient, "an id. HL7's null stands for no patient")
    names = NameRegistry(store.connection, store.limits)
    claims = await names.claims(patient)
    meant = [patient, *(patients.filed_as(patient, claims, each) for each in claims)]
    for bare, authority in patients.qualified(patient):
        meant.insert(0, patients.filed_as(bare, await names.claims(bare), authority))
    candidates = list(dict.fromkeys(filter(None, meant)))
    if len(candidates) == 1:
        return candidates[0]

    found = [each for each in candidates if await _has_stay(store, each, beds, stay)]
    if len(found) > 1:
        accepted = (
            "the id with its assigning authority, since several use it: ID^^^AUTHORITY as in "
            "HL7's PID-3, or SYSTEM|ID as in FHIR"
        )
        raise invalid("patient", f"({len(patient)} characters)", accepted, status=409)
    return (found or candidates)[0]


async def _has_stay(store: Store, patient: str, beds: Collection[str], stay: str | None) -> bool:
    return any(
        (not beds or each.bed in beds) and stay in (None, each.stay)
        for each in (await store.stays(None, patient)).items
    )
