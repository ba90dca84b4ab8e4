"""Readings against the waveforms of their bed, through the engine."""

import numpy as np
import pytest

from pulsewarden import score
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.signals import reading
from pulsewarden.simulator import simulate

FS = 125
CLEAN, NO_PULSE = ("clean", None), ("no_pulse", None)
POOR, CONTRADICTED = ("artifact", "poor_signal"), ("artifact", "contradicted")
ARREST = ("no_pulse", "zero")


@pytest.fixture(scope="module")
def detectors():
    return build_detectors(["trends"])


def heart(seconds, rate_bpm, seed=0, **options):
    patient = simulate(seconds, rate_bpm, FS, seed, **options)
    return {"pleth": patient.samples, "ecg": patient.ecg(FS)}


def noise(seconds):
    return np.random.default_rng(0).normal(0, 0.5, seconds * FS)


def stopped(seconds):
    return {"pleth": np.full(seconds * FS, 2048.0), "ecg": noise(seconds) / 80}


def joined(*parts):
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def only(name, waves):
    return {name: waves[name]}


def packets(waves, readings, packet_s=5.0, lag_s=0.0):
    """In the order in which a gateway sends them. Readings are (time_s, channel, value)."""
    cut = [p for name, x in waves.items() for p in cut_packets("b", x, FS, 0, packet_s, name)]
    loose = [reading("b", round(at_s * 1e6), name, value) for at_s, name, value in readings]
    return sorted(cut + loose, key=lambda p: p.end_us + p.is_reading * lag_s * 1e6)


def trends(outcomes):
    return [item for outcome in outcomes for item in outcome.items.get("trends", [])]


def judge(detectors, waves, *readings):
    engine = Engine(detectors)
    items = trends(engine.push(packets(waves, readings, lag_s=5)) + engine.flush(["b"]))
    items.sort(key=lambda item: (item.start_s, item.channel))
    assert [(i.start_s, i.channel, i.value, i.repaired) for i in items] == [
        (*each, None) for each in sorted(readings)
    ]
    return items


def last(detectors, waves, channel, value):
    """The verdict on a reading shortly before the waveforms end."""
    at_s = len(next(iter(waves.values()))) / FS - 2
    (item,) = judge(detectors, waves, (at_s, channel, value))
    return item.verdict, item.reason


@pytest.mark.parametrize(
    ("fault", "outcome"),
    [({}, CLEAN), ({"motion": [(30, 50)]}, POOR), ({"loose": [(30, 50)]}, NO_PULSE)],
)
def test_a_dip_in_spo2_is_judged_by_the_pleth_before_it(detectors, fault, outcome):
    readings = [(at_s, "spo2", 70 if 35 < at_s < 55 else 97) for at_s in (20, 29, 40, 48, 75)]
    items = judge(detectors, only("pleth", heart(80, 120, **fault)), *readings)
    assert [(i.verdict, i.reason) for i in items] == [CLEAN, CLEAN, outcome, outcome, CLEAN]
    assert {item.basis for item in items} == {"pleth"}


def test_each_reading_names_what_it_was_judged_by(detectors):
    names = {"hr": "ecg", "pulse": "pleth", "resp": "series", "spo2": "pleth", "spo2_2": "series"}
    readings = [(at_s, name, 90) for at_s in (0, 25, 60) for name in names]
    items = judge(detectors, heart(30, 90), *readings)
    unasked = ["series"] * len(names)
    assert [item.basis for item in items] == [*unasked, *names.values(), *unasked]
    assert {item.verdict for item in items} == {"clean"}


