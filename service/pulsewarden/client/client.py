"""The service's routes as methods."""

import math
import ssl
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, Self
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike

from pulsewarden.client.retries import Backoff, ServiceError
from pulsewarden.client.session import DEFAULT_URL, Session
from pulsewarden.client.stream import HEARTBEAT_S, Stream
from pulsewarden.client.wire import (
    Json,
    Time,
    batches,
    bed_path,
    first_refusal,
    next_cursor,
    reading_batches,
    span_query,
    stay_path,
    to_json,
    to_reading,
    to_text,
    to_us,
    with_times,
)
from pulsewarden.engine import cut_packets
from pulsewarden.signals import PLETH, Packet

__all__ = ["DEFAULT_URL", "Client"]

_WAVEFORM_US = 600_000_000
"""The most that the service gives in one answer."""


class Client:
    """Answers are the service's own JSON, as dictionaries.

    `patient` or `stay` keeps a read to that one's data, and `verdict` to one or several verdicts.
    `typical=True` keeps only the pulses that are fit to measure from.

    A request that fails for a passing reason, such as a restart, is repeated for up to `retry_s`.
    That is safe, since the service ignores a packet that it already has.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        key: str | None = None,
        *,
        retry_s: float = 60.0,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._session = Session(url, key, retry_s, tls)
        self._retry_s = retry_s

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._session.close()

    def send(
        self,
        bed: str,
        samples: ArrayLike,
        fs: float,
        start: Time,
        *,
        channel: str = PLETH,
        patient: str | None = None,
    ) -> None:
        """Store a signal of any length, whose first sample is at `start`. NaN is missing."""
        row = np.asarray(samples, dtype=np.float64)
        if row.ndim != 1 or not 0 < fs < np.inf:
            raise ServiceError(f"cannot send samples of shape {row.shape} at {fs} Hz")
        self.send_packets(
            cut_packets(bed, row, float(fs), to_us(start), channel=channel, patient=patient)
        )

    def send_packets(self, packets: Iterable[Packet]) -> None:
        """Store packets of any beds, many to a request. Some may be readings."""
        for batch in batches(packets):
            if waves := [to_json(packet) for packet in batch if not packet.is_reading]:
                self._store("/v1/packets", waves)
            readings: dict[str, list[Json]] = {}
            for packet in batch:
                if packet.is_reading:
                    readings.setdefault(packet.bed, []).append(to_reading(packet))
            for bed, own in readings.items():
                self.send_readings(bed, own)

    def send_readings(
        self, bed: str, readings: Mapping[str, Any] | Iterable[Mapping[str, Any]]
    ) -> None:
        """Store one or many of `{"time": ..., "values": {"spo2": 97}, "patient": ...}`."""
        for batch in reading_batches([readings] if isinstance(readings, Mapping) else readings):
            self._store(f"{bed_path(bed)}/readings", batch)

    def send_fhir(self, resource: Json, bed: str | None = None) -> Json:
        """Store an Observation or a Bundle. Look in the answer for entries that were refused."""
        path = "/v1" if bed is None else bed_path(bed)
        return self._session.json("POST", f"{path}/fhir", resource)

    def beds(self, *, patient: str | None = None, stay: str | None = None) -> list[Json]:
        return list(self._session.pages("/v1/beds", {"patient": patient, "stay": stay}))

    def bed(self, bed: str, *, patient: str | None = None, stay: str | None = None) -> Json:
        return self._session.json("GET", bed_path(bed), query={"patient": patient, "stay": stay})

    def stays(self, bed: str | None = None, *, patient: str | None = None) -> list[Json]:
        return list(self._session.pages("/v1/stays", {"bed": bed, "patient": patient}))

    def items(
        self,
        bed: str,
        kind: str = "pulses",
        *,
        start: Time | None = None,
        end: Time | None = None,
        patient: str | None = None,
        stay: str | None = None,
        verdict: str | Sequence[str] = (),
        typical: bool | None = None,
    ) -> Iterator[Json]:
        """The stored items that overlap [start, end), oldest first, fetched page by page."""
        query = span_query(start, end, patient=patient, stay=stay, verdict=verdict, typical=typical)
        return self._session.pages(f"{bed_path(bed)}/{quote(kind, safe='')}", query)

    def observations(
        self,
        bed: str,
        kind: str = "windows",
        *,
        start: Time | None = None,
        end: Time | None = None,
        patient: str | None = None,
        stay: str | None = None,
        verdict: str | Sequence[str] = (),
        typical: bool | None = None,
    ) -> Iterator[Json]:
        """`items` as FHIR Observations."""
        query = span_query(
            start, end, kind=kind, patient=patient, stay=stay, verdict=verdict, typical=typical
        )
        while True:
            bundle = self._session.json("GET", f"{bed_path(bed)}/fhir", query=query)
            yield from (entry["resource"] for entry in bundle.get("entry", ()))
            if not (cursor := next_cursor(bundle)):
                return
            query["cursor"] = cursor

    def waveform(
        self,
        bed: str,
        channel: str = PLETH,
        *,
        start: Time | None = None,
        end: Time | None = None,
        patient: str | None = None,
        stay: str | None = None,
        mask: bool | Literal["typical"] = False,
    ) -> list[Json]:
        """Stretches of samples, for a span of any length. Without `start`, its last 30 s.

        With `mask=True`, samples that are not judged clean are None. With `mask="typical"`, so are
        those of clean pulses that are not typical.
        """
        return list(
            self.iter_waveform(
                bed, channel, start=start, end=end, patient=patient, stay=stay, mask=mask
            )
        )

    def iter_waveform(
        self,
        bed: str,
        channel: str = PLETH,
        *,
        start: Time | None = None,
        end: Time | None = None,
        patient: str | None = None,
        stay: str | None = None,
        mask: bool | Literal["typical"] = False,
    ) -> Iterator[Json]:
        """`waveform`, fetched ten minutes at a time as it is used."""
        path = f"{bed_path(bed)}/waveform"
        query = {"channel": channel, "patient": patient, "stay": stay, "mask": mask or None}
        if start is None:
            yield from self._session.json("GET", path, query=span_query(None, end, **query))[
                "items"
            ]
            return
        from_us, end_us = to_us(start), math.inf if end is None else to_us(end)
        while True:
            until_us = int(min(from_us + _WAVEFORM_US, end_us))
            span = {"from": to_text(from_us), "to": to_text(until_us), "more": True}
            answer = self._session.json("GET", path, query=query | span)
            yield from answer.pop("items")
            if not (more := answer.get("more_from")) or until_us >= end_us:
                return
            from_us = int(min(max(until_us, to_us(more) - 1000), end_us))  # it is rounded

    def quality(
        self,
        bed: str,
        *,
        start: Time | None = None,
        end: Time | None = None,
        step_s: float | None = None,
        patient: str | None = None,
        stay: str | None = None,
    ) -> list[Json]:
        """The pleth's shares of each verdict, a step at a time. Without a span, the newest 10 s."""
        query = span_query(start, end, step_s=step_s, patient=patient, stay=stay)
        return list(self._session.pages(f"{bed_path(bed)}/quality", query))

    def ward_quality(
        self,
        prefix: str = "",
        *,
        start: Time | None = None,
        end: Time | None = None,
        patient: str | None = None,
        stay: str | None = None,
    ) -> list[Json]:
        """`quality` in one item for each bed whose name begins with `prefix`."""
        query = span_query(start, end, prefix=prefix, patient=patient, stay=stay)
        return list(self._session.pages("/v1/quality", query))

    def stream(
        self,
        bed: str | Sequence[str] = (),
        kind: str | Sequence[str] = "pulses",
        cursor: str | None = None,
        *,
        patient: str | None = None,
        stay: str | None = None,
        verdict: str | Sequence[str] = (),
        typical: bool | None = None,
        backfill: bool = False,
    ) -> Stream:
        """New items from `cursor`, or else from now: of all beds, unless some are named."""
        query = {"bed": bed, "kind": kind, "heartbeat": HEARTBEAT_S, "backfill": backfill or None}
        query |= {"patient": patient, "stay": stay, "verdict": verdict, "typical": typical}
        return Stream(
            lambda at: self._session.connect(query | {"cursor": at}), cursor, self._retry_s
        )

    def labels(
        self,
        bed: str,
        *,
        start: Time | None = None,
        end: Time | None = None,
        patient: str | None = None,
        stay: str | None = None,
        author: str | None = None,
        withdrawn: bool = False,
    ) -> list[Json]:
        query = span_query(
            start, end, patient=patient, stay=stay, author=author, withdrawn=withdrawn
        )
        return list(self._session.pages(f"{bed_path(bed)}/labels", query))

    def add_label(
        self, bed: str, start: Time, end: Time, label: str, *, author: str | None = None
    ) -> Json:
        body = with_times({"start": start, "end": end, "label": label, "author": author})
        return self._session.json("POST", f"{bed_path(bed)}/labels", body)

    def edit_labels(
        self,
        bed: str,
        *,
        add: Iterable[Mapping[str, Any]] = (),
        withdraw: Sequence[str] = (),
        restore: Sequence[str] = (),
        author: str | None = None,
    ) -> list[Json]:
        """All or none. `add` has a `start`, `end` and `label` each; the others are labels' ids."""
        body = {"add": list(map(with_times, add)), "withdraw": withdraw, "restore": restore}
        answer = self._session.json("PATCH", f"{bed_path(bed)}/labels", body | {"author": author})
        return list(answer["items"])

    def label_queue(self, limit: int = 20, *, author: str | None = None) -> list[Json]:
        query = {"limit": limit, "author": author}
        return list(self._session.json("GET", "/v1/labels/queue", query=query)["items"])

    def set_inverted(self, bed: str, invert: bool) -> Json:
        return self._session.json("PATCH", bed_path(bed), {"invert": invert})

    def end_stay(self, stay: str) -> Json:
        """The patient has left. The history is kept."""
        return self._session.json("POST", f"{stay_path(stay)}/end")

    def erase_stay(self, stay: str) -> None:
        self._session.request("DELETE", stay_path(stay))

    def discharge(self, bed: str) -> None:
        """Erase all the bed's stays."""
        self._session.request("DELETE", bed_path(bed))

    def begin_export(
        self,
        *,
        bed: str | None = None,
        stay: str | None = None,
        patient: str | None = None,
        start: Time | None = None,
        end: Time | None = None,
    ) -> list[Json]:
        """Note an export in the audit trail, and list its stays. `pulsewarden export` does all."""
        body = span_query(start, end, bed=bed, stay=stay, patient=patient)
        return list(self._session.json("POST", "/v1/exports", body)["items"])

    def senders(self) -> list[Json]:
        """What each sender sent, and what became of it."""
        return list(self._session.pages("/v1/senders", {}))

    def access(self) -> Json:
        return self._session.json("GET", "/v1/access")

    def health(self) -> Json:
        return self._session.json("GET", "/healthz")

    def readiness(self) -> Json:
        """Like any request, it waits up to `retry_s` for a service that is not ready."""
        return self._session.json("GET", "/readyz")

    def metrics(self) -> str:
        return self._session.request("GET", "/metrics").decode()

    def _store(self, path: str, batch: list[Json]) -> None:
        backoff = Backoff(self._retry_s)
        while refusal := first_refusal(self._session.json("POST", path, batch)):
            backoff.wait_or_raise(refusal)
