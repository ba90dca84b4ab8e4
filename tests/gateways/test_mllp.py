from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pulsewarden.gateways.mllp import Frame, FrameReader, MllpSender, SendError, frame


def frames_of(stream, cuts=(), max_bytes=20):
    reader = FrameReader(max_bytes)
    edges = [0, *sorted(cuts), len(stream)]
    return [found for first, stop in pairwise(edges) for found in reader.feed(stream[first:stop])]


def test_noise_between_frames_and_an_abandoned_frame_are_passed_over():
    stream = b"\r\n" + frame(b"one") + b"\0\x0bhal" + frame(b"two") + b"\x0bthree\x1c"
    assert frames_of(stream) == [Frame(b"one"), Frame(b"two"), Frame(b"three")]


def test_a_faulty_frame_is_reported_once_and_the_next_is_whole():
    large, startless, after = frames_of(frame(b"x" * 99) + b"MSH\x1c\r" + frame(b"next"))
    assert (large.data, "too large" in large.fault) == (b"x" * 20, True)
    assert "no start" in startless.fault
    assert after == Frame(b"next")


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([b"\x0b", b"\x1c", b"\r", b"a", b"b" * 9])).map(b"".join),
    st.lists(st.integers(0, 60)),
)
def test_how_the_stream_is_cut_changes_nothing(stream, cuts):
    assert frames_of(stream, cuts) == frames_of(stream)


@pytest.mark.parametrize(
    "url",
    [
        "mllp://127.0.0.1",
        "mllpx://127.0.0.1:1",
        "mllp://127.0.0.1:1?cert=a",
        "mllps://127.0.0.1:1?ca=absent",
    ],
)
def test_a_wrong_url_is_refused(url):
    with pytest.raises(SendError, match="cannot use"):
        MllpSender.from_url(url)
