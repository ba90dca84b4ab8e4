"""Readings by every way in and out of a real service."""

import numpy as np
import pytest
from fhir.resources.R4B.observation import Observation
from hl7.client import MLLPClient

from pulsewarden import Client
from pulsewarden.simulator import simulate
from tests.api.test_mllp import mllp_port
from tests.api.traffic import at, fault_of, path
from tests.gateways.messages import bundle, numeric, oru, quantity
from tests.support.service import Service

PLETH = simulate(120, 120, motion=[(50, 70)]).samples
DIPS = [(40, 82), (66, 82)]
"""The same dip over a clean pleth, and in motion."""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("readings"), "--mllp-port", 0) as running:
        yield running


@pytest.fixture
def client(service):
    with Client(service.url) as opened:
        yield opened


def by_json(service, client, bed):
    client.send_readings(bed, [{"time": at(s), "values": {"spo2": np.int16(v)}} for s, v in DIPS])


def by_hl7(service, client, bed):
    with MLLPClient("127.0.0.1", mllp_port(service)) as line:
        for second, value in DIPS:
            assert b"MSA|AA|" in line.send_message(oru([numeric(value)], second, bed))


def by_fhir(service, client, bed):
    client.send_fhir(bundle(*(quantity(value, second) for second, value in DIPS)), bed)


@pytest.mark.parametrize("send", [by_json, by_hl7, by_fhir])
def test_a_reading_is_judged_once_by_its_pleth(service, client, bed, send):
    with client.stream(bed, "trends") as stream:
        client.send(bed, PLETH[: 40 * 128], 128, at(0), patient="p-123")
        for _ in range(2):
            send(service, client, bed)
        client.send(bed, PLETH[40 * 128 :], 128, at(40), patient="p-123")
        streamed = []
        while len(streamed) < len(DIPS):
            streamed += next(stream)["items"]
    assert [(i["start"], i["value"], i["verdict"], i["reason"], i["basis"]) for i in streamed] == [
        (at(40), 82, "clean", None, "pleth"),
        (at(66), 82, "artifact", "poor_signal", "pleth"),
    ]
    assert list(client.items(bed, "trends", patient="p-123")) == streamed
    _, dip = map(Observation.model_validate, client.observations(bed, "trends"))
    parts = {part.code.coding[0].code: part for part in dip.component}
    assert (parts["value"].valueQuantity.code, parts["reason"].valueString) == ("%", "poor_signal")


@pytest.mark.parametrize(
    ("bad", "field"),
    [
        ('{"time": "2020-01-01T08:00:00", "values": {"spo2": 97}}', "time"),
        ('{"time": "2199-01-01T08:00:00Z", "values": {"spo2": 97}}', "time"),
        ('{"time": "T", "values": {}}', "values"),
        ('{"time": "T", "values": {"spo2": 127}}', "values.spo2"),
        ('{"time": "T", "values": {"hr": -1}}', "values.hr"),
        ('{"time": "T", "values": {"hr": "97"}}', "values.hr"),
        ('{"time": "T", "values": {"hr": true}}', "values.hr"),
        ('{"time": "T", "values": {"hr": NaN}}', "values.hr"),
        ('{"time": "T", "values": {"flow": 1e300}}', "values.flow"),
        ('{"time": "T", "values": {"pleth": 1}}', "values.pleth"),
        ('{"time": "T", "values": {"SpO2": 97}}', "values.SpO2"),
        ('{"time": "T", "values": {"hr": 90}, "patient": ""}', "patient"),
        ('{"time": "T", "values": {"hr": 90}, "spo2": 97}', "spo2"),
        ("7", "body"),
    ],
)
def test_a_bad_reading_is_named_and_nothing_is_stored(service, bed, bad, field):
    body = f'[{{"time": "T", "values": {{"spo2": 97}}}}, {bad}]'.replace('"T"', f'"{at(0)}"')
    answer = service.http.post(path(bed, "/readings"), content=body)
    assert fault_of(answer, 422)["field"] == f"[1].{field}"
    assert answer.json()["detail"].endswith("Nothing in this request was stored.")
    assert service.http.get(path(bed)).status_code == 404


def test_each_value_is_answered_for(service, bed):
    def post(**values):
        return service.http.post(path(bed, "/readings"), json={"time": at(0), "values": values})

    assert post(spo2=97, hr=0).status_code == 202
    answer = post(spo2=90, hr=0, resp=None)
    answers = [(item["status"], item["duplicate"]) for item in answer.json()["items"]]
    assert (answer.status_code, answers) == (207, [(409, False), (202, True), (202, False)])
    assert fault_of(post(spo2=90), 409)["field"] == "time"
