import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pulsewarden.archive.format import tables
from pulsewarden.signals import WaveSegment
from pulsewarden.store.redis import codec
from pulsewarden.verdicts import CoherenceEpoch, EcgEpoch, Pulse, TrendSample, Verdict, Window
from tests.store.making import T0, packet, pulses


def through_store(items):
    data = b"".join(chunk for _, chunk in codec.pack_items(items))
    kind = items[0].kind
    return [codec.to_item(kind, *entry) for entry in codec.unpack_rows(kind, data)]


def stored_waveform(samples):
    _, data = codec.pack_segment(WaveSegment(T0, T0 + 5, 128.0, samples))
    (segment,) = codec.unpack_segments(data, -math.inf, math.inf)
    return segment.samples, len(data)


@given(
    st.sampled_from([st.floats(), st.floats(width=32), st.integers(-40_000, 40_000)]).flatmap(
        lambda values: arrays(np.float64, st.integers(1, 20), elements=values)
    )
)
def test_a_packet_keeps_every_bit(samples):
    sent = packet("ベッド", 0.000001, samples=samples, fs=62.4725, channel="ecg", patient="p")
    got = codec.unpack_packet(sent.bed, codec.pack_packet(sent))
    assert got.samples.tobytes() == samples.tobytes()
    assert (got.start_us, got.fs, got.channel, got.patient) == (sent.start_us, 62.4725, "ecg", "p")


@given(arrays(np.int64, 100, elements=st.integers(-(10**8) + 1, 10**8 - 1)), st.integers(1, 8))
def test_a_packet_of_decimals_takes_four_bytes_a_sample_and_keeps_every_bit(units, decimals):
    samples = np.array([float(f"{unit}e-{decimals}") for unit in units])
    data = codec.pack_packet(packet("a", samples=samples))
    assert codec.unpack_packet("a", data).samples.tobytes() == samples.tobytes()
    assert len(data) < 4 * 100 + 64


@pytest.mark.parametrize(
    ("samples", "bytes_each"),
    [
        (np.arange(640.0), 2),
        (np.r_[np.nan, np.arange(639.0)], 4),
        (np.arange(640.0) * 1000, 4),
        (np.round(np.sin(np.arange(640)), 4), 4),
        (np.r_[np.nan, -0.0, np.round(np.sin(np.arange(638)), 4)], 4),
        (1e9 + np.sin(np.arange(640)), 8),
        (1e-20 * np.sin(np.arange(640)), 8),
    ],
)
def test_the_waveform_is_compact_and_reads_as_it_was_sent(samples, bytes_each):
    got, size = stored_waveform(samples)
    assert got.tobytes() == samples.tobytes()
    assert size < 640 * bytes_each + 64


@given(arrays(np.float64, st.integers(1, 9), elements=st.floats() | st.sampled_from([0.1, -0.0])))
def test_any_waveform_keeps_every_bit(samples):
    assert stored_waveform(samples)[0].tobytes() == samples.tobytes()


def test_a_waveform_of_many_digits_keeps_every_bit():
    samples = np.sin(np.arange(640))
    assert stored_waveform(samples)[0].tobytes() == samples.tobytes()


@pytest.mark.parametrize(
    "items",
    [
        [
            Pulse(T0 - 0.4, T0 + 0.001, Verdict.CLEAN, 0.0, None, "one", T0 - 0.2),
            Pulse(T0 + 0.001, T0 + 0.7, Verdict.ARTIFACT, 0.999, "motion", "one", T0 + 0.3),
            Pulse(T0 + 0.7, T0 + 1e8, Verdict.NO_DATA, None, "gap", "two", None),
        ],
        [Window(T0 + n, T0 + n + 30, Verdict.CLEAN, 0.1, None, "w", 0.3, 61.5) for n in (0, 5)],
        [EcgEpoch(T0, T0 + 10, Verdict.NO_PULSE, None, None, "e")],
        [CoherenceEpoch(T0, T0 + 10, Verdict.ARTIFACT, 1.0, "noise", "c")],
        [
            TrendSample(
                T0 + 60, T0 + 120, Verdict.CLEAN, 0.2, None, "t", "hr", np.float64(9), None
            ),
            TrendSample(T0, T0 + 60, Verdict.ARTIFACT, 0.9, "spike", "t", "cvp", 80.1, 7.3),
        ],
    ],
    ids=lambda items: items[0].kind,
)
def test_items_come_back_equal(items):
    assert through_store(items) == items


@given(st.floats(allow_nan=False) | st.integers(-(10**10), 10**10).map(lambda n: n / 1000))
def test_a_measurement_comes_back_equal_from_redis_and_from_the_archive(height):
    (pulse,) = pulses(0, 1)
    pulse.height, pulse.foot_s = height, T0 - 0.04
    assert through_store([pulse]) == [pulse]
    ((_, chunk),) = codec.pack_items([pulse])
    table = tables.of_verdicts("pulses", list(codec.unpack_rows("pulses", chunk)))
    (entry,) = tables.RowGroup("pulses", table).verdicts(slice(0, 1), 0, None)
    assert codec.to_item("pulses", *entry) == pulse


def test_a_packet_s_pulses_take_under_twenty_bytes_each():
    ((_, chunk),) = codec.pack_items(pulses(100, 7, 0.75))
    assert len(chunk) < 7 * 20
