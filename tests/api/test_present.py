"""A read without a span gives the present of the open stay, and nothing older as if it were."""

import time
from datetime import UTC, datetime

import numpy as np
import pytest

from pulsewarden import Client
from pulsewarden.simulator import simulate
from tests.api.traffic import at, send, wait_for_verdicts
from tests.support.service import Service, wait_until

FS = 128


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("present"), "--stale-after-s", 3) as running:
        yield running


@pytest.fixture
def client(service):
    with Client(service.url) as opened:
        yield opened


def test_the_previous_patients_fast_clock_does_not_make_them_the_present(service, client, bed):
    def date(time_s):
        return datetime.fromtimestamp(time_s, UTC)

    began_s, sent_s = int(time.time()), 0
    client.send(bed, simulate(60).samples, FS, date(began_s + 240), patient="fast")
    first = wait_until(lambda: client.bed(bed)["stay"], "the first stay")

    def is_admitted():
        """Sends the next patient's flat pleth in real time."""
        nonlocal sent_s
        if time.time() >= began_s + sent_s + 1:
            client.send(bed, np.full(FS, 512), FS, date(began_s + sent_s), patient="flat")
            sent_s += 1
        status = client.bed(bed)
        return status["stay"] != first and client.waveform(bed) and client.quality(bed) and status

    second = wait_until(is_admitted, "the second stay")["stay"]
    stretches, (quality,) = client.waveform(bed), client.quality(bed)
    assert {each["stay"] for each in (*stretches, quality)} == {second}
    assert {sample for each in stretches for sample in each["samples"]} == {512}
    assert (quality["clean_share"], quality["pulse_rate"]) == (0, None)
    assert {each["stay"] for each in client.waveform(bed, patient="fast")} == {first}


def test_a_silent_bed_keeps_its_shares_but_has_no_rate(service, client, bed):
    send(service, bed, range(8))
    wait_until(lambda: client.bed(bed)["pulses_end"] == at(40), "the silence")
    (quality,) = client.quality(bed)
    assert (quality["end"], quality["pulse_rate"]) == (at(40), None)
    assert quality["clean_share"] > 0.5
    assert client.quality(bed, start=at(30), end=at(40))[0]["pulse_rate"] > 100


def test_a_pleth_that_stopped_is_no_data_while_the_ecg_goes_on(service, client, bed):
    ecg, seconds = simulate(60, 120).ecg(FS), iter(range(150, 10_000, 5))
    send(service, bed, range(8))
    client.send(bed, np.resize(ecg, 150 * FS), FS, at(0), channel="ecg")
    wait_for_verdicts(service, bed, 130)

    def read_while_live():
        client.send(bed, ecg[: 5 * FS], FS, at(next(seconds)), channel="ecg")
        reads = client.quality(bed), client.waveform(bed)
        return client.bed(bed)["state"] == "live" and reads

    (quality,), stretches = wait_until(read_while_live)
    assert (quality["no_data_share"], quality["pulse_rate"], stretches) == (1, None, [])
    assert client.waveform(bed, "ecg")


def test_an_empty_bed_has_no_present(service, client, bed):
    send(service, bed, range(8))
    stay = wait_for_verdicts(service, bed, 30)["stay"]
    client.end_stay(stay)
    assert client.waveform(bed) == client.quality(bed) == client.trends_summary(bed, "spo2") == []
    assert client.waveform(bed, stay=stay)
    assert client.quality(bed, stay=stay)[0]["pulse_rate"] > 100
