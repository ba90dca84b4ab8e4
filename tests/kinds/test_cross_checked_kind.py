"""A tiling kind that is checked against two waves needs only its detector and its table entry."""

from datetime import UTC, datetime, timedelta
from functools import cache

import msgspec
import numpy as np
import pyarrow.parquet as pq
import pytest

from pulsewarden import Client
from pulsewarden.detectors.pulses import DEFAULT_MODEL, PulseDetector, PulseModel
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.simulator import simulate
from pulsewarden.verdicts import KINDS
from tests.archive.test_service import BRISK, has_moved
from tests.engine.toy import assert_tiled
from tests.kinds.strokes import REACH_S, Stroke, StrokeDetector, first_beat_s
from tests.kinds.test_new_kind import WITH_THE_KIND
from tests.support.service import Service, wait_until

FS, SECONDS = 125, 90
START = datetime(2026, 1, 1, tzinfo=UTC)


@pytest.fixture(autouse=True)
def declared(monkeypatch):
    monkeypatch.setitem(KINDS, Stroke.kind, Stroke)


@cache
def waves():
    """The line rises 0.1 s after each of the ECG's beats, and the pleth some 0.2 s after that."""
    patient = simulate(SECONDS, 70, FS)
    line = np.zeros(SECONDS * FS)
    for beat_s in patient.beats_s[patient.beats_s > 0]:
        line[round((beat_s + 0.1) * FS) :][: FS // 4] = 1
    return {"line": line, "pleth": np.roll(patient.samples, FS // 5), "ecg": patient.ecg(FS)}


def packets(packet_s=5, lost=("", 0, 0), lagging=("", 0)):
    """`lost` is a channel and a span of it that is not sent. `lagging` is a channel and its lag."""
    sent = [
        packet
        for name, samples in waves().items()
        for packet in cut_packets("b", samples, FS, 0, packet_s, name)
        if not (name == lost[0] and lost[1] <= packet.start_us / 1e6 < lost[2])
    ]
    return sorted(sent, key=lambda p: p.end_us + (p.channel == lagging[0]) * lagging[1] * 1e6)


def run(sent, a_call=1, pulses=PulseDetector, kind=Stroke.kind):
    """The items that are published before the bed is flushed, and all of them."""
    engine, items = Engine([pulses(PulseModel(DEFAULT_MODEL)), StrokeDetector()]), []
    for first in range(0, len(sent), a_call):
        items += engine.push(sent[first : first + a_call])[0].items.get(kind, [])
        engine.restore("b", engine.snapshot("b"))
    return items, items + engine.flush(["b"])[0].items.get(kind, [])


def between(items, start_s, end_s):
    found = [item for item in items if start_s <= item.start_s < end_s]
    assert found
    return found


def test_each_stroke_waits_for_both_waves_however_they_are_cut_and_batched():
    _, strokes = run(packets())
    for stroke in between(strokes, 10, 85):
        assert stroke.start_s - stroke.beat_s == pytest.approx(0.1, abs=0.06)
        assert 0 <= stroke.pulse_s - stroke.start_s < REACH_S
    assert run(packets(1), a_call=7)[1] == strokes
    assert run(packets(60), a_call=100)[1] == strokes
    assert run(packets(2, lagging=("pleth", 4)))[1] == strokes


def test_a_gap_in_its_wave_is_one_item_without_times():
    _, strokes = run(packets(lost=("line", 30, 40)))
    assert_tiled(strokes)
    (gap,) = (each for each in strokes if each.verdict == "no_data")
    assert (gap.start_s, gap.end_s) == pytest.approx((30, 40), abs=1)
    assert gap.beat_s is gap.pulse_s is None


@pytest.mark.parametrize(("wave", "field"), [("ecg", "beat_s"), ("pleth", "pulse_s")])
@pytest.mark.parametrize("fault", ["stops", "lags", "pauses"])
def test_a_late_wave_is_given_up_at_the_same_point_in_any_batch(wave, field, fault):
    sent = {
        "stops": packets(lost=(wave, 40, SECONDS)),
        "lags": packets(lagging=(wave, 30)),
        "pauses": packets(lost=(wave, 40, 45)),
    }[fault]
    prompt, strokes = run(sent)
    assert prompt[-1].end_s > SECONDS - 10
    assert {getattr(each, field) for each in between(strokes, 42, 55)} == {None}
    if fault == "pauses":
        assert all(getattr(each, field) for each in between(strokes, 75, 85))
    assert run(sent, a_call=len(sent))[1] == strokes


class PulsesThatAskTheLine(PulseDetector):
    """Confirms a pulse by the line, in place of the ECG."""

    checks_against = ("line",)

    def cross_check(self, state, items, evidence, *, final):
        line, queue = evidence.beats("line", seen_from="pleth"), state.ecg.held + items
        done = [each for each in queue if final or not line or each.start_s <= line.settled_s]
        state.ecg.held, state.ecg.suspects = queue[len(done) :], []
        return [
            msgspec.structs.replace(p, ecg_confirmed=bool(first_beat_s(line, p.start_s - REACH_S)))
            for p in done
        ]


def test_two_waves_can_check_each_other():
    strokes, _ = run(packets(), pulses=PulsesThatAskTheLine)
    pulses, _ = run(packets(), pulses=PulsesThatAskTheLine, kind="pulses")
    assert min(strokes[-1].end_s, pulses[-1].end_s) > SECONDS - 5
    assert all(stroke.pulse_s for stroke in between(strokes, 10, 85))
    assert all(pulse.ecg_confirmed for pulse in between(pulses, 10, 85))


def test_the_service_stores_serves_and_archives_it(tmp_path):
    sent = packets(lost=("line", 30, 40))
    wanted = between(run(sent)[1], 0, 75)

    def seconds(text):
        return text and round((datetime.fromisoformat(text) - START).total_seconds(), 3)

    with Service(tmp_path, *BRISK, env=WITH_THE_KIND) as service, Client(service.url) as client:
        # One request, so that no pause between two can be taken for the bed's silence.
        body = [
            {
                "bed": "b",
                "channel": packet.channel,
                "start": (START + timedelta(microseconds=packet.start_us)).isoformat(),
                "fs": FS,
                "samples": packet.samples.tolist(),
            }
            for packet in sent
        ]
        service.http.post("/v1/packets", json=body).raise_for_status()
        folder = service.data_dir / "archive/v1/strokes"
        wait_until(lambda: [*folder.glob("*/*")] and has_moved(service), "the archive")
        served = client.items("b", "strokes", start=START, end=START + timedelta(seconds=75))
        assert [
            (each["verdict"], *(seconds(each[name]) for name in ("start", "end", "beat", "pulse")))
            for each in served
        ] == [(s.verdict, s.start_s, s.end_s, s.beat_s, s.pulse_s) for s in wanted]
        service.run("backup", str(tmp_path / "backup"))

    archived = pq.read_table(tmp_path / "backup/archive/v1/strokes").sort_by("start").to_pylist()
    beats = [row["beat"] and row["beat"].isoformat() for row in archived[: len(wanted)]]
    assert list(map(seconds, beats)) == [stroke.beat_s for stroke in wanted]
