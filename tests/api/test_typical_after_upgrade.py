"""What each release stored has no `typical` and no measurement, and what follows it has."""

import pytest

from tests.release.frozen import RELEASES, WHOLE_S, at
from tests.release.test_data_folder import FLAGS, get, read, send_the_rest, sign_in
from tests.support.service import Service


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_stored_pulses_are_never_counted_as_typical(tmp_path, release):
    release.unpack("data_folder", tmp_path)
    with Service(tmp_path, *FLAGS) as service:
        sign_in(service, release.known["keys"])
        send_the_rest(service, release.known)

        def items(part, start, end, **query):
            return get(service, f"/v1/beds/many/{part}", **query, **{"from": start, "to": end})[
                "items"
            ]

        pulses, count = (
            read(service, "many", "pulses"),
            len(release.known["served"]["many"]["pulses"]),
        )
        old, new = pulses[:count], pulses[count:]
        for field in ("typical", "foot", "upstroke", "height", "width_s", "interval_s"):
            assert {each[field] for each in old} == {None}
            assert any(each[field] for each in new)
        assert None not in {each["typical"] for each in new}
        upgrade, end = new[0]["start"], new[-1]["end"]
        typical = [each for each in new if each["typical"]]
        assert items("pulses", at(0), end, typical=True) == typical != []

        masked = items("waveform", at(0), old[-1]["start"], mask="typical")
        assert {sample for each in masked for sample in each["samples"]} == {None}
        for span in [(at(0), upgrade), (at(60), at(120)), (at(0), at(WHOLE_S))]:
            assert items("quality", *span)[0]["typical_share"] is None
        assert items("quality", upgrade, end)[0]["typical_share"] > 0