@pytest.mark.parametrize("rate_bpm", [30, 60, 110, 180, 280])
@pytest.mark.parametrize("af", [False, True])
def test_the_true_rate_is_never_contradicted(detectors, rate_bpm, af):
    patient = simulate(50, rate_bpm, FS, af=af)
    waves, beats_s = {"pleth": patient.samples, "ecg": patient.ecg(FS)}, patient.beats_s
    readings = [
        (at_s, name, 60 * count / (past_s[-1] - past_s[-1 - count]))
        for at_s, count in zip(range(28, 48), [4, 8, 12] * 7, strict=False)
        for past_s in [beats_s[beats_s < at_s - count % 3]]
        for name in ("hr", "pulse")
    ]
    for sent in (waves, only("pleth", waves), only("ecg", waves)):
        assert "contradicted" not in {item.reason for item in judge(detectors, sent, *readings)}


@pytest.mark.parametrize(
    ("channel", "value", "by_both", "by_pleth", "by_ecg"),
    [
        ("hr", 0, CONTRADICTED, CONTRADICTED, CONTRADICTED),
        ("hr", 35, CONTRADICTED, CONTRADICTED, CONTRADICTED),
        ("hr", 220, CONTRADICTED, CLEAN, CONTRADICTED),
        ("pulse", 55, CONTRADICTED, CONTRADICTED, CLEAN),
        ("pulse", 160, CONTRADICTED, CONTRADICTED, CLEAN),
        ("pulse", 220, CONTRADICTED, POOR, CLEAN),  # Alternans may hide every other pulse.
    ],
)
def test_a_wrong_rate_is_contradicted_by_what_can_show_it(
    detectors, channel, value, by_both, by_pleth, by_ecg
):
    waves = heart(30, 110)
    sent = waves, only("pleth", waves), only("ecg", waves)
    assert [last(detectors, each, channel, value) for each in sent] == [by_both, by_pleth, by_ecg]


def test_pulses_speak_for_a_heart_whose_ecg_has_turned_to_noise(detectors):
    waves = heart(60, 110)
    waves["ecg"][35 * FS :] = noise(25)
    assert [last(detectors, waves, "hr", bpm) for bpm in (0, 110, 220)] == [
        CONTRADICTED,
        CLEAN,
        POOR,
    ]


def test_beats_that_eject_nothing_contradict_neither_rate(detectors):
    waves = {"pleth": heart(30, 90)["pleth"], "ecg": heart(30, 180)["ecg"]}
    for channel, value in (("hr", 180), ("pulse", 180), ("pulse", 90)):
        assert last(detectors, waves, channel, value) != CONTRADICTED


@pytest.mark.parametrize(("rate_bpm", "value"), [(220, 150), (44, 25), (35, 0), (45, 80)])
def test_a_wrong_number_behind_a_true_alarm_is_withheld_but_not_contradicted(
    detectors, rate_bpm, value
):
    assert last(detectors, heart(40, rate_bpm), "hr", value) == (POOR if value else ARREST)


@pytest.mark.parametrize("since_s", [0, 3, 8])
def test_a_brief_event_bears_out_a_reading_for_some_seconds(detectors, since_s):
    before, after = heart(30, 140), heart(since_s + 2, 140, 1)
    for event, value in ((stopped(4), 0), (heart(4, 60, 2), 60), (heart(3, 250, 2), 250)):
        waves = joined(before, event, after)
        for sent in (waves, only("pleth", waves), only("ecg", waves)):
            assert last(detectors, sent, "hr", value) != CONTRADICTED


@pytest.mark.parametrize("ecg", ["quiet", "shaken", "in step", "absent"])
def test_chest_compressions_never_contradict_an_arrest(detectors, ecg):
    shown = {"quiet": stopped(150)["ecg"], "in step": heart(150, 110, 1)["ecg"]}.get(
        ecg, noise(150)
    )
    waves = joined(heart(30, 115), stopped(8), {"pleth": heart(150, 110, 1)["pleth"], "ecg": shown})
    waves = only("pleth", waves) if ecg == "absent" else waves
    items = judge(detectors, waves, (60, "hr", 0), (120, "hr", 0), (180, "hr", 0))
    assert [(item.verdict, item.reason) for item in items] == [ARREST] * 3


