import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsewarden.detectors.evidence.epochs import EpochCutter
from pulsewarden.signals import Block
from tests.detectors.channels import YEARS_S, blocks_of, merged


def ramp(channel, seconds, fs=50.0, start_s=0.0, block_s=5.0):
    """Each sample's value is its own time."""
    return blocks_of(channel, start_s + np.arange(round(seconds * fs)) / fs, fs, start_s, block_s)


def cut(blocks, final=True, cutter=None):
    cutter, epochs = cutter or EpochCutter(), []
    for block in blocks:
        cutter.add(block)
        epochs += cutter.cut(final=False, await_others=True)
    return epochs + (list(cutter.cut(final=True)) if final else [])


def spans(epochs):
    return [(round(e.start_s, 3), round(e.end_s, 3), "".join(e.traces)) for e in epochs]


@given(
    st.sampled_from([25.0, 62.4725, 128.0]),
    st.floats(0, 1),
    st.tuples(st.floats(0.3, 60), st.floats(0.3, 10)),
    st.floats(0, 9),
)
def test_channels_line_up_however_they_are_cut_and_delayed(fs, start_s, block_s, lag_s):
    a, b = ramp("a", 70, 50.0, 0.0, block_s[0]), ramp("b", 70, fs, start_s, block_s[1])
    blocks = sorted([*a, *b], key=lambda block: block.start_s + lag_s * (block.channel == "b"))
    epochs = cut(blocks)[:7]
    assert spans(epochs) == [(start, start + 10, "ab") for start in range(0, 70, 10)]
    for epoch in epochs[1:]:
        for trace in epoch.traces.values():
            times_s = epoch.start_s + trace.delay_s + np.arange(len(trace.samples)) / trace.fs
            np.testing.assert_allclose(trace.samples[:-2], times_s[:-2], atol=1e-5)


def test_two_long_packets_of_one_channel_do_not_leave_its_sibling_out():
    blocks = [*ramp("a", 120, block_s=60), *ramp("b", 120, block_s=60)]
    assert {names for *_, names in spans(cut(blocks))} == {"ab"}


def test_a_channel_that_stops_is_waited_for_once_and_may_come_back():
    blocks = merged(ramp("a", 200), ramp("b", 40), ramp("b", 50, start_s=150))
    early = cut([block for block in blocks if block.end_s <= 100], final=False)
    assert early[-1].end_s == 100
    assert [names for *_, names in spans(cut(blocks))] == ["ab"] * 4 + ["a"] * 11 + ["ab"] * 5


def test_a_short_gap_is_empty_epochs_and_a_gap_of_years_is_one():
    blocks = [*ramp("a", 10), *ramp("a", 10, start_s=30), *ramp("a", 10, start_s=YEARS_S)]
    assert spans(cut(blocks)) == [
        (0, 10, "a"),
        (10, 20, ""),
        (20, 30, ""),
        (30, 40, "a"),
        (40, YEARS_S, ""),
        (YEARS_S, YEARS_S + 10, "a"),
    ]


def test_after_a_flush_the_epochs_return_to_their_grid():
    cutter, blocks = EpochCutter(), ramp("a", 30)
    assert spans(cut(blocks[:3], cutter=cutter)) == [(0, 10, "a"), (10, 15, "")]
    assert spans(cut(blocks[3:], cutter=cutter)) == [(15, 20, ""), (20, 30, "a")]


@pytest.mark.parametrize(("missing", "kept"), [(100, True), (101, False), (500, False)])
def test_up_to_two_missing_seconds_are_bridged(missing, kept):
    samples = np.arange(500.0)
    samples[-missing:] = np.nan
    (epoch,) = cut(blocks_of("a", samples, 50.0))
    assert bool(epoch.traces) == kept
    assert all(np.isfinite(trace.samples).all() for trace in epoch.traces.values())


def test_a_change_of_rate_and_a_drifting_clock_lose_nothing():
    slow = Block("a", 5.0, 10.1, 100.0, np.linspace(5, 10.1, 500, endpoint=False), follows=False)
    trace = cut([*ramp("a", 5), slow])[0].traces["a"]
    np.testing.assert_allclose(trace.samples, np.arange(1000) / 100, atol=0.01)
