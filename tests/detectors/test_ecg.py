import msgspec
import numpy as np
import pytest
from scipy import signal

from pulsewarden.detectors.ecg.detector import load
from pulsewarden.model_files import ModelError
from pulsewarden.packing import pack
from pulsewarden.simulator import simulate
from pulsewarden_training.heartbeats import made
from tests.detectors.channels import (
    advance,
    blocks_of,
    feed,
    judged,
    merged,
    outcomes,
    rows,
    streamed,
)

FS = 250.0
TIMES_S = np.arange(2500) / FS
CLEAN = ("clean", None)
NO_BEATS = ("no_pulse", "no_beats")


@pytest.fixture(scope="module")
def detector():
    return load()


def heart(seconds=10, fs=FS, **options):
    return simulate(seconds, **options).ecg(fs)


def hiss(count=2500, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def verdicts(detector, *leads, fs=FS):
    channels = [blocks_of(f"ecg_{index}", lead, fs) for index, lead in enumerate(leads)]
    return outcomes(judged(detector, merged(*channels)))


@pytest.mark.parametrize("af", [False, True])
@pytest.mark.parametrize("rate_bpm", [30, 60, 120, 180, 240, 300])
def test_any_rate_and_rhythm_is_clean(detector, rate_bpm, af):
    assert verdicts(detector, heart(30, rate_bpm=rate_bpm, af=af)) == [CLEAN] * 3


@pytest.mark.parametrize("fs", [125.0, 256.0, 499.7, 1000.0, 2000.0])
def test_any_sample_rate_tells_a_heart_from_noise(detector, fs):
    lead = np.concatenate([heart(fs=fs), hiss(round(10 * fs))])
    assert verdicts(detector, lead, fs=fs) == [CLEAN, ("artifact", "noise")]


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (-200, 2048), (1e20, -1e22)])
def test_gain_offset_and_polarity_do_not_matter(detector, gain, offset):
    lead = heart(40) + np.linspace(0, 0.6, 10000) * hiss(10000)
    plain, scaled = (
        judged(detector, blocks_of("ecg", x, FS)) for x in (lead, gain * lead + offset)
    )
    assert rows(scaled) == rows(plain)
    assert {item.verdict for item in plain} == {"clean", "artifact"}


def test_cutting_order_and_storing_do_not_matter(detector):
    good, worsening = heart(80), heart(80) + np.linspace(0, 1, 20000) * hiss(20000)
    whole = merged(blocks_of("ecg_i", good, FS, 0, 80), blocks_of("ecg_v", worsening, FS, 0, 80))
    pieces = blocks_of("ecg_i", good, FS, 0, 0.7), blocks_of("ecg_v", worsening, FS, 0, 3.1)
    sizes = []
    items = streamed(detector, merged(*pieces, lags_s={"ecg_v": 15}), sizes=sizes)
    assert rows(items) == rows(judged(detector, whole))
    assert max(sizes) < 2 * 35 * FS * 8


@pytest.mark.parametrize("rate_bpm", [40, 75, 150])
def test_a_generator_s_noiseless_beats_are_clean(detector, rate_bpm):
    since_s = TIMES_S % (60 / rate_bpm)
    waves = np.exp(-(((since_s - 0.1) / 0.015) ** 2)) + 0.2 * np.exp(
        -(((since_s - 0.3) / 0.05) ** 2)
    )
    assert verdicts(detector, np.round(waves, 3)) == [CLEAN]


def test_a_lone_lead_is_judged_as_soon_as_its_epoch_ends(detector):
    assert outcomes(streamed(detector, blocks_of("ecg", heart(), FS), final=False)) == [CLEAN]


def slow_noise():
    return signal.sosfiltfilt(signal.butter(1, 1.0, fs=FS, output="sos"), hiss())


@pytest.mark.parametrize(
    ("reason", "spoil"),
    [
        ("noise", lambda lead: lead + hiss()),
        ("mains", lambda lead: 0.2 * lead + 0.3 * hiss() + 2 * np.sin(2 * np.pi * 50 * TIMES_S)),
        ("mains", lambda lead: 0.01 * hiss() + np.sin(2 * np.pi * 60 * TIMES_S)),
        ("motion", lambda lead: lead + 100 * slow_noise()),
        ("clipping", lambda lead: np.clip(lead + 100 * slow_noise() + hiss(), -8, 8)),
    ],
)
def test_the_reason_names_the_fault(detector, reason, spoil):
    assert verdicts(detector, spoil(heart())) == [("artifact", reason)]


def test_leads_are_judged_together(detector):
    leads = [heart() + 0.01 * hiss(seed=seed) for seed in range(12)]
    assert verdicts(detector, *leads) == [CLEAN]
    assert verdicts(detector, *leads[:11], np.zeros(2500)) == [("artifact", "lead_off")]
    assert verdicts(detector, leads[0], hiss()) == [("artifact", "noise")]
    assert verdicts(detector, leads[0], np.full(2500, np.nan)) == [CLEAN]
    assert verdicts(detector, *(hiss(seed=seed) for seed in range(12))) == [("artifact", "noise")]


