"""Ends the stays of a patient whom the hospital's system has discharged or moved."""

from pulsewarden.gateways.adt import Departure
from pulsewarden.gateways.patient_ids import PatientId
from pulsewarden.patients import filed_as
from pulsewarden.store import StayInfo, Store
from pulsewarden.store.admin.audit import Actor, Audit
from pulsewarden.store.admin.names import NameRegistry


async def end_stays(store: Store, departure: Departure, actor: Actor) -> list[StayInfo]:
    """End the stays that the patient has left, and return them. Raises `Unavailable`."""
    names = NameRegistry(store.connection, store.limits)
    patients = {await _stored_id(names, each) for each in departure.ids}
    open_stays = {
        stay.bed: stay
        for patient in filter(None, patients)
        for stay in (await store.stays(None, patient)).items
        if stay.end_s is None
    }
    beds = departure.beds_left({bed: stay.start_s * 1e6 for bed, stay in open_stays.items()})
    left = [open_stays[bed] for bed in beds]
    for stay in left:
        details = {"stay": stay.stay, "bed": stay.bed, "cause": f"ADT^{departure.trigger}"}
        async with Audit(store.connection).recording("stay ended", actor, **details):
            await store.end_stay(stay.stay)
    return left


async def _stored_id(names: NameRegistry, sent: PatientId) -> str | None:
    """The id that the patient is stored under. None if only another authority has used the id."""
    if sent.value is None:
        return None
    claims = [claim for claim in await names.claims(sent.value) if claim.protocol == "hl7"]
    if sent.authority and claims:
        return filed_as(sent.value, tuple(claims), sent.authority)
    return sent.value if len(claims) <= 1 else None
