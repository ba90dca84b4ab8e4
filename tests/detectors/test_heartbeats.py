import numpy as np
import pytest
from scipy import signal

from pulsewarden.detectors.evidence.beat_log import BeatLog
from pulsewarden.detectors.evidence.leads import MAX_LEADS, LeadMerger
from pulsewarden.packing import pack, unpack
from pulsewarden.signals import Block
from pulsewarden.simulator import simulate
from pulsewarden_training.heartbeats import made
from pulsewarden_training.heartbeats.counting import count_beats
from tests.detectors.channels import YEARS_S, blocks_of, merged

FS = 250.0
SECONDS = 30


def rhythm(rate_bpm, af=False):
    return simulate(SECONDS, rate_bpm, af=af).beats_s


def lead_of(beats_s, shape="narrow", fs=FS, plus=0.0):
    lead = made.draw(beats_s, made.SHAPES[shape], SECONDS, fs) + plus
    return made.recorded(lead, fs, np.random.default_rng(0))


def assert_counted(heart, beats_s, start_s=8.0, end_s=SECONDS - 2.0):
    assert heart.is_trusted(start_s, end_s)
    inner_s = beats_s[(beats_s > start_s + 0.1) & (beats_s < end_s - 0.1)]
    found_s = heart.beats(inner_s[0] - 0.09, inner_s[-1] + 0.09)
    np.testing.assert_allclose(found_s, inner_s, atol=0.06)


def streamed(blocks, together=0, final=False):
    """With the state stored after each block but the first few, which come `together`."""
    merger, heart = LeadMerger(), BeatLog()
    for number, block in enumerate(blocks):
        merger.add(block, heart, was_held=number < together)
        if number >= together:
            merger.settle(heart)
            stored = pack((merger, heart))
            assert len(stored) < MAX_LEADS * 9500
            merger, heart = unpack(stored, tuple[LeadMerger, BeatLog])
    if final:
        assert heart.settled_s >= SECONDS - 2
        merger.finish(merger.leads)
        merger.settle(heart, final=True)
    return heart


@pytest.mark.parametrize("fs", [100.0, 499.7, 2000.0])
@pytest.mark.parametrize("rate_bpm", [30, 75, 180, 300])
def test_any_heart_rate_is_counted_at_any_sample_rate(rate_bpm, fs):
    beats_s = rhythm(rate_bpm)
    assert_counted(count_beats([lead_of(beats_s, fs=fs)], fs), beats_s)


@pytest.mark.parametrize("af", [False, True])
@pytest.mark.parametrize("shape", made.SHAPES)
def test_any_shape_is_counted_at_any_gain_and_either_way_up(shape, af):
    beats_s = rhythm(100, af)
    assert_counted(count_beats([2048 - 300 * lead_of(beats_s, shape)], FS), beats_s)


def test_bigeminy_is_counted_in_full():
    normal_s = rhythm(40)
    early = made.draw(normal_s + 0.55, made.SHAPES["wide"], SECONDS, FS)
    heart = count_beats([lead_of(normal_s, plus=early)], FS)
    assert_counted(heart, np.sort(np.r_[normal_s, normal_s + 0.55]))


@pytest.mark.parametrize("fs", [125.0, 1000.0])
def test_pacing_spikes_are_no_beats(fs):
    paced_s = rhythm(80)
    spikes = made.pacing_spikes(np.r_[paced_s - 0.22, paced_s - 0.06], SECONDS, fs)
    captured_s = paced_s[paced_s < 20]
    heart = count_beats([lead_of(captured_s, "wide", fs, spikes)], fs)
    assert_counted(heart, captured_s)
    assert heart.beats(20.1, SECONDS) == []


@pytest.mark.parametrize("rate_bpm", [60, 150])
def test_p_waves_alone_are_a_trusted_pause(rate_bpm):
    atria_s = rhythm(rate_bpm)
    p_waves = made.draw(atria_s[atria_s >= 12], made.P_ALONE, SECONDS, FS)
    heart = count_beats([lead_of(atria_s[atria_s < 12], plus=p_waves)], FS)
    assert heart.is_trusted(14, 28)
    assert heart.rate_bpm(14, 28) == 0
    assert heart.rate_bpm(2, 28) == pytest.approx(rate_bpm * 10 / 26, rel=0.15)


