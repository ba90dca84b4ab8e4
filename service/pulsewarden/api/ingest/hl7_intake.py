"""Carries out what one HL7 message says: it stores values or an alarm, or it ends a stay."""

from msgspec.structs import replace

from pulsewarden.api.ingest.erased import Answer
from pulsewarden.api.ingest.intake import Intake, to_problem
from pulsewarden.gateways.adt import read_departure
from pulsewarden.gateways.hl7 import Message
from pulsewarden.gateways.local_times import LocalTimes
from pulsewarden.gateways.measurements import AlarmReport, Finding, Measurement, Skipped
from pulsewarden.gateways.origins import beds_in, sender_of
from pulsewarden.gateways.oru import holds_values, read_message
from pulsewarden.gateways.waves import BadMessage
from pulsewarden.patients import NOBODY
from pulsewarden.settings import Settings

_VIA = "mllp"


async def receive(
    intake: Intake, message: Message, times: LocalTimes, settings: Settings, client: str
) -> list[Answer]:
    """Act on a message, and return an answer for each value or alarm that it stores or refuses.

    Raises `BadMessage` if the whole message is faulty, and a 503 `Problem` if it should be resent.

    Args:
        intake: The way into the store.
        message: The message.
        times: The reader of this connection's times.
        settings: They hold a hospital's own codes, and say what an empty PID-3 means.
        client: The sender's address, for the audit trail.
    """
    sender = sender_of(message.header)
    if message.header.text(9) == "ADT":
        if isinstance(departure := read_departure(message, times), Skipped):
            intake.skip([departure], _VIA, sender)
        else:
            await intake.end_stays(departure, _VIA, sender, client)
        return []

    findings = read_message(message, times, settings.channel_codes)
    if settings.hl7_empty_id == "nobody":
        findings = list(map(_nobodys_if_unnamed, findings))
    reports = [each for each in findings if isinstance(each, AlarmReport)]
    rows = [
        to_problem(each) if isinstance(each, BadMessage) else each
        for each in findings
        if isinstance(each, Measurement | BadMessage)
    ]
    senders = [each.packet.sender for each in rows if isinstance(each, Measurement)]
    sender = next(iter(senders or [each.event.sender for each in reports]), None) or sender
    if not senders and holds_values(message):
        intake.note_beds(sender, beds_in(message))
    answers = await intake.submit_alarms(reports, _VIA, sender) if reports else []
    answers += await intake.submit_measurements(rows, _VIA, sender)
    intake.skip([each for each in findings if isinstance(each, Skipped)], _VIA, sender)
    return answers


def _nobodys_if_unnamed(finding: Finding) -> Finding:
    if isinstance(finding, Measurement) and finding.packet.patient is None:
        return replace(finding, packet=replace(finding.packet, patient=NOBODY))
    if isinstance(finding, AlarmReport) and finding.event.patient is None:
        return replace(finding, event=replace(finding.event, patient=NOBODY))
    return finding
