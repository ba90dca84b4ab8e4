import pytest

from pulsewarden.api.payloads.times import parse_time
from pulsewarden.client import Client
from tests.api.traffic import at, fault_of, path, read_all, send, wait_for_verdicts


def label(start_s, end_s, name="artifact", **fields):
    return {"start": at(start_s), "end": at(end_s), "label": name, **fields}


@pytest.fixture
def post(service, bed):
    """Labels a bed that has signal from 0 to 30 s and from 50 to 80 s."""
    send(service, bed, [*range(6), *range(10, 16)])
    wait_for_verdicts(service, bed, 70)
    return lambda body: service.http.post(path(bed, "/labels"), json=body)


def test_labels_are_stored_once_and_listed_page_by_page(service, bed, post):
    bodies = [label(5, 6, "clean"), label(1, 2.5), label(1, 2.5), label(1, 3, author="Ada")]
    answers = [post(body) for body in bodies]
    assert [answer.status_code for answer in answers] == [201] * 4
    later, first, again, adas = (answer.json() for answer in answers)

    assert again == first
    assert first.items() >= label(1, 2.5, author="anonymous", withdrawn=None).items()
    assert parse_time(first["created"], "created") > parse_time(first["end"], "end")
    assert read_all(service, bed, "labels", limit=1) in ([first, adas, later], [adas, first, later])
    assert read_all(service, bed, "labels", author="Ada") == [adas]
    assert read_all(service, bed, "labels", **{"from": at(3)}) == [later]


def test_refusals_name_the_field_and_lose_nothing(service, bed, post):
    stored = post(label(10, 20)).json()
    for body, status, field, words in [
        (label(19, 21), 409, "start", f"artifact label by anonymous from {at(10)} to {at(20)}"),
        (label(-5, 1), 422, "start", f"runs from {at(0)} to {at(80)}"),
        (label(79, 81), 422, "end", f"runs from {at(0)} to {at(80)}"),
        (label(29, 40), 422, "end", "has a gap there"),
        (label(2, 2), 422, "end", "after start"),
        (label(21, 900), 422, "end", "at most 600 s"),
        (label(1, 2, "clean", typical=True), 422, "typical", "false"),
        (label(1, 2, lead="pleth"), 422, "lead", "an ECG lead"),
        (label(1, 2, "noisy"), 422, "label", "clean or artifact"),
        (label(1, 2) | {"start": "2020-01-01T08:00:01"}, 422, "start", "with a zone"),
        (label(1, 2, author="a\nb"), 422, "author", "printable"),
    ]:
        fault = fault_of(post(body), status)
        assert fault["field"] == field
        assert words in fault["accepted"]
    edit = {"add": [label(1, 2)], "withdraw": [stored["id"], "none"]}
    assert fault_of(service.http.patch(path(bed, "/labels"), json=edit), 422)["value"] == "none"
    over_gap = post(label(29, 51, "clean"))
    assert (over_gap.status_code, "Samples are missing" in over_gap.text) == (422, True)
    assert read_all(service, bed, "labels") == [stored]


def test_the_client_labels_real_beats_that_are_not_typical(service, bed, post):
    with Client(service.url) as client:
        label = client.add_label(bed, at(1), at(2), "clean", typical=False, lead="ecg_v")
        assert (label["label"], label["typical"]) == ("clean", False)
        assert client.add_label(bed, at(2), at(3), "clean")["typical"] is None


def test_an_unknown_bed(service):
    fault_of(service.http.post(path("nobody", "/labels"), json=label(1, 2)), 404)
    fault_of(service.http.get(path("nobody", "/labels")), 404)