@pytest.mark.parametrize("band_hz", [(3, 7), (2, 5), (5, 40)], ids=["fibrillation", "slow", "hiss"])
@pytest.mark.parametrize("size_mv", [0.1, 0.5])
def test_fibrillation_and_noise_are_neither_beats_nor_a_pause(band_hz, size_mv):
    sections = signal.butter(4, band_hz, "bandpass", fs=FS, output="sos")
    waves = signal.sosfilt(sections, np.random.default_rng(1).standard_normal(7500))
    waves *= size_mv / waves.std()
    assert count_beats([waves], FS).trusted == []
    beats_s, waves[:2500] = rhythm(90), 0
    heart = count_beats([lead_of(beats_s[beats_s < 10], plus=waves)], FS)
    assert heart.rate_bpm(11, SECONDS) is None


def test_quiet_is_no_pause_before_any_beat_or_after_a_lead_came_off():
    assert count_beats([lead_of(np.empty(0))], FS).trusted == []
    beats_s = rhythm(90)
    lead = lead_of(beats_s[beats_s < 12])
    lead[3000:3200] = 5.0
    assert count_beats([lead], FS).spans(12, SECONDS) == []


@pytest.mark.parametrize("spoilt", [0.0, np.nan, np.random.default_rng(0).normal(size=7500)])
def test_one_good_lead_is_enough(spoilt):
    beats_s = rhythm(120)
    assert_counted(count_beats([np.zeros(7500) + spoilt, lead_of(beats_s)], FS), beats_s)


def test_leads_that_disagree_are_not_trusted():
    heart = count_beats([lead_of(rhythm(70)), lead_of(rhythm(130))], FS)
    assert heart.rate_bpm(0, SECONDS) is None


def test_a_gap_costs_only_the_seconds_it_touches():
    beats_s = rhythm(120)
    lead = lead_of(beats_s)
    lead[3100:3150] = lead[::700] = np.nan
    heart = count_beats([lead], FS)
    assert heart.spans(8, 20) == [(8, 12), (13, 20)]
    assert_counted(heart, beats_s, 13)


@pytest.mark.parametrize("sizes_s", [(0.3, 0.3), (1, 5), (7.7, 2)])
def test_cutting_and_storing_do_not_matter(sizes_s):
    beats_s = rhythm(150, af=True)
    leads = [lead_of(beats_s), lead_of(beats_s, "notched")]
    leads[0][4000:4500] += np.random.default_rng(0).normal(size=500)
    whole = count_beats(leads, FS)
    cut = [blocks_of(f"ecg_{i}", leads[i], FS, 0, sizes_s[i]) for i in range(2)]
    # As the engine does, hand on the leads' first blocks together.
    firsts = [blocks.pop(0) for blocks in cut]
    heart = streamed(firsts + merged(*cut), together=2, final=True)
    assert (heart.beats_s, heart.trusted) == (whole.beats_s, whole.trusted)


@pytest.mark.parametrize("loop", [250, 300, 1000])
def test_a_lead_that_loops_is_not_trusted_however_it_is_cut(loop):
    beats_s = rhythm(140)
    lead = lead_of(beats_s)
    lead[2500:5500] = np.resize(lead[2500 - loop : 2500], 3000)
    whole = count_beats([lead], FS)
    assert whole.spans(14, 22) == []
    assert_counted(whole, beats_s, 26)
    for block_s in (0.1, 1.7):
        heart = streamed(blocks_of("ecg", lead, FS, block_s=block_s), final=True)
        assert (heart.beats_s, heart.trusted) == (whole.beats_s, whole.trusted)


def test_a_lead_that_stops_is_given_up():
    beats_s = rhythm(120)
    lead = lead_of(beats_s)
    heart = streamed(merged(blocks_of("ecg_i", lead[:2500], FS), blocks_of("ecg_v", lead, FS)))
    assert_counted(heart, beats_s)


def test_a_drifting_sample_clock_is_followed():
    beats_s, slow = rhythm(120), 1.003
    blocks = [
        Block(b.channel, slow * b.start_s, slow * b.end_s, FS, b.samples, b.follows)
        for b in blocks_of("ecg", lead_of(beats_s), FS, block_s=1)
    ]
    assert_counted(streamed(blocks), slow * beats_s)


def test_a_gap_of_years_and_twelve_leads_cost_little():
    beats_s = rhythm(120)
    lead = lead_of(beats_s)
    channels = [blocks_of(f"ecg_{i}", lead, FS, at_s) for i in range(12) for at_s in (0, YEARS_S)]
    heart = streamed(merged(*channels))
    assert_counted(heart, beats_s + YEARS_S, YEARS_S + 8, YEARS_S + 28)
