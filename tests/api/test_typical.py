"""`typical` by every route that reads pulses."""

import subprocess
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from websockets.exceptions import InvalidStatus

from pulsewarden import Client
from pulsewarden.simulator import simulate
from tests.api.traffic import START, at, fault_of, follow, path, read_all, wait_for_verdicts
from tests.support.service import PROGRAM

BED, FS, SECONDS, SETTLED_S = "typical", 125, 200, 180


def seconds(text):
    return (datetime.fromisoformat(text) - START).total_seconds()


def settled(items):
    return [item for item in items if item["start"] < at(SETTLED_S)]


def streamed(client, cursor, is_last, **query):
    """Each kind's items, up to the first message for which `is_last` holds."""
    items = {}
    with client.stream(BED, cursor=cursor, **query) as stream:
        for message in stream:
            items.setdefault(message["kind"], []).extend(message["items"])
            if is_last(items):
                return items
    return None


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    """Fibrillation, whose pulses are clean and often unlike their neighbours, with its ECG."""
    heart = simulate(SECONDS, 110, FS, af=True, motion=[(70, 85)], loose=[(130, 145)])
    columns = {"time_s": np.arange(SECONDS * FS) / FS, "pleth": heart.samples, "II": heart.ecg(FS)}
    pd.DataFrame(columns).to_csv(file := tmp_path_factory.mktemp("typical") / "af.csv", index=False)
    return file


@pytest.fixture(scope="module")
def client(service):
    with Client(service.url) as opened:
        yield opened


@pytest.fixture(scope="module")
def cursor(service, client, record):
    """From before the record was replayed."""
    with client.stream(BED) as stream:
        before = stream.cursor
    flags = ["--bed", BED, "--url", service.url, "--speed", "0", "--start", at(0), "--all"]
    subprocess.run([*PROGRAM, "replay", record, *flags], check=True)
    wait_for_verdicts(service, BED, SECONDS - 10)
    return before


@pytest.fixture(scope="module")
def pulses(service, cursor):
    found = read_all(service, BED, to=at(SETTLED_S))
    assert {(each["verdict"], each["typical"]) for each in found} == {
        ("clean", True),
        ("clean", False),
        ("artifact", False),
        ("no_pulse", False),
    }
    return found


def test_rest_the_stream_and_score_give_the_same_answers(client, cursor, record, pulses, tmp_path):
    assert any(each["ecg_confirmed"] for each in pulses)
    live = streamed(client, cursor, lambda items: len(items["pulses"]) >= len(pulses))
    assert settled(live["pulses"]) == pulses

    subprocess.run([*PROGRAM, "score", record, "--with-ecg", "--out", tmp_path], check=True)
    scored = pd.read_csv(tmp_path / "af.csv").query(f"start_s < {SETTLED_S}")
    assert scored[["start_s", "verdict", "typical"]].to_numpy().tolist() == [
        [seconds(each["start"]), each["verdict"], each["typical"]] for each in pulses
    ]


@pytest.mark.parametrize("typical", [True, False])
def test_the_filter_gives_just_those_pulses(service, client, cursor, pulses, typical):
    expected = [each for each in pulses if each["typical"] is typical]
    assert read_all(service, BED, to=at(SETTLED_S), typical=typical, limit=7) == expected
    assert list(client.items(BED, end=at(SETTLED_S), typical=typical)) == expected

    def is_last(items):
        return len(items["pulses"]) >= len(expected)

    assert settled(streamed(client, cursor, is_last, typical=typical)["pulses"]) == expected

    observations = list(client.observations(BED, "pulses", end=at(SETTLED_S), typical=typical))
    assert [each["effectivePeriod"]["start"] for each in observations] == [
        each["start"] for each in expected
    ]
    code = {"coding": [{"system": "urn:pulsewarden:field", "code": "typical"}]}
    assert all(
        {"code": code, "valueBoolean": typical} in each["component"] for each in observations
    )


def test_the_filter_joins_with_verdict(client, pulses):
    expected = [each for each in pulses if each["verdict"] == "clean" and not each["typical"]]
    assert list(client.items(BED, end=at(SETTLED_S), verdict="clean", typical=False)) == expected


def test_a_stream_of_two_kinds_filters_only_the_pulses(client, cursor):
    query = {"kind": ["pulses", "windows"], "typical": True}
    items = streamed(client, cursor, lambda items: len(items.get("windows", ())) > 25, **query)
    assert {each["typical"] for each in items["pulses"]} == {True}
    assert {each["verdict"] for each in items["windows"]} > {"clean"}


def test_the_mask_keeps_exactly_the_samples_of_typical_pulses(client, pulses):
    def read(mask):
        stretches = client.waveform(BED, start=at(0), end=at(SETTLED_S), mask=mask)
        return np.array([sample for each in stretches for sample in each["samples"]], float)

    raw, starts_s = read(False), [seconds(each["start"]) for each in pulses]
    owners = [pulses[n - 1] for n in np.searchsorted(starts_s, np.arange(len(raw)) / FS + 0.0005)]
    is_typical = [each["typical"] for each in owners]
    is_clean = [each["verdict"] == "clean" for each in owners]
    np.testing.assert_array_equal(read("typical"), np.where(is_typical, raw, np.nan))
    np.testing.assert_array_equal(read(True), np.where(is_clean, raw, np.nan))


@pytest.mark.parametrize(("from_s", "step_s"), [(0, None), (0, 60), (7.5, 11)])
def test_quality_gives_the_typical_share(client, pulses, from_s, step_s):
    spans_s = np.array([(seconds(p["start"]), seconds(p["end"])) for p in pulses if p["typical"]])
    items = client.quality(BED, start=at(from_s), end=at(SETTLED_S), step_s=step_s)
    for item in items:
        start_s, end_s = seconds(item["start"]), seconds(item["end"])
        share = np.diff(spans_s.clip(start_s, end_s)).sum() / (end_s - start_s)
        assert item["typical_share"] == pytest.approx(share, abs=2e-4)
    assert any(0 < item["typical_share"] < item["clean_share"] for item in items)


@pytest.mark.parametrize(
    ("rest", "field", "accepted"),
    [
        ("/pulses?typical=maybe", "typical", "boolean"),
        ("/windows?typical=true", "typical", "only from"),
        ("/fhir?typical=true", "typical", "pulses"),
        ("/waveform?mask=usual", "mask", "true, false or typical"),
        ("/waveform?mask=typical&channel=ecg_ii", "mask", "ecg_ii have no `typical`"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(service, cursor, rest, field, accepted):
    fault = fault_of(service.http.get(path(BED, rest)), 422)
    assert fault["field"] == field
    assert accepted in fault["accepted"]


def test_a_stream_without_pulses_refuses_the_filter(service):
    with pytest.raises(InvalidStatus) as refusal:
        follow(service, "kind=windows&typical=true")
    assert refusal.value.response.status_code == 422
    assert b"a kind that has this field: pulses" in refusal.value.response.body


def test_the_openapi_document_describes_it(service):
    document = service.http.get("/openapi.json").json()

    def parameters(route):
        listed = document["paths"][f"/v1/beds/{{bed}}/{route}"]["get"]["parameters"]
        return {each["name"]: each["schema"] for each in listed}

    assert "typical" in parameters("pulses")
    assert "typical" not in parameters("windows")
    assert {"const": "typical", "type": "string"} in parameters("waveform")["mask"]["anyOf"]
    schemas = document["components"]["schemas"]
    assert "neighbours" in schemas["Pulse"]["properties"]["typical"]["description"]
    assert "typical_share" in schemas["Quality"]["required"]