def test_wavering_pulses_at_the_rate_of_compressions_neither_refute_a_low_rate_nor_bear_it_out(
    detectors,
):
    waves = only("pleth", joined(heart(20, 135), heart(10, 105, 1), heart(20, 120, 2)))
    assert last(detectors, waves, "hr", 0) == ARREST
    assert last(detectors, waves, "pulse", 40) == POOR


def test_a_rate_that_slides_to_zero_over_steady_pulses_is_contradicted(detectors):
    waves = only("pleth", heart(60, 80, motion=[(12, 22)]))
    slide = [(at_s, "hr", np.clip(80 - 8 * (at_s - 35), 0, 80)) for at_s in range(10, 50)]
    items = judge(detectors, waves, *slide)
    assert {item.reason for item in items if item.value < 40} == {"contradicted"}


def test_patting_never_contradicts_a_bradycardia(detectors):
    patted = heart(30, 150, 1)["pleth"]
    seen = joined(heart(30, 150), {"pleth": patted, "ecg": heart(30, 60)["ecg"]})
    hidden = joined(heart(30, 150), heart(8, 60), {"pleth": patted, "ecg": noise(30)})
    for waves in (seen, hidden, only("pleth", hidden)):
        for channel in ("hr", "pulse"):
            assert last(detectors, waves, channel, 60) != CONTRADICTED


def test_a_pulse_rate_that_outruns_the_ecg_is_withheld(detectors):
    waves = heart(60, 150)
    waves["ecg"][30 * FS :] = heart(30, 60, 1)["ecg"]
    assert last(detectors, waves, "pulse", 150) == POOR


def test_a_quiet_ecg_is_no_pause_while_pulses_bear_out_the_rate(detectors):
    waves = heart(60, 150)
    waves["ecg"][30 * FS :] = stopped(30)["ecg"]
    assert [last(detectors, waves, name, 150) for name in ("hr", "pulse")] == [POOR, POOR]
    assert last(detectors, joined(heart(30, 150), stopped(8)), "hr", 150) == NO_PULSE


def test_an_ecg_without_a_pulse_is_no_reason_to_doubt_an_alarm(detectors):
    flat = stopped(30)["pleth"]
    assert last(detectors, {"pleth": flat, "ecg": heart(30, 80)["ecg"]}, "hr", 0) == ARREST
    assert last(detectors, {"pleth": flat, "ecg": noise(30)}, "hr", 250) == NO_PULSE


def test_a_reading_is_judged_as_soon_as_its_waveform_is(detectors):
    engine, pulses_s, judged_s = Engine(detectors), 0.0, []
    readings = [(at_s, "spo2", 97) for at_s in range(1, 60)]
    for packet in packets(only("pleth", heart(60, 100)), readings, packet_s=1):
        for outcome in engine.push([packet]):
            pulses_s = max([pulses_s, *(item.end_s for item in outcome.items.get("pulses", []))])
            judged_s += [item.start_s for item in trends([outcome])]
        assert judged_s == [at_s for at_s, *_ in readings if at_s <= pulses_s]
    assert judged_s[-1] > 50


def test_readings_go_on_when_their_waveform_stops(detectors):
    engine = Engine(detectors)
    sent = packets(heart(30, 100), [(at_s, "hr", 100) for at_s in (25, 35)])
    assert len(trends(engine.push(sent))) < 2
    items = trends(engine.flush(["b"], silent_s=6))
    assert items[-1].start_s == 35
    (item,) = trends(engine.push([reading("b", 50_000_000, "hr", 100)]))
    assert (item.verdict, item.basis) == ("clean", "series")


def test_a_reading_dated_far_ahead_of_its_waveform_is_judged_without_it(detectors):
    sent = packets(only("pleth", heart(130, 100)), [(3600, "spo2", 97)], lag_s=-3580)
    (item,) = trends(Engine(detectors).push(sent))
    assert (item.verdict, item.basis) == ("clean", "series")


