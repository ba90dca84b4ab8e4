"""The service's routes as methods."""

import math
import ssl
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, Self
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike

from pulsewarden.alarm_events import alarm_event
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
    to_alarm,
    to_json,
    to_reading,
    to_text,
    to_us,
    with_times,
)
from pulsewarden.engine import cut_packets
from pulsewarden.signals import PLETH, BedEvent, BedInput

__all__ = ["DEFAULT_URL", "Client"]

_WAVEFORM_US = 600_000_000
"""The most that the service gives in one answer."""


class Client:
    """A connection to a running service, with a method for each route.

    Args:
        url: The service's address.
        key: An access key from `pulsewarden keys add`, if the service has any keys.
        retry_s: For how long a request is repeated after a passing failure, such as a restart.
            Repeating is safe, because the service ignores a packet that it already has.
        tls: A context that trusts a private certificate authority.

    >>> import pulsewarden
    >>> with pulsewarden.Client(url) as client:
    ...     client.bed("picu-3")["channels"]
    ['pleth']

    Answers are the service's own JSON, as dictionaries, with all pages fetched. A refusal raises
    `ServiceError`. A time is RFC 3339 text or a `datetime`, and must have a zone.

    The methods that read share these filters:

        start, end: Only what overlaps the span [start, end).
        patient: Only this patient's data. Give the id as it was sent.
        stay: Only this stay's data. `stays` lists the ids.
        verdict: Only items with this verdict, or with one of several.
        typical: True for only the pulses that are fit to measure from, False for the others.
        channel: Only the readings of this channel, or of one of several.
        trusted: True for only the readings that a waveform bears out, False for those not clean.

    In the examples, `samples` is a minute of pleth at 125 Hz. The beds "picu-3" to "picu-6" have
    been sent those samples from 2025-01-01T08:00:00Z. The patient in "picu-3" is "a41f".
    "picu-4" also has an SpO2 of 88 at 08:00:20, and one of 96 five seconds later.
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
        """Close the connections. Leaving a `with` block does this too.

        >>> client.close()
        """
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
        """Store a signal of any length. Returns once all of it is on the service's disk.

        Args:
            bed: The bed's name. A bed is created by its first packet.
            samples: Shape (n,), in any scale. NaN is a missing sample.
            fs: The sample rate in Hz.
            start: The time of the first sample.
            channel: What the samples are, such as "pleth" or "ecg_ii".
            patient: An opaque id. A new id begins a new stay.

        >>> client.send("picu-7", samples, 125, "2025-01-01T08:00:00Z", patient="77c0")
        """
        row = np.asarray(samples, dtype=np.float64)
        if row.ndim != 1 or not 0 < fs < np.inf:
            raise ServiceError(f"cannot send samples of shape {row.shape} at {fs} Hz")
        self.send_packets(
            cut_packets(bed, row, float(fs), to_us(start), channel=channel, patient=patient)
        )

    def send_packets(self, packets: Iterable[BedInput]) -> None:
        """Store `packets` of any beds, many to a request.

        Some of them may be readings, or alarms from `pulsewarden.alarm_events.alarm_event`.

        >>> from pulsewarden.signals import Packet
        >>> start_us = 1_735_718_400_000_000  # since 1970 UTC
        >>> client.send_packets(Packet(bed, start_us, 125, samples[:625]) for bed in ("a", "b"))
        """
        for batch in batches(packets):
            waves: list[Json] = []
            readings: dict[str, list[Json]] = {}
            alarms = []
            for packet in batch:
                if isinstance(packet, BedEvent):
                    alarms.append(packet)
                elif packet.is_reading:
                    readings.setdefault(packet.bed, []).append(to_reading(packet))
                else:
                    waves.append(to_json(packet))
            if waves:
                self._store("/v1/packets", waves)
            for bed, own in readings.items():
                self.send_readings(bed, own)
            for alarm in alarms:
                self._session.json("POST", f"{bed_path(alarm.bed)}/alarms", to_alarm(alarm))

    def send_readings(
        self, bed: str, readings: Mapping[str, Any] | Iterable[Mapping[str, Any]]
    ) -> None:
        """Store a monitor's numbers. They go about 1,000 to a request, and stop at the first error.

        Args:
            bed: The bed's name.
            readings: One or many mappings of `time`, `values` by channel and, if known, `patient`.

        >>> client.send_readings("nicu-1", {"time": "2025-01-01T08:00:00Z", "values": {"spo2": 97}})
        """
        for batch in reading_batches([readings] if isinstance(readings, Mapping) else readings):
            self._store(f"{bed_path(bed)}/readings", batch)

    def send_alarm(
        self,
        bed: str,
        time: Time,
        type: str,
        *,
        channel: str | None = None,
        limit: float | None = None,
        id: str | None = None,
        patient: str | None = None,
    ) -> None:
        """Store a monitor's alarm. Its finding then becomes an item of the kind "alarms".

        Args:
            bed: The bed's name.
            time: When the alarm began, by the clock of the bed's signal.
            type: "asystole", "bradycardia", "tachycardia", "ventricular_tachycardia",
                "ventricular_fibrillation", "low", "high" or "other".
            channel: The number that crossed a limit, such as "spo2".
            limit: That limit.
            id: The sender's name for the alarm. An update with the same id is no second alarm.
            patient: An opaque id, as on packets.

        >>> client.send_alarm("picu-3", "2025-01-01T08:00:50Z", "low", channel="spo2", limit=88)
        """
        alarm = alarm_event(
            bed, to_us(time), type, channel=channel, limit=limit, alarm_id=id, patient=patient
        )
        self.send_packets([alarm])

    def send_fhir(self, resource: Json, bed: str | None = None) -> Json:
        """Store FHIR Observations, and return the service's answer.

        Args:
            resource: An Observation or a Bundle. Look in the answer for entries that were refused.
            bed: The bed's name. Without it, each Observation's Location or device names its bed.

        >>> spo2 = {
        ...     "resourceType": "Observation",
        ...     "code": {"coding": [{"system": "http://loinc.org", "code": "59408-5"}]},
        ...     "effectiveDateTime": "2025-01-01T08:00:00Z",
        ...     "valueQuantity": {"value": 97, "code": "%"},
        ... }
        >>> client.send_fhir(spo2, "nicu-2")["issue"][0]["diagnostics"]
        'Stored.'
        """
        path = "/v1" if bed is None else bed_path(bed)
        return self._session.json("POST", f"{path}/fhir", resource)

    def beds(self, *, patient: str | None = None, stay: str | None = None) -> list[Json]:
        """The state of every bed, or only of those whose newest stay matches `patient` or `stay`.

        >>> [bed["bed"] for bed in client.beds(patient="a41f")]
        ['picu-3']
        """
        return list(self._session.pages("/v1/beds", {"patient": patient, "stay": stay}))

    def bed(self, bed: str, *, patient: str | None = None, stay: str | None = None) -> Json:
        """The state of `bed`. Given `patient` or `stay`, it raises unless the newest stay matches.

        >>> client.bed("picu-3", patient="a41f")["channels"]
        ['pleth']
        """
        return self._session.json("GET", bed_path(bed), query={"patient": patient, "stay": stay})

    def stays(self, bed: str | None = None, *, patient: str | None = None) -> list[Json]:
        """All stays, or only those of `bed` or `patient`. A stay is one patient's time in one bed.

        >>> [(stay["bed"], stay["start"]) for stay in client.stays(patient="a41f")]
        [('picu-3', '2025-01-01T08:00:00.000Z')]
        """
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
        channel: str | Sequence[str] = (),
        trusted: bool | None = None,
    ) -> Iterator[Json]:
        """The stored items of one `kind` for `bed`, oldest first. Pages are fetched as needed.

        `start`, `end`, `patient`, `stay`, `verdict`, `typical`, `channel` and `trusted` are the
        filters of `Client`.

        >>> pulse = next(client.items("picu-3", start="2025-01-01T08:00:10Z"))
        >>> pulse["verdict"], pulse["typical"]
        ('clean', True)
        """
        query = span_query(start, end, patient=patient, stay=stay, verdict=verdict)
        query |= {"typical": typical, "channel": channel, "trusted": trusted}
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
        channel: str | Sequence[str] = (),
        trusted: bool | None = None,
    ) -> Iterator[Json]:
        """Like `items`, but each item of this `bed` and `kind` is a FHIR Observation.

        `start`, `end`, `patient`, `stay`, `verdict`, `typical`, `channel` and `trusted` are the
        filters of `Client`.

        >>> next(client.observations("picu-3"))["valueCodeableConcept"]["coding"][0]["code"]
        'clean'
        """
        query = span_query(start, end, kind=kind, patient=patient, stay=stay, verdict=verdict)
        query |= {"typical": typical, "channel": channel, "trusted": trusted}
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
        """Stored samples, as a list of stretches. Each has `start`, `end`, `fs` and `samples`.

        Args:
            bed: The bed's name.
            channel: The channel's name.
            start: The start of a span of any length. Without it, the open stay's last 30 s.
            end: The end of the span. Without it, the span ends with the newest sample.
            patient: Only this patient's samples.
            stay: Only this stay's samples.
            mask: With True, samples that are not judged clean are None. With "typical", so are
                the samples of clean pulses that are not typical.

        >>> span = {"start": "2025-01-01T08:00:10Z", "end": "2025-01-01T08:00:12Z"}
        >>> sum(len(stretch["samples"]) for stretch in client.waveform("picu-3", mask=True, **span))
        250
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
        """Like `waveform`, but fetches ten minutes at a time, so that memory stays small.

        `bed`, `channel`, `start`, `end`, `patient`, `stay` and `mask` are as for `waveform`.

        >>> next(client.iter_waveform("picu-3", start="2025-01-01T00:00:00Z"))["start"]
        '2025-01-01T08:00:00.000Z'
        """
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
        kind: str = "pulses",
    ) -> list[Json]:
        """The share of each verdict in the pleth of `bed`, and its pulse rate.

        With the `kind` "arterial", they are of the arterial line instead.

        There is one item for every `step_s` seconds, or else one for the whole span. `start`,
        `end`, `patient` and `stay` are the filters of `Client`. The default span is the last 10 s.

        >>> span = {"start": "2025-01-01T08:00:10Z", "end": "2025-01-01T08:00:30Z"}
        >>> [step["clean_share"] for step in client.quality("picu-3", step_s=10, **span)]
        [1.0, 1.0]
        """
        query = span_query(start, end, step_s=step_s, patient=patient, stay=stay, kind=kind)
        return list(self._session.pages(f"{bed_path(bed)}/quality", query))

    def ward_quality(
        self,
        prefix: str = "",
        *,
        start: Time | None = None,
        end: Time | None = None,
        patient: str | None = None,
        stay: str | None = None,
        kind: str = "pulses",
    ) -> list[Json]:
        """Like `quality` of this `kind`, with one item a bed whose name begins with `prefix`.

        `start`, `end`, `patient` and `stay` are the filters of `Client`.

        >>> [item["bed"] for item in client.ward_quality("picu-", patient="a41f")]
        ['picu-3']
        """
        query = span_query(start, end, prefix=prefix, patient=patient, stay=stay, kind=kind)
        return list(self._session.pages("/v1/quality", query))

    def trends_summary(
        self,
        bed: str,
        channel: str,
        *,
        start: Time | None = None,
        end: Time | None = None,
        step_s: float | None = None,
        below: float | None = None,
        above: float | None = None,
        patient: str | None = None,
        stay: str | None = None,
    ) -> list[Json]:
        """How long a channel's readings could be trusted, and what the trusted ones were.

        Args:
            bed: The bed's name.
            channel: The readings' channel, such as "spo2".
            step_s: Give one item for every so many seconds. Without it, one for the whole span.
            below: `below_s` counts the seconds of trusted readings under this value.
            above: `above_s` counts those over this value.

        `start`, `end`, `patient` and `stay` are the filters of `Client`. The default span is the
        open stay so far. A reading lasts until the next, for at most 60 s.

        >>> span = {"start": "2025-01-01T08:00:20Z", "end": "2025-01-01T08:00:40Z"}
        >>> (spo2,) = client.trends_summary("picu-4", "spo2", below=90, **span)
        >>> spo2["trusted_s"], spo2["below_s"], spo2["min"]
        (20.0, 5.0, 88.0)
        """
        query = span_query(start, end, channel=channel, step_s=step_s, patient=patient, stay=stay)
        query |= {"below": below, "above": above}
        return list(self._session.pages(f"{bed_path(bed)}/trends/summary", query))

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
        channel: str | Sequence[str] = (),
        trusted: bool | None = None,
        backfill: bool = False,
    ) -> Stream:
        """Follow new items as they are published. The stream is live once this returns.

        Args:
            bed: One bed or several. Without any, all beds.
            kind: One kind of verdict or several.
            cursor: The `cursor` of an earlier stream, to go on from there and not from now.
            backfill: Whether to include items of signal that came late, which replace `no_data`.

        `patient`, `stay`, `verdict`, `typical`, `channel` and `trusted` are the filters of
        `Client`.

        >>> with client.stream("picu-8") as stream:
        ...     client.send("picu-8", samples, 125, "2025-01-01T08:00:00Z")
        ...     message = next(stream)
        >>> message["bed"], message["kind"], message["items"][0]["start"]
        ('picu-8', 'pulses', '2025-01-01T08:00:00.000Z')
        """
        query = {"bed": bed, "kind": kind, "heartbeat": HEARTBEAT_S, "backfill": backfill or None}
        query |= {"patient": patient, "stay": stay, "verdict": verdict}
        query |= {"typical": typical, "channel": channel, "trusted": trusted}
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
        """People's labels of the pleth of `bed`, oldest first.

        `author` selects one person's labels. With `withdrawn`, the withdrawn ones are listed
        instead. `start`, `end`, `patient` and `stay` are the filters of `Client`.

        >>> span = "2025-01-01T08:00:01Z", "2025-01-01T08:00:04Z"
        >>> _ = client.add_label("picu-3", *span, "clean", author="ana")
        >>> [label["label"] for label in client.labels("picu-3", author="ana")]
        ['clean']
        """
        query = span_query(
            start, end, patient=patient, stay=stay, author=author, withdrawn=withdrawn
        )
        return list(self._session.pages(f"{bed_path(bed)}/labels", query))

    def add_label(
        self,
        bed: str,
        start: Time,
        end: Time,
        label: str,
        *,
        author: str | None = None,
        typical: bool | None = None,
        lead: str | None = None,
    ) -> Json:
        """Label the pleth of `bed` from `start` to `end`, and return the stored label.

        `label` is "clean" or "artifact". Give an `author` only if the service has no keys. With
        keys, the author is the key's name. A false `typical` on a clean label says that the beats
        are real, but not typical. `lead` is the ECG lead to keep with the label.

        >>> span = "2025-01-01T08:00:01Z", "2025-01-01T08:00:04Z"
        >>> client.add_label("picu-3", *span, "artifact", author="ben")["author"]
        'ben'
        """
        body = with_times({"start": start, "end": end, "label": label, "author": author})
        body |= _given(typical=typical, lead=lead)
        return self._session.json("POST", f"{bed_path(bed)}/labels", body)

    def edit_labels(
        self,
        bed: str,
        *,
        add: Iterable[Mapping[str, Any]] = (),
        withdraw: Sequence[str] = (),
        restore: Sequence[str] = (),
        author: str | None = None,
        lead: str | None = None,
    ) -> list[Json]:
        """Change your own labels of `bed`, all or none. Returns those added and restored.

        Args:
            add: New labels, each a mapping of `start`, `end`, `label` and perhaps `typical`.
            withdraw: The ids of labels to withdraw. They are kept, and can be restored.
            restore: The ids of withdrawn labels to restore.
            author: As for `add_label`.
            lead: As for `add_label`.

        >>> new = {"start": "2025-01-01T08:00:01Z", "end": "2025-01-01T08:00:04Z", "label": "clean"}
        >>> (label,) = client.edit_labels("picu-3", add=[new], author="cleo")
        >>> client.edit_labels("picu-3", withdraw=[label["id"]], author="cleo")
        []
        """
        body = {"add": list(map(with_times, add)), "withdraw": withdraw, "restore": restore}
        body |= _given(author=author, lead=lead)
        answer = self._session.json("PATCH", f"{bed_path(bed)}/labels", body)
        return list(answer["items"])

    def label_queue(self, limit: int = 20, *, author: str | None = None) -> list[Json]:
        """Up to `limit` windows that are most worth labelling, the most useful first.

        Windows that `author`, or the holder of the key, has begun to label are left out.

        >>> [window["end"] > window["start"] for window in client.label_queue(1)]
        [True]
        """
        query = {"limit": limit, "author": author}
        return list(self._session.json("GET", "/v1/labels/queue", query=query)["items"])

    def set_inverted(self, bed: str, invert: bool) -> Json:
        """Set whether to `invert` the pleth of `bed` from its next packet on. Returns its state.

        >>> client.set_inverted("picu-3", False)["invert"]
        False
        """
        return self._session.json("PATCH", bed_path(bed), {"invert": invert})

    def end_stay(self, stay: str) -> Json:
        """End `stay` because its patient has left, and return it. Its history is kept.

        >>> client.end_stay(client.bed("picu-4")["stay"])["end"]
        '2025-01-01T08:01:00.000Z'
        """
        return self._session.json("POST", f"{stay_path(stay)}/end")

    def erase_stay(self, stay: str) -> None:
        """Delete the samples, verdicts and labels of `stay` for good.

        >>> client.erase_stay(client.bed("picu-5")["stay"])
        >>> client.stays("picu-5")
        []
        """
        self._session.request("DELETE", stay_path(stay))

    def discharge(self, bed: str) -> None:
        """Delete `bed` with the samples and verdicts of all its stays. Its labels are kept.

        >>> client.discharge("picu-6")
        >>> "picu-6" in [bed["bed"] for bed in client.beds()]
        False
        """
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
        """Record an export in the audit trail, and list the stays that it covers.

        Give exactly one of `bed`, `stay` and `patient`. `start` and `end` limit the span. The
        command `pulsewarden export` calls this, and then writes the files.

        >>> [(stay["bed"], stay["channels"]) for stay in client.begin_export(patient="a41f")]
        [('picu-3', ['pleth'])]
        """
        body = span_query(start, end, bed=bed, stay=stay, patient=patient)
        return list(self._session.json("POST", "/v1/exports", body)["items"])

    def senders(self) -> list[Json]:
        """What each sender has sent, and what became of it.

        >>> sorted(client.senders()[0])
        ['beds', 'codes', 'counts', 'last_heard', 'sender']
        """
        return list(self._session.pages("/v1/senders", {}))

    def access(self) -> Json:
        """The name and roles of this client's key. A service without keys grants every role.

        >>> client.access()
        {'name': None, 'roles': ['ingest', 'read', 'label', 'admin']}
        """
        return self._session.json("GET", "/v1/access")

    def health(self) -> Json:
        """Check that the API's process is alive, whatever the state of its store.

        >>> client.health()
        {'status': 'ok'}
        """
        return self._session.json("GET", "/healthz")

    def readiness(self) -> Json:
        """Check that the service can take packets. If it cannot, this waits for up to `retry_s`.

        >>> client.readiness()["status"]
        'ready'
        """
        return self._session.json("GET", "/readyz")

    def metrics(self) -> str:
        """The service's metrics, in Prometheus's text format.

        >>> "pulsewarden_store_up 1.0" in client.metrics()
        True
        """
        return self._session.request("GET", "/metrics").decode()

    def _store(self, path: str, batch: list[Json]) -> None:
        backoff = Backoff(self._retry_s)
        while refusal := first_refusal(self._session.json("POST", path, batch)):
            backoff.wait_or_raise(refusal)


def _given(**fields: object) -> Json:
    """The fields that are not None, so that an older service is sent none that it does not know."""
    return {name: value for name, value in fields.items() if value is not None}
