import json

import msgspec
import numpy as np
import pytest
from fhir.resources.observation import Observation as R5Observation
from fhir.resources.R4B.observation import Observation as R4Observation
from hypothesis import given, settings
from hypothesis import strategies as st

from pulsewarden.gateways import fhir
from pulsewarden.gateways.fhir_quality import write_entry
from pulsewarden.gateways.waves import BadMessage
from pulsewarden.verdicts import (
    Alarm,
    ArterialBeat,
    CoherenceEpoch,
    EcgEpoch,
    Pulse,
    TrendSample,
    Verdict,
    Window,
)
from tests.gateways.messages import MDC, START_US, observation


def read(resource, neighbours=None):
    decoded = msgspec.json.decode(json.dumps(resource), type=fhir.Observation)
    return fhir.read_packets(decoded, None, {}, neighbours or {})


def test_r4():
    resource = observation("1 E 3 L U", sampled={"origin": {"value": 10}, "factor": 2})
    R4Observation.model_validate(resource)
    (packet,) = read(resource)
    assert (packet.bed, packet.channel, packet.patient) == ("monitor-7", "pleth", "p-123")
    assert (packet.start_us, packet.fs) == (START_US, 125)
    np.testing.assert_array_equal(packet.samples, [12, np.nan, 16, np.nan, np.nan])


def test_r5():
    resource = observation(sampled={"interval": 0.008, "intervalUnit": "s"})
    del resource["valueSampledData"]["period"]
    R5Observation.model_validate(resource)
    assert read(resource)[0].fs == 125


@pytest.mark.parametrize(
    ("period", "fs"),
    [(7.8125, 128), (7.813, 128), (16.67, 60), (1000 / 300, 300), (16, 62.5), (60_000, 1 / 60)],
)
def test_a_rounded_period_gives_the_rate_that_was_meant(period, fs):
    assert read(observation(period=period))[0].fs == fs


def test_components_are_waves_of_their_own():
    resource = observation()
    sampled = resource.pop("valueSampledData")
    codes = [(MDC, "131329"), ("http://loinc.org", "131330"), (fhir.CHANNEL_SYSTEM, "red")]
    resource["component"] = [
        {"code": {"coding": [{"system": system, "code": code}]}, "valueSampledData": sampled}
        for system, code in codes
    ]
    assert [packet.channel for packet in read(resource)] == ["ecg_i", "red"]


def test_a_bundles_passing_ids_do_not_name_the_patient_or_bed():
    neighbours = {
        "urn:uuid:1": fhir.Identity("Patient", "tmp", (fhir.Identifier("mrn-5"),)),
        "urn:uuid:2": fhir.Identity("Location", "picu-3"),
    }
    resource = observation(subject={"reference": "urn:uuid:1"}, focus=[{"reference": "urn:uuid:2"}])
    (packet,) = read(resource, neighbours)
    assert (packet.patient, packet.bed) == ("mrn-5", "picu-3")


@pytest.mark.parametrize(
    ("resource", "cause"),
    [
        (observation("1 x"), "data, sample 2 is 'x'"),
        (observation(""), "data is missing"),
        (observation(period=0), "period is 0"),
        (observation(sampled={"dimensions": 2}), "dimensions is 2"),
        (observation(effectiveDateTime="2020-01-01T08:00:00"), "with a zone"),
        (observation(device={}), "device is missing"),
    ],
)
def test_faults(resource, cause):
    with pytest.raises(BadMessage, match=cause):
        read(resource)


def test_the_standards_examples(data_dir):
    pleth, ecg = (
        read(json.loads((data_dir / f"formats/fhir/rtsa-example{n}.json").read_text()))[0]
        for n in ("", "-2")
    )
    assert (pleth.channel, pleth.fs, len(pleth.samples)) == ("pleth", 500, 6)
    assert (ecg.channel, ecg.fs) == ("ecg_i", 100)


numbers = st.floats(allow_nan=False, allow_infinity=False)


@settings(max_examples=100)
@given(
    st.text("019.e- ELx", max_size=12),
    st.fixed_dictionaries({}, optional={"period": numbers, "factor": numbers}),
    st.datetimes().map(lambda time: f"{time.isoformat()}+14:00") | st.text(max_size=9),
)
def test_any_values_give_a_packet_or_a_named_fault(data, sampled, end):
    period = {"start": "2020-01-01T08:00:00Z", "end": end}
    try:
        (result,) = read(observation(data, sampled=sampled, effectivePeriod=period))
    except BadMessage as fault:
        result = fault
    if isinstance(result, BadMessage):
        assert result.field.startswith(("valueSampledData.", "effectivePeriod."))
    else:
        assert len(result.samples) == len(data.split())


@pytest.mark.parametrize(
    ("item", "components"),
    [
        (Pulse(1, 2, Verdict.ARTIFACT, 0.9, "motion", "m", 1.5), ["p_artifact", "reason", "peak"]),
        (Window(0, 30, Verdict.CLEAN, None, None, "m", 0.0, 72), ["artifact_share", "heart_rate"]),
        (EcgEpoch(0, 10, Verdict.NO_DATA, None, None, "m"), []),
        (CoherenceEpoch(0, 10, Verdict.CLEAN, 0.0, None, "m"), ["p_artifact"]),
        (TrendSample(0, 60, Verdict.CLEAN, None, None, "m", "hr", 80, None), ["channel", "value"]),
    ],
)
def test_every_kind_of_verdict_is_a_valid_observation(item, components):
    resource = R4Observation.model_validate(write_entry("床 7", item)["resource"])
    assert resource.valueCodeableConcept.coding[0].code == item.verdict
    assert resource.effectivePeriod.end.timestamp() == item.end_s
    assert [part.code.coding[0].code for part in resource.component or []] == components


def components_of(item):
    resource = R4Observation.model_validate(write_entry("7", item)["resource"])
    return {part.code.coding[0].code: part for part in resource.component}


def test_an_arterial_beat_has_its_pressures_in_mmhg():
    beat = ArterialBeat(1, 1.4, Verdict.CLEAN, 0.0, None, "m", "abp", 1.1, 62.0, 31.0, 42.0, True)
    quantities = [components_of(beat)[name].valueQuantity for name in ("systolic", "mean")]
    assert [(each.value, each.code) for each in quantities] == [(62, "mm[Hg]"), (42, "mm[Hg]")]


def test_two_alarms_of_one_instant_are_two_observations():
    low, high = (
        Alarm(1, 1, Verdict.CLEAN, None, None, "m", kind, "spo2", 88.0, None, "supported", "So.")
        for kind in ("low", "high")
    )
    assert write_entry("7", low)["fullUrl"] != write_entry("7", high)["fullUrl"]
    parts = components_of(low)
    assert (parts["finding"].valueString, parts["limit"].valueQuantity.code) == ("supported", "%")
