"""Stored signal of a patient whose stay was erased never comes back as a stay."""

import time
from datetime import UTC, datetime

import pytest

from pulsewarden import Client
from pulsewarden.simulator import simulate
from tests.api.traffic import metric
from tests.support.service import Service, wait_until

FS, LENGTH_S = 128, 40


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("erased"), "--stale-after-s", 2) as running:
        yield running


@pytest.mark.parametrize(
    ("stored_from_s", "has_next_patient"), [(-400, False), (-200, False), (-200, True)]
)
def test_stored_signal_is_counted_and_not_kept(service, bed, stored_from_s, has_next_patient):
    """The erased stay lasted from 300 s to 260 s ago, and none of the stored signal was in it."""
    now_s = int(time.time())

    def send(from_s, patient):
        start = datetime.fromtimestamp(now_s + from_s, UTC)
        client.send(bed, simulate(LENGTH_S, seed=-from_s).samples, FS, start, patient=patient)

    def late():
        return metric(service, "worker_packets_total", outcome="late")

    with Client(service.url) as client:
        send(-300, bed)
        (erased,) = wait_until(lambda: client.stays(bed), "the stay")
        if has_next_patient:
            send(-LENGTH_S, "next")
            wait_until(lambda: len(client.stays(bed)) == 2, "the next stay")
        client.erase_stay(erased["stay"])
        before = late()
        send(stored_from_s, bed)
        wait_until(lambda: client.stays(patient=bed) or late() == before + LENGTH_S / 5)
        assert client.stays(patient=bed) == []