def test_an_arrest_is_never_an_artifact(detector):
    asystole = 0.01 * hiss(5000)
    assert verdicts(detector, np.r_[heart(), asystole]) == [CLEAN, *[("no_pulse", "no_beats")] * 2]
    flutter = np.sin(2 * np.pi * 4.5 * TIMES_S + np.sin(TIMES_S)) * (1 + 0.4 * np.sin(2 * TIMES_S))
    assert verdicts(detector, flutter + 0.01 * hiss()) == [CLEAN]


def stopping(shape, at_s, seconds=30, rate_bpm=75, then=()):
    """A heart whose ventricles stop, and whose other waves are `then`."""
    beats_s = np.arange(0.4, seconds, 60 / rate_bpm)
    lead = made.draw(beats_s[beats_s < at_s], made.SHAPES[shape], seconds, FS)
    lead += made.draw(beats_s[beats_s >= at_s], then, seconds, FS)
    return made.recorded(lead, FS, np.random.default_rng(0))


@pytest.mark.parametrize("shape", made.SHAPES)
def test_a_pause_in_a_quiet_trace_is_no_pulse(detector, shape):
    assert verdicts(detector, stopping(shape, 15)) == [CLEAN, NO_BEATS, NO_BEATS]
    assert verdicts(detector, stopping(shape, 5, 10)) == [NO_BEATS]
    assert verdicts(detector, stopping(shape, 5, 10), np.zeros(2500)) == [NO_BEATS]


@pytest.mark.parametrize("rate_bpm", [50, 100, 160])
def test_p_waves_alone_are_no_beats(detector, rate_bpm):
    lead = stopping("narrow", 10, rate_bpm=rate_bpm, then=made.P_ALONE)
    assert verdicts(detector, lead) == [CLEAN, NO_BEATS, NO_BEATS]


def test_p_waves_alone_are_no_beats_from_the_first_second(detector):
    assert verdicts(detector, stopping("narrow", 0, then=made.P_ALONE)) == [NO_BEATS] * 3


@pytest.mark.parametrize("rate_bpm", [30, 70])
def test_pacing_that_no_longer_captures_is_no_pulse(detector, rate_bpm):
    spikes = made.pacing_spikes(np.arange(0.34, 30, 60 / rate_bpm), 30, FS)
    lead = stopping("wide", 14, rate_bpm=rate_bpm) + spikes
    assert verdicts(detector, lead)[1:] == [NO_BEATS] * 2


def test_a_pause_across_two_epochs_is_seen_whole(detector):
    lead = heart(20)
    lead[1900:3050] = 0.005 * hiss(1150)
    assert verdicts(detector, lead) == [CLEAN, NO_BEATS]


def test_no_pause_is_cried_while_another_lead_beats_or_the_gain_is_turned_down(detector):
    assert NO_BEATS not in verdicts(detector, stopping("narrow", 15), stopping("narrow", 30))
    assert NO_BEATS not in verdicts(detector, heart(30) * np.repeat([1, 0.1], 3750))


def test_a_state_of_the_first_release_goes_on(detector):
    state, blocks = detector.new_state(), blocks_of("ecg", stopping("narrow", 15), FS)
    for block in blocks[:3]:
        feed(detector, state, block)
    advance(detector, state)
    old = {name: msgspec.structs.asdict(state)[name] for name in ("cutter", "clean_heights")}
    state = detector.load_state(pack(old), 1)
    for block in blocks[3:]:
        feed(detector, state, block)
    assert outcomes(advance(detector, state)) == [NO_BEATS] * 2


@pytest.mark.parametrize(
    ("lead", "fs", "outcome"),
    [
        (np.full(2500, 3.0), FS, ("no_pulse", "flat")),
        (np.where(TIMES_S < 5, heart(), 0), FS, ("no_pulse", "flat")),
        (np.full(2500, np.nan), FS, ("no_data", "gap")),
        (heart(2), FS, ("no_data", "too_short")),
        (heart(fs=50.0), 50.0, ("no_data", "low_rate")),
    ],
)
def test_what_cannot_be_judged_says_why(detector, lead, fs, outcome):
    (item,) = judged(detector, blocks_of("ecg", lead, fs))
    assert (item.verdict, item.reason, item.p_artifact) == (*outcome, None)


@pytest.mark.parametrize(
    "lead",
    [
        TIMES_S,
        1.0 * (TIMES_S > 5),
        1.0 * (np.arange(2500) == 700),
        np.arange(2500) % 2,
        np.sign(hiss()),
        np.cumsum(hiss()),
        np.sin(2 * np.pi * 0.3 * TIMES_S),
        np.sin(2 * np.pi * 50 * TIMES_S),
    ],
    ids=["ramp", "step", "spike", "toggle", "bits", "drift", "sway", "hum"],
)
def test_what_is_no_ecg_is_not_clean(detector, lead):
    assert verdicts(detector, lead)[0][0] != "clean"


def test_a_model_of_another_kind_is_refused():
    with pytest.raises(ModelError, match="its kind is 'trends'"):
        load("trends")
