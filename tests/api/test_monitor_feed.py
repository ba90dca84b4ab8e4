"""One monitor's waves, numerics and alarms go in by HL7, and their verdicts come out by FHIR."""

import numpy as np
import pytest
from fhir.resources.R4B.bundle import Bundle

from pulsewarden.simulator import simulate
from tests.api.test_mllp import connect, exchange
from tests.api.traffic import at, path, read_all
from tests.gateways.messages import RATE, alarm, numeric, oru, wave
from tests.support.service import Service, wait_until

BED, DEVICE = "00AB.2", "00AB^^00AB^EUI-64"
HAND, FOOT = "1.1.1", "1.2.1"


def waves(pleth, pressure_mmhg):
    """The pressure is in hundredths of a kilopascal."""
    counts = np.round(pressure_mmhg / 0.0750062).astype(int)
    return [
        *wave(pleth.round(3), path=f"{HAND}.1", attributes=[(RATE, 128)]),
        *wave(pleth.round(2), path=f"{FOOT}.1", attributes=[(RATE, 128)]),
        *wave(counts, "150036", "1.3.1.1", [(RATE, 125), ("67945", "0.01|kPa")]),
    ]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    heart = simulate(70, rate_bpm=68)  # With no ECG, a faster pulse could be compressions.
    pleth, pressure = heart.samples.reshape(14, -1), heart.pressure(125, 70, 40).reshape(14, -1)
    texts = []
    for n in range(14):
        texts.append(oru(waves(pleth[n], pressure[n]), 5 * n, "^^2"))
        texts.append(oru([numeric(97, status=f"R|||||||{DEVICE}")], 5 * n, "^^2"))
        if n in (10, 11):
            phase = "start" if n == 10 else "continue"
            texts.append(alarm(phase, 5 * n, "^^2", event="199684", source="ST|", own_id=f"a{n}"))
    texts.append(alarm("start", 60, "^^2", own_id="foot").replace(HAND, FOOT))
    with Service(tmp_path_factory.mktemp("monitor"), "--mllp-port", 0) as running:
        with connect(running) as line:
            for text in texts:
                assert exchange(line, text.replace("Gateway", "Monitor^00AB"))["MSA.1"] == "AA"
        yield running


def observations(service, kind, count):
    """The components of each Observation, once there are `count` of them."""

    def read():
        answer = service.http.get(path(BED, "/fhir"), params={"kind": kind, "from": at(10)})
        entries = Bundle.model_validate(answer.json()).entry or []
        return len(entries) >= count and entries

    return [
        {part.code.coding[0].code: part for part in entry.resource.component}
        for entry in wait_until(read, f"the items of {kind}")
    ]


def test_the_pleth_checks_the_spo2(service):
    def readings():
        return read_all(service, BED, "trends", channel="spo2", to=at(45), **{"from": at(38)})

    (reading,) = wait_until(readings, "the reading")
    assert (reading["value"], reading["basis"]) == (97, "pleth")


def test_arterial_beats_are_in_mmhg(service):
    beats = observations(service, "arterial", 20)[:20]
    for name, mmhg in [("systolic", 70), ("diastolic", 40)]:
        found = np.median([beat[name].valueQuantity.value for beat in beats])
        assert found == pytest.approx(mmhg, abs=2)


def test_each_alarm_is_judged_once_by_its_own_sensor(service):
    asystole, low = observations(service, "alarms", 2)
    assert (asystole["id"].valueString, asystole["finding"].valueString) == ("a10", "contradicted")
    assert (low["channel"].valueString, low["finding"].valueString) == ("spo2_2", "uncertain")