def test_a_beds_first_reading_may_come_late(detectors):
    engine, waves = Engine(detectors), heart(80, 100, motion=[(50, 60)])
    assert not trends(engine.push(packets(waves, [])) + engine.flush(["b"]))
    items = trends(
        engine.push([reading("b", 40_000_000, "hr", 0), reading("b", 58_000_000, "spo2", 80)])
    )
    assert [(item.verdict, item.reason) for item in items] == [CONTRADICTED, POOR]


def test_a_bed_with_only_a_pleth_keeps_little(detectors):
    engine = Engine(detectors)
    engine.push(packets({"pleth": np.tile(simulate(60, 150, FS).samples, 8)}, []))
    bare = Engine(detectors[:-1])
    bare.restore("b", engine.snapshot("b"))
    assert len(engine.snapshot("b")) - len(bare.snapshot("b")) < 1000


def test_cutting_batching_and_restarting_do_not_matter(detectors):
    waves = joined(heart(50, 130, motion=[(20, 28)]), stopped(6), heart(34, 70, 1))
    rng = np.random.default_rng(0)
    readings = [
        (round(at_s, 3), name, rng.choice([0, 35, 70, 130, 200]))
        for name in ("hr", "pulse", "spo2")
        for at_s in np.sort(rng.uniform(13, 95, 30)).tolist()
    ]
    wanted = judge(detectors, waves, *readings)
    reasons = {None, "zero", "impossible", "poor_signal", "contradicted"}
    assert {item.reason for item in wanted} == reasons
    for packet_s, lag_s, a_call in ((1, 0, 1), (3.7, 20, 5), (12, 0, 40)):
        engine, items, sent = Engine(detectors), [], packets(waves, readings, packet_s, lag_s)
        for first in range(0, len(sent), a_call):
            items += trends(engine.push(sent[first : first + a_call]))
            stored, engine = engine.snapshot("b"), Engine(detectors)
            engine.restore("b", stored)
        items += trends(engine.flush(["b"]))
        assert sorted(items, key=lambda item: (item.start_s, item.channel)) == wanted


def test_a_regular_channel_is_judged_as_readings_are(detectors):
    waves, values = heart(130, 110, motion=[(70, 80)]), np.tile([110.0, 30, 0, 200, 110], 26)
    rates = {"pleth": FS, "ecg": FS, "hr": 1, "spo2": 1}
    regular = score({"hr": values, "spo2": values / 2, **waves}, rates, kind="trends")
    readings = [(item.start_s, item.channel, item.value) for item in regular]
    assert len(readings) == 260
    assert {
        (item.start_s, item.channel): (item.verdict, item.reason, item.basis) for item in regular
    } == {
        (item.start_s, item.channel): (item.verdict, item.reason, item.basis)
        for item in judge(detectors, waves, *readings)
    }


def test_every_reading_gets_one_verdict_whatever_its_value(detectors):
    rng = np.random.default_rng(0)
    waves = heart(40, 110, loose=[(15, 20)])
    for samples in waves.values():
        samples[rng.integers(len(samples)) :][: 4 * FS] = np.nan
    values = [0, -1e30, 1e30, -5, 1e-30, 50, 51, 110]
    names = ["hr", "pulse", "spo2", "abp_sys", "abp_dia", "abp_mean", "cvp", "other"]
    readings = [(at_s, name, rng.choice(values)) for at_s in range(45) for name in names]
    engine = Engine(detectors)
    items = trends(engine.push(packets(waves, readings)) + engine.flush(["b"]))
    assert sorted((item.start_s, item.channel, item.value) for item in items) == sorted(readings)
    assert all(item.repaired is None or np.isfinite(item.repaired) for item in items)


@pytest.mark.parametrize("rate_bpm", [75, 160])
def test_pulses_unlike_compressions_contradict_an_arrest_by_themselves(detectors, rate_bpm):
    assert last(detectors, only("pleth", heart(30, rate_bpm)), "hr", 0) == CONTRADICTED
