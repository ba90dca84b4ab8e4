from functools import cache

import msgspec
import numpy as np
import pytest

from pulsewarden.detectors.coherence import load
from pulsewarden.packing import pack
from pulsewarden.simulator import simulate
from pulsewarden_training.coherence.events import EVENTS
from tests.detectors.channels import (
    YEARS_S,
    advance,
    blocks_of,
    feed,
    judged,
    merged,
    outcomes,
    rows,
    streamed,
)

FS = 100.0
CLEAN = ("clean", None)
MISMATCH = ("artifact", "red_ir_mismatch")


@pytest.fixture(scope="module")
def detector():
    return load()


@cache
def patient(seconds, rate_bpm=80, af=False):
    return simulate(seconds, rate_bpm, FS, af=af)


def light(seconds, **options):
    return np.array(patient(seconds, **options).light())


def pair_blocks(pair, start_s=0.0):
    return merged(blocks_of("red", pair[0], FS, start_s), blocks_of("ir", pair[1], FS, start_s))


def verdicts(detector, pair):
    return outcomes(judged(detector, pair_blocks(pair)))


def delay_red(pair, from_s, to_s, lag=10):
    first, last = round(from_s * FS), round(to_s * FS)
    pair[0, first:last] = np.roll(pair[0], lag)[first:last]
    return pair


@pytest.mark.parametrize("af", [False, True])
def test_any_rate_and_rhythm_is_clean_even_after_another(detector, af):
    rates_bpm = (80, 300, 40, 180, 30, 240)
    pair = np.hstack([light(40, rate_bpm=rate_bpm, af=af) for rate_bpm in rates_bpm])
    assert verdicts(detector, pair).count(CLEAN) >= 23


def test_gain_offset_and_a_falling_saturation_do_not_matter(detector):
    pair = light(60)
    plain = judged(detector, pair_blocks(pair))
    assert rows(judged(detector, pair_blocks(pair * [[1e-4], [30]] - 7))) == rows(plain)
    pair[0] = (pair[0] - pair[0].mean()) * np.linspace(1, 3, 6000)
    assert verdicts(detector, pair) == [CLEAN] * 6


def test_a_long_fault_is_flagged_throughout_and_teaches_nothing(detector):
    items = judged(detector, pair_blocks(delay_red(light(400), 40, 360)))
    assert outcomes(items) == [CLEAN] * 4 + [MISMATCH] * 32 + [CLEAN] * 4
    cut_out = judged(detector, pair_blocks(np.delete(light(400), np.s_[4000:36000], axis=1)))
    assert [item.p_artifact for item in items[-4:]] == [item.p_artifact for item in cut_out[-4:]]


def test_a_fault_from_the_first_second_does_not_become_the_baseline(detector):
    assert verdicts(detector, delay_red(light(100), 0, 80)) == [MISMATCH] * 8 + [CLEAN] * 2


def test_a_fault_that_creeps_in_is_caught(detector):
    pair, samples = light(400), np.arange(40000)
    pair[0] = np.interp(samples - np.linspace(0, 7, 40000), samples, pair[0])
    assert verdicts(detector, pair)[-5:] == [MISMATCH] * 5


def test_each_bed_learns_its_own_baseline(detector):
    def swaying(strength):
        pair = light(100)
        sway = np.sin(2 * np.pi * 0.3 * np.arange(10000) / FS) * pair[0].std()
        pair[0] += np.repeat(strength, 1000) * sway
        return pair

    assert verdicts(detector, swaying([0.55] * 10))[-1] == CLEAN
    assert verdicts(detector, swaying([0] * 9 + [0.55]))[-1] == ("artifact", "slow_modulation")


@pytest.mark.parametrize("rate_bpm", [60, 160])
@pytest.mark.parametrize("event", EVENTS)
def test_what_happens_to_the_patient_is_clean(detector, event, rate_bpm):
    pair, rng = light(240, rate_bpm=rate_bpm), np.random.default_rng(rate_bpm)
    # A real baseline wanders, and differently in the two channels.
    pair[0] += 0.2 * pair[0].std() * np.sin(2 * np.pi * 0.23 * np.arange(24000) / FS)
    EVENTS[event](pair[:, 4000:], FS, rng)
    assert verdicts(detector, pair)[4:].count(CLEAN) >= 18


def test_a_state_of_the_first_release_goes_on(detector):
    state, blocks = detector.new_state(), pair_blocks(light(80))
    for block in blocks[:16]:
        feed(detector, state, block)
    advance(detector, state)
    fields = msgspec.structs.asdict(state)
    del fields["pulse_size"]
    state = detector.load_state(pack(fields), 1)
    for block in blocks[16:]:
        feed(detector, state, block)
    assert outcomes(advance(detector, state)) == [CLEAN] * 4


