"""Which stretches of a stay count as events."""

import pytest

from pulsewarden.api.routes.events import ecg_during, find_events
from pulsewarden.verdicts import EcgEpoch, Verdict
from tests.api.traffic import at, fault_of


def tiled(*stretches):
    items, start_s = [], 0
    for verdict, span_s in stretches:
        items.append(EcgEpoch(start_s, start_s + span_s, Verdict(verdict), None, None, "test"))
        start_s += span_s
    return items


@pytest.mark.parametrize(
    ("stretches", "events"),
    [
        ([("artifact", 29), ("clean", 9), ("no_data", 1)], []),
        ([("artifact", 20), ("clean", 2), ("artifact", 20)], [("artifact", 0, 42)]),
        ([("artifact", 20), ("clean", 4), ("artifact", 20)], []),
        (
            [("no_pulse", 2), ("clean", 1), ("no_pulse", 2)],
            [("no_pulse", 0, 2), ("no_pulse", 3, 5)],
        ),
        ([("no_data", 5), ("no_data", 5)], [("no_data", 0, 10)]),
    ],
)
def test_every_pause_is_an_event_and_only_long_artifact(stretches, events):
    assert list(find_events(tiled(*stretches), [])) == events


@pytest.mark.parametrize(
    ("verdicts", "span_s", "said"),
    [
        (["clean"] * 4, (5, 35), "clean"),
        (["clean"] * 3, (5, 40), "clean"),
        (["clean"], (5, 60), None),
        (["clean"] * 4, (5, 8), None),
        (["clean", "artifact", "clean", "clean"], (5, 35), None),
        (["clean", "clean", "clean", "no_pulse"], (5, 35), "no_pulse"),
        ([], (5, 35), None),
    ],
)
def test_the_ecg_is_said_to_have_had_beats_only_if_it_was_clean_throughout(verdicts, span_s, said):
    assert ecg_during(tiled(*((verdict, 10) for verdict in verdicts)), *span_s) == said


@pytest.mark.parametrize(("change", "field"), [({"to": at(3601)}, "to"), ({"stay": ""}, "stay")])
def test_a_search_is_of_one_stay_and_at_most_an_hour(service, bed, change, field):
    query = {"stay": "any", "from": at(0), "to": at(60)} | change
    answer = service.http.get(f"/ward/beds/{bed}/events", params=query)
    assert fault_of(answer, 422)["field"] == field
