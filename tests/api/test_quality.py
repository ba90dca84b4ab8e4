"""Quality and masked samples must say what the pulses say."""

from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from pulsewarden import Client
from pulsewarden.api.queries.tallies import sum_pulses
from pulsewarden.api.routes.quality import pulse_rate
from pulsewarden.simulator import simulate
from pulsewarden.verdicts import Pulse, Verdict
from tests.api.traffic import START, at, path, wait_for_verdicts

FS = 128
BED = "Q.1"
VERDICTS = ("clean", "artifact", "no_pulse")


def seconds(text):
    return (datetime.fromisoformat(text) - START).total_seconds()


@pytest.fixture(scope="module")
def client(service):
    """Its bed has a quarter of an hour, with motion, a loose probe and a minute's gap."""
    samples = simulate(900, 100, motion=[(100, 130), (590, 610)], loose=[(200, 230)]).samples
    with Client(service.url) as opened:
        opened.send(BED, samples[: 300 * FS], FS, at(0))
        opened.send(BED, samples[360 * FS :], FS, at(360))
        opened.send("Q.2", samples[: 60 * FS], FS, at(0))
        wait_for_verdicts(service, BED, 890)
        wait_for_verdicts(service, "Q.2", 50)
        yield opened


@pytest.fixture(scope="module")
def pulses(client):
    return [(seconds(p["start"]), seconds(p["end"]), p["verdict"]) for p in client.items(BED)]


@example(0, 880_000, None)
@example(0, 840_000, 60)
@example(590_000, 20_000, 0.25)
@given(st.integers(-100_000, 500_000), st.integers(1, 380_000), st.none() | st.integers(5, 200))
def test_any_span_and_step_gives_the_pulses_shares(client, pulses, from_ms, span_ms, step_s):
    from_s, to_s = from_ms / 1000, (from_ms + span_ms) / 1000
    items = client.quality(BED, start=at(from_s), end=at(to_s), step_s=step_s)
    edges = [item["start"] for item in items] + [at(to_s)]
    assert edges == [at(from_s)] + [item["end"] for item in items]
    for item in items:
        start_s, end_s = seconds(item["start"]), seconds(item["end"])
        shares = [
            sum(max(min(b, end_s) - max(a, start_s), 0) for a, b, v in pulses if v == verdict)
            / (end_s - start_s)
            for verdict in VERDICTS
        ]
        given = [item[f"{verdict}_share"] for verdict in (*VERDICTS, "no_data")]
        assert given == pytest.approx([*shares, 1 - sum(shares)], abs=2e-4)
        clean_s = shares[0] * (end_s - start_s)
        if clean_s < 1 or shares[0] < 0.33 * sum(shares):
            assert item["pulse_rate"] is None
        elif clean_s > 10 and shares[0] > 0.9 * sum(shares):
            assert item["pulse_rate"] == pytest.approx(100, rel=0.06)


@pytest.mark.parametrize(
    ("lengths_s", "score", "motion_s", "rate"),
    [
        ([0.5] * 8, 0.2, 1, 120),
        ([0.3, 0.7] * 4, 0.02, 1, 120),
        ([0.3, 0.7] * 4, 0.3, 1, None),
        ([0.5] * 8, 0.02, 9, None),
    ],
)
def test_a_doubtful_rate_is_withheld(lengths_s, score, motion_s, rate):
    edges_s = np.cumsum([0, *lengths_s])
    made = [Pulse(a, b, Verdict.CLEAN, score, None, "m", None) for a, b in pairwise(edges_s)]
    made.append(Pulse(4, 4 + motion_s, Verdict.ARTIFACT, 1.0, "motion", "m", None))
    (sums,) = sum_pulses(made, np.array([[0, 60_000]]))
    assert pulse_rate(sums.tolist()) == rate


def test_without_a_span_it_is_the_newest_judged_ten_seconds(client):
    (newest,) = client.quality(BED)
    assert seconds(newest["end"]) - seconds(newest["start"]) == pytest.approx(10)
    assert newest["end"] in [pulse["end"] for pulse in client.items(BED, start=at(885))]
    assert newest["clean_share"] > 0.5


def test_a_unit_has_one_item_a_bed_and_pages(service, client):
    span = {"start": at(0), "end": at(600)}
    assert client.ward_quality("Q.", **span) == [
        *client.quality(BED, **span),
        *client.quality("Q.2", **span),
    ]
    first = service.http.get("/v1/quality", params={"prefix": "Q.", "limit": 1}).json()
    assert ([item["bed"] for item in first["items"]], first["next"]) == ([BED], BED)
    assert len(client.quality(BED, step_s=0.5, **span)) == 1200
    ages = client.quality(BED, start="1970-01-01T00:00:00Z", end="2199-01-01T00:00:00Z")
    assert ages[0]["no_data_share"] == 1
    assert service.http.get(path("nobody", "/quality")).status_code == 404


def test_masking_keeps_exactly_the_samples_of_clean_pulses(client, pulses):
    def read(**options):
        stretches = client.waveform(BED, start="1970-01-01T00:00:00Z", end=at(880), **options)
        times_s = [seconds(s["start"]) + np.arange(len(s["samples"])) / FS for s in stretches]
        samples = [sample for each in stretches for sample in each["samples"]]
        return np.concatenate(times_s), np.array(samples, float)

    (times_s, raw), (_, masked) = read(), read(mask=True)
    assert len(raw) == len(masked) == 820 * FS
    starts_s, _, verdicts = zip(*pulses, strict=True)
    is_clean = np.array(verdicts)[np.searchsorted(starts_s, times_s + 0.002) - 1] == "clean"
    assert 0.7 < is_clean.mean() < 0.95
    np.testing.assert_array_equal(masked, np.where(is_clean, raw, np.nan))


def test_samples_that_are_not_yet_judged_are_not_clean(service, client, bed):
    client.send(bed, simulate(40).samples, FS, at(0))
    wait_for_verdicts(service, bed, 30)
    *_, last = client.waveform(bed, mask=True)
    assert (last["end"], last["samples"][-1]) == (at(40), None)