def test_both_channels_turning_over_is_caught(detector):
    pair = light(60)
    pair[:, 4000:] *= -1
    assert verdicts(detector, pair) == [CLEAN] * 4 + [("artifact", "inverted")] * 2
    assert verdicts(detector, -light(60)) == [CLEAN] * 6


def test_channels_at_other_rates_and_times_are_aligned(detector):
    red, infra_red = light(100, rate_bpm=150)
    slow = blocks_of("red", red[3::4], FS / 4, start_s=3 / FS, block_s=1.3)
    blocks = merged(slow, blocks_of("ir", infra_red, FS), lags_s={"red": 15})
    assert outcomes(streamed(detector, blocks))[1:10] == [CLEAN] * 9


def three_channels(ecg):
    red, infra_red = light(240)
    return (
        blocks_of("red", red, FS),
        blocks_of("ir", infra_red, FS),
        blocks_of("ecg_ii", ecg, 250.0),
    )


def test_the_ecg_counts_once_it_is_learnt_whatever_the_order_of_arrival(detector):
    times_s = np.arange(60000) / 250
    ecg = np.interp(times_s, np.arange(24000) / FS, light(240)[1]) / 2000 + patient(240).ecg()
    ecg[50000:55000] *= -1
    channels = three_channels(ecg)
    items = judged(detector, merged(*channels))
    assert outcomes(items) == [CLEAN] * 20 + [("artifact", "ecg_mismatch")] * 2 + [CLEAN] * 2
    sizes, other_lead = [], blocks_of("ecg_avf", ecg[::-1], 250.0)
    blocks = merged(*channels, other_lead, lags_s={"red": 12, "ir": 15, "ecg_ii": 2})
    assert rows(streamed(detector, blocks, sizes=sizes)) == rows(items)
    assert max(sizes) < 35 * 450 * 8


@pytest.mark.parametrize("ecg", [np.zeros(60000), np.full(60000, np.nan), np.ones(30000)])
def test_an_ecg_that_is_flat_or_missing_is_left_out(detector, ecg):
    assert outcomes(judged(detector, merged(*three_channels(ecg)))) == [CLEAN] * 24


@pytest.mark.parametrize(
    ("spoil", "outcome"),
    [
        (lambda pair: np.ones_like(pair), ("no_pulse", "flat")),
        (lambda pair: np.random.default_rng(0).normal(size=pair.shape), ("no_pulse", "noise")),
        (lambda pair: np.arange(2000.0).reshape(2, -1), ("no_pulse", "noise")),
        (lambda pair: pair * [[0], [1]], ("artifact", "dropout")),
        (lambda pair: np.where(np.arange(1000) < 700, pair, 0), ("artifact", "dropout")),
        (lambda pair: [0.5 * pair[1] + 9, pair[1]], ("artifact", "singular")),
        (lambda pair: pair * [[np.nan], [1]], ("no_data", "missing_channel")),
        (lambda pair: [pair[0], []], ("no_data", "missing_channel")),
        (lambda pair: pair * np.nan, ("no_data", "gap")),
        (lambda pair: pair[:, :300], ("no_data", "too_short")),
    ],
)
def test_what_cannot_be_judged_says_why(detector, spoil, outcome):
    (item,) = judged(detector, pair_blocks(spoil(light(10))))
    assert (item.verdict, item.reason) == outcome
    assert (item.p_artifact is None) == (item.verdict != "artifact")


def test_a_gap_of_years_is_one_item(detector):
    blocks = pair_blocks(light(10)) + pair_blocks(light(10), YEARS_S)
    assert outcomes(streamed(detector, blocks)) == [CLEAN, ("no_data", "gap"), CLEAN]


def test_a_bed_without_red_or_infra_red_has_no_state(detector):
    assert not any(detector.starts_on(channel, 250.0) for channel in ("pleth", "ecg", "ecg_ii"))


def test_a_pause_within_an_epoch_is_no_pulse_and_a_pulse_beside_a_jolt_is_none(detector):
    pair = np.array(simulate(40, 110, FS, loose=[(15, 25)]).light())
    assert verdicts(detector, pair) == [CLEAN, *[("no_pulse", "pause")] * 2, CLEAN]
    pair = light(40)
    pair[:, 1500:1550] *= 2
    assert "no_pulse" not in dict(verdicts(detector, pair))
