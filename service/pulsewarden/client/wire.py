"""Converts Python values to the API's JSON, and the API's refusals to errors."""

import math
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any
from urllib.parse import quote

import httpx
import msgspec
import numpy as np

from pulsewarden import rfc3339
from pulsewarden.client.retries import ServiceError
from pulsewarden.signals import BedEvent, BedInput, Packet

Json = dict[str, Any]
Time = datetime | str

_BATCH_SAMPLES, _BATCH_PACKETS = 32_000, 200  # under 1 MB of JSON
_BATCH_READINGS = 1000


def to_us(moment: Time) -> int:
    """Microseconds since 1970 UTC."""
    try:
        return rfc3339.parse_us(moment) if isinstance(moment, str) else rfc3339.to_us(moment)
    except (AttributeError, ValueError) as error:
        raise ServiceError(
            f"{moment!r} is not a time with a zone, such as 2026-01-01T08:00:00Z"
        ) from error


def to_text(time_us: int) -> str:
    return rfc3339.format_us(time_us)


def span_query(start: Time | None, end: Time | None, **others: Any) -> Json:
    bounds = {"from": start, "to": end}
    return {name: to_text(to_us(at)) for name, at in bounds.items() if at is not None} | others


def with_times(fields: Mapping[str, Any]) -> Json:
    """A copy with each `datetime` as text. Raises for one that has no zone."""
    return {
        name: to_text(to_us(value)) if isinstance(value, datetime) else value
        for name, value in fields.items()
    }


def bed_path(bed: str) -> str:
    return f"/v1/beds/{_segment(bed)}"


def stay_path(stay: str) -> str:
    return f"/v1/stays/{_segment(stay)}"


def _segment(name: str) -> str:
    return quote(name, safe="").replace(".", "%2E")


def next_cursor(bundle: Json) -> str | None:
    """The cursor in a Bundle's `next` link.

    The link itself is not followed, so the key goes only to the address that the user gave.
    """
    links = (link["url"] for link in bundle["link"] if link["relation"] == "next")
    return next((httpx.URL(url).params["cursor"] for url in links), None)


def batches(packets: Iterable[BedInput]) -> Iterator[list[BedInput]]:
    """Split packets into requests. An alarm ends its batch, so it keeps its place in the order."""
    batch, samples = [], 0
    for packet in packets:
        batch.append(packet)
        samples += len(packet.samples) if isinstance(packet, Packet) else 0
        if (
            isinstance(packet, BedEvent)
            or samples >= _BATCH_SAMPLES
            or len(batch) >= _BATCH_PACKETS
        ):
            yield batch
            batch, samples = [], 0
    if batch:
        yield batch


def to_json(packet: Packet) -> Json:
    fields = {"bed": packet.bed, "channel": packet.channel, "start": to_text(packet.start_us)}
    if packet.patient is not None:
        fields["patient"] = packet.patient
    return {**fields, "fs": packet.fs, "samples": packet.samples.tolist()}  # NaN becomes null


def to_reading(packet: Packet) -> Json:
    values = {packet.channel: packet.samples[0]}
    return {"time": to_text(packet.start_us), "values": values, "patient": packet.patient}


def to_alarm(alarm: BedEvent) -> Json:
    details = {name: _number(value) for name, value in alarm.details.items()}
    return {"time": to_text(alarm.start_us), **details, "patient": alarm.patient}


def reading_batches(readings: Iterable[Mapping[str, Any]]) -> Iterator[list[Json]]:
    batch, count = [], 0
    for reading in readings:
        fields = with_times(reading)
        if isinstance(values := fields.get("values"), Mapping):
            fields["values"] = {name: _number(value) for name, value in values.items()}
            count += len(values)
        batch.append(fields)
        if max(count, len(batch)) >= _BATCH_READINGS:
            yield batch
            batch, count = [], 0
    if batch:
        yield batch


def _number(value: object) -> object:
    """A value for JSON. NaN is encoded as null, which means no value.

    An infinity would become null too. It is sent as text instead, so that the service refuses it.
    """
    number = value.item() if isinstance(value, np.generic) else value
    return str(number) if number in (math.inf, -math.inf) else number


def first_refusal(answer: Json) -> ServiceError | None:
    for item in answer["items"]:
        if item["status"] != httpx.codes.ACCEPTED:
            return ServiceError(f"a packet was refused: {item['detail']}", item["status"])
    return None


def to_error(status: int, body: bytes) -> ServiceError:
    try:
        detail = msgspec.json.decode(body, type=Json)["detail"]
    except (msgspec.DecodeError, KeyError):
        detail = httpx.codes.get_reason_phrase(status)
    return ServiceError(f"the service answered {status}: {detail}", status)
