import math

import numpy as np
import pytest

from pulsewarden.store.queue.checks import BadPacket, check_packet
from tests.store.making import T0, packet


@pytest.mark.parametrize(
    "fields",
    [
        {"bed": "تخت\u200c۳ {x}:*"},
        {"bed": "x" * 64},
        {"samples": np.full(5, np.nan)},
        {"fs": 2000.0, "samples": np.zeros(120_000)},
        {"fs": 62.4725, "samples": np.zeros(3749)},
        {"channel": "pap_mean", "fs": 1 / 60, "samples": np.ones(60)},
    ],
)
def test_accepted(fields):
    assert check_packet(packet(**fields)) is None


@pytest.mark.parametrize(
    ("field", "fields"),
    [
        *[
            ("bed", {"bed": bed})
            for bed in ("", ".", "..", "x" * 65, "a/b", "a\n", "\x85", "\ud800")
        ],
        *[("channel", {"channel": name}) for name in ("", "a/b", "Pleth", "hr\n")],
        *[("fs", {"fs": fs}) for fs in (0.0, 24.9, 2001.0, math.nan, math.inf)],
        ("start", {"at_s": -T0 - 1}),
        ("samples", {"samples": np.zeros(0)}),
        ("samples", {"samples": np.zeros(128 * 60 + 1)}),
        ("samples[1]", {"samples": np.array([np.nan, 1e308])}),
        ("samples[0]", {"samples": np.array([-np.inf])}),
        ("patient", {"patient": "secret\x00"}),
    ],
)
def test_refused_by_field(field, fields):
    with pytest.raises(BadPacket) as error:
        check_packet(packet(**fields))
    assert error.value.field == field
    assert "secret" not in str(error.value)
