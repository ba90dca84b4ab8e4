import tracemalloc

import numpy as np
import pytest

from pulsewarden.recordings import RecordingError, read_signal
from pulsewarden.recordings.timing import Stamps, find_timing
from tests.recordings.samples import FS, pleth, save

RNG = np.random.default_rng
STAMPINGS = {
    "exact": (lambda t: t, 0),
    "milliseconds": (lambda t: np.round(t, 3), 1e-3),
    "hundredths": (lambda t: np.round(t, 2), 0.011),
    "whole seconds": (lambda t: np.floor(t + 0.3), 0.02),
    "jitter": (lambda t: t + RNG(0).uniform(0, 0.02, len(t)), 0.03),
    "bursts": (lambda t: np.floor(t * 5 + 1e-9) / 5 + (t + 1e-10) % 0.2 / 50, 0.21),
    "a clock that leads now and then": (lambda t: t + (t % 10 > 9) * (t < 100), 0.01),
}


def time(times_s):
    stamps = Stamps()
    for part in np.array_split(times_s, 3):
        stamps.add(part, 1)
    return find_timing(stamps)


def places(timing):
    return np.concatenate([run.at + np.arange(run.length) for run in timing.runs])


@pytest.mark.parametrize("stamping", STAMPINGS)
@pytest.mark.parametrize("fs", [25, 62.5, 90, 128, 300, 700])
def test_the_rate_is_exact_and_only_a_real_jump_is_a_gap(stamping, fs):
    stamp, error_s = STAMPINGS[stamping]
    true = np.arange(round(120 * fs))
    timing = time(stamp(true / fs))
    assert (timing.fs, len(timing.runs), timing.warnings) == (fs, 1, [])

    kept = true[(true < 42.4 * fs) | (true >= 55.6 * fs)]
    timing = time(stamp(kept / fs))
    assert (timing.fs, len(timing.runs)) == (fs, 2)
    assert np.abs(places(timing) - kept).max() <= np.ceil(error_s * fs)


def test_an_odd_rate_is_not_rounded_away():
    assert time(np.round(np.arange(30_000) / 124.945, 3)).fs == 124.945


@pytest.mark.parametrize("share", [1e-4, 0.01, 0.1])
@pytest.mark.parametrize("fs", [100, 128])
def test_single_lost_rows_keep_their_places(fs, share):
    kept = np.flatnonzero(RNG(1).random(40_000) > share)
    timing = time(np.round(kept / fs, 3))
    assert timing.fs == fs
    np.testing.assert_array_equal(places(timing), kept - kept[0])


def test_a_lost_packet_is_a_gap():
    kept = np.delete(np.arange(32 * 300), np.s_[32 * 100 : 32 * 101])
    np.testing.assert_array_equal(places(time(kept // 32 * 0.256)), kept)


@pytest.mark.parametrize("wild_s", [-1e6, 1e6])
def test_one_wild_time_moves_nothing(wild_s):
    times_s = np.arange(5000) / FS
    times_s[2000] = wild_s
    timing = time(times_s)
    assert (timing.fs, len(timing.runs)) == (FS, 1)


@pytest.mark.parametrize("second_fs", [62.5, 100, 250])
def test_a_change_of_rate_is_refused(second_fs):
    with pytest.raises(RecordingError, match="rate"):
        time(np.r_[np.arange(20_000) / FS, 160 + np.arange(10_000) / second_fs])


@pytest.mark.parametrize("rows", [1, 125])
def test_repeated_rows_are_reported(rows):
    times_s = np.arange(9000) / FS
    (warning,) = time(np.r_[times_s[:4000], times_s[4000 - rows :]]).warnings
    assert "repeated" in warning


def test_a_jump_of_years_takes_no_memory(tmp_path):
    jump_s = 1e9
    rows = [f"{n / FS + jump_s * (n >= 1000):.3f},{v}" for n, v in enumerate(pleth(20))]
    path = save(tmp_path, ["time_s,pleth", *rows])
    read_signal(path)  # the first read imports the readers
    tracemalloc.start()
    signal = read_signal(path)
    pieces = [(start_s, len(samples)) for start_s, samples in signal.pieces()]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert pieces == [(0, 1000), (jump_s + 8, 1500)]
    assert peak < 20e6
    with pytest.raises(RecordingError, match="jump by 277,778 h"):
        _ = signal.samples
