"""Stored signal of a patient whose stay was erased never comes back as a stay."""

import time
from datetime import UTC, datetime

from pulsewarden import Client
from pulsewarden.simulator import simulate
from tests.api.traffic import metric
from tests.support.service import Service, wait_until

FS, LENGTH_S = 128, 40
STORED_FROM_S = {"before": -400, "after": -200, "taken": -200}
"""By bed. Each erased stay lasted from 300 s to 260 s ago, and one bed has a new patient."""


def test_stored_signal_is_counted_and_not_kept(tmp_path):
    def send(bed, from_s, patient):
        start = datetime.fromtimestamp(now_s + from_s, UTC)
        client.send(bed, simulate(LENGTH_S, seed=-from_s).samples, FS, start, patient=patient)

    def is_all_late():
        late = metric(service, "worker_packets_total", outcome="late")
        return late == len(STORED_FROM_S) * LENGTH_S / 5

    with Service(tmp_path, "--stale-after-s", 2) as service, Client(service.url) as client:
        now_s = int(time.time())
        for bed in STORED_FROM_S:
            send(bed, -300, bed)
        wait_until(lambda: len(client.stays()) == len(STORED_FROM_S), "the stays")
        send("taken", -LENGTH_S, "next")
        kept = wait_until(lambda: client.stays(patient="next"), "the next stay")
        for bed, from_s in STORED_FROM_S.items():
            client.erase_stay(client.stays(patient=bed)[0]["stay"])
            send(bed, from_s, bed)
        wait_until(lambda: client.stays() != kept or is_all_late())
        assert client.stays() == kept
