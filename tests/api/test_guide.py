"""The examples of docs/decision-support.md, run as printed against a real service."""

import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import numpy as np
import pytest

from pulsewarden.simulator import simulate
from tests.support.service import Service, wait_until

GUIDE = Path(__file__).parents[2] / "docs" / "decision-support.md"
PLETH = simulate(120, 120, motion=[(50, 70)]).samples
BED, NO_PLETH = "PICU.1", "PICU.2"


@pytest.fixture(scope="module")
def guide(tmp_path_factory):
    service = Service(tmp_path_factory.mktemp("guide"), "--stale-after-s", 600)
    with service, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PULSEWARDEN_URL", service.url)
        patch.delenv("PULSEWARDEN_KEY", raising=False)
        names = {}
        exec("\n".join(re.findall(r"```python\n(.*?)```", GUIDE.read_text(), re.DOTALL)), names)
        with names["client"]:
            yield names


def test_the_examples(guide):
    client, start = guide["client"], datetime.now(UTC) - timedelta(seconds=120)

    def send(bed, second, **values):
        taken = start + timedelta(seconds=second)
        client.send_readings(bed, {"time": taken, "values": values, "patient": bed})

    client.send(BED, PLETH, 128, start, patient=BED)
    for second, spo2 in [(100, 88), (104, 96)]:
        send(BED, second, spo2=spo2)
        send(NO_PLETH, second, spo2=spo2)
    send(BED, 110, pulse=40)
    for bed, readings in [(BED, 3), (NO_PLETH, 2)]:
        wait_until(lambda: len([*client.items(bed, "trends")]) == readings, bed)  # noqa: B023
    assert guide["newest_reading"](BED, BED) == (96, "trusted")
    assert guide["newest_reading"](BED, BED, "pulse") == (40, "doubted")
    assert guide["newest_reading"](NO_PLETH, NO_PLETH) == (96, "unchecked")
    assert guide["newest_reading"](BED, "another") == (None, "unknown")

    below_s, trusted_s = guide["time_under_90"](BED, BED)
    assert (below_s, trusted_s) == (4, pytest.approx(18, abs=2))
    assert guide["time_under_90"](NO_PLETH, NO_PLETH) == (0, 0)

    assert guide["usual"](BED, BED, "interval_s") == pytest.approx(0.5, abs=0.02)
    assert guide["usual"](BED, BED, "arrival_s") is None  # it needs an ECG

    times_s, samples = guide["clean_wave"](BED, BED)
    since_s = times_s - start.timestamp()
    assert np.isnan(samples[(since_s > 53) & (since_s < 67)]).mean() > 0.9
    assert np.isfinite(samples[(since_s > 80) & (since_s < 110)]).mean() > 0.9

    def send_to_both(step):
        for bed in (NO_PLETH, BED):
            send(bed, 104 + step / 100, spo2=95)

    unit, steps = guide["follow"]("PICU."), count(1)
    with ThreadPoolExecutor() as pool:
        heard = pool.submit(next, unit)
        # It hears only what follows its connection, so readings are sent until it has one.
        wait_until(lambda: send_to_both(next(steps)) or heard.done(), "a reading")
    unit.close()
    assert heard.result()[0] == BED
    assert guide["needing_a_look"]("PICU.") == [NO_PLETH]
