import pytest
from fhir.resources.R4B.bundle import Bundle
from fhir.resources.R4B.operationoutcome import OperationOutcome

from tests.api.traffic import at, fault_of, path, read_all, send, wait_for_verdicts
from tests.gateways.messages import bundle, observation


def test_an_observation_is_stored_once(service, bed):
    def post(resource):
        return service.http.post(path(bed, "/fhir"), json=resource)

    answers = [post(observation()) for _ in range(2)]
    assert [answer.status_code for answer in answers] == [202, 202]
    assert answers[0].headers["content-type"] == "application/fhir+json"
    codes = [OperationOutcome.model_validate(answer.json()).issue[0].code for answer in answers]
    assert codes == ["informational", "duplicate"]
    assert fault_of(post(observation("4 5 6")), 409)["field"] == "start"


def test_a_bundle_is_answered_entry_by_entry(service, bed):
    device = {"reference": f"Device/{bed}"}
    entries = [
        observation(device=device),
        {"resourceType": "Patient", "id": "p", "name": [{"family": "Roe"}]},
        observation("1 x", second=1, device=device),
        observation(second=2, device=device, code={"text": "Airway pressure"}),
        None,
    ]
    answer = service.http.post("/v1/fhir", json=bundle(*entries))
    assert answer.status_code == 207
    responses = [entry.response for entry in Bundle.model_validate(answer.json()).entry]
    assert [response.status[:3] for response in responses] == ["202", "200", "422", "200", "422"]
    assert "sample 2" in responses[2].outcome.issue[0].diagnostics
    assert service.http.get(path(bed)).status_code == 200
    assert "Roe" not in service.log()


@pytest.mark.parametrize(
    ("resource", "field"),
    [
        ({"resourceType": "Patient"}, "resourceType"),
        ({}, "resourceType"),
        (bundle(), "entry"),
        (observation(code={"coding": [{"code": "1"}]}), "code"),
        (observation(valueSampledData=None), "valueSampledData"),
        (observation(status="entered-in-error"), "status"),
        (observation(period="8"), "valueSampledData.period"),
        (observation(period=1000), "fs"),
    ],
)
def test_what_cannot_be_used_is_refused_by_field(service, bed, resource, field):
    assert fault_of(service.http.post(path(bed, "/fhir"), json=resource), 422)["field"] == field


@pytest.mark.parametrize("kind", ["windows", "pulses"])
def test_quality_reads_back_as_observations_page_by_page(service, bed, kind):
    bed = f"{bed} 床?#"
    send(service, bed, range(12))
    wait_for_verdicts(service, bed, 50)
    page = service.http.get(path(bed, "/fhir"), params={"kind": kind, "limit": 2, "to": at(12)})
    found = []
    while True:
        resource = Bundle.model_validate(page.json())
        found += [entry.resource for entry in resource.entry or []]
        if not (following := [link.url for link in resource.link if link.relation == "next"]):
            break
        page = service.http.get(following[0])
    items = read_all(service, bed, kind, to=at(12))
    assert len(items) > 2
    assert [o.valueCodeableConcept.coding[0].code for o in found] == [i["verdict"] for i in items]
    assert len({o.id for o in found}) == len(items)
    assert service.http.get(path("nobody", "/fhir")).status_code == 404
