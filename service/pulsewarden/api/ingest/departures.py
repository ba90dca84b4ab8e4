"""Ends the stays of a patient whom the hospital's system has discharged or moved."""

from typing import NamedTuple

from pulsewarden.gateways.adt import Departure
from pulsewarden.gateways.patient_ids import PatientId
from pulsewarden.patients import filed_as
from pulsewarden.store import StayInfo, Store
from pulsewarden.store.admin.audit import Actor, Audit
from pulsewarden.store.admin.names import NameRegistry


class Departed(NamedTuple):
    """What came of a discharge or a transfer."""

    ended: list[StayInfo]
    has_namesake: bool
    """Whether an open stay has the patient's id, but from another assigning authority."""


async def end_stays(store: Store, departure: Departure, actor: Actor) -> Departed:
    """End the stays that the patient has left. Raises `Unavailable`.

    The hospital's system and the monitors may spell one authority in two ways. So the same id
    from another authority is the same patient if the message also names that patient's bed.
    """
    names = NameRegistry(store.connection, store.limits)
    open_stays, has_namesake = {}, False
    for sent in departure.ids:
        for patient, is_certain in (await _stored_ids(names, sent)).items():
            for stay in (await store.stays(None, patient)).items:
                if stay.end_s is None and (is_certain or departure.is_from(stay.bed)):
                    open_stays[stay.bed] = stay
                elif stay.end_s is None:
                    has_namesake = True
    beds = departure.beds_left({bed: stay.start_s * 1e6 for bed, stay in open_stays.items()})
    left = [open_stays[bed] for bed in beds]
    for stay in left:
        details = {"stay": stay.stay, "bed": stay.bed, "cause": f"ADT^{departure.trigger}"}
        async with Audit(store.connection).recording("stay ended", actor, **details):
            await store.end_stay(stay.stay)
    return Departed(left, has_namesake)


async def _stored_ids(names: NameRegistry, sent: PatientId) -> dict[str, bool]:
    """The ids that the patient may be stored under, each with whether that is certain."""
    if (value := sent.value) is None:
        return {}
    claims = tuple(claim for claim in await names.claims(value) if claim.protocol == "hl7")
    if not claims or (len(claims) == 1 and not sent.authority):
        return {value: True}
    if sent.authority and (own := filed_as(value, claims, sent.authority)):
        return {own: True}
    return {each: False for claim in claims if (each := filed_as(value, claims, claim))}
