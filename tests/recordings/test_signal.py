import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pulsewarden.recordings.signal import CHUNK_SAMPLES, Signal, SpooledArray, UnbrokenSpan


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 40)), min_size=1), st.integers(1, 30))
def test_pieces_hold_every_sample_once_and_in_its_place(stretches, size):
    runs, at, first = [], 0, 0
    for gap, length in stretches:
        runs.append(UnbrokenSpan(at + gap, first, length))
        at, first = at + gap + length, first + length
    signal = Signal("x", 1.0, SpooledArray(np.arange(first)), runs)
    rebuilt, end = np.full(at, np.nan), 0
    for start_s, samples in signal.pieces(size):
        assert 0 < len(samples) <= size
        assert start_s == end or start_s - end >= size
        end = int(start_s) + len(samples)
        rebuilt[int(start_s) : end] = samples
    np.testing.assert_array_equal(rebuilt, signal.samples)
    np.testing.assert_array_equal(rebuilt[np.isfinite(rebuilt)], np.arange(first))


def test_a_tape_too_long_for_memory_reads_back_the_same():
    values = np.arange(3.0 * CHUNK_SAMPLES)
    np.testing.assert_array_equal(Signal.from_samples(values, 128).samples, values)
