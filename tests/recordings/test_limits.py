"""A small file that would cost much is refused for its size. benchmarks/reader.py times these."""

import errno

import numpy as np
import pytest
import vitaldb

from pulsewarden.recordings import RecordingError, read_signal, read_signals
from pulsewarden.recordings.limits import MAX_CHANNELS
from pulsewarden.recordings.signal import SpooledArray
from tests.recordings.oversized import OVERSIZED
from tests.recordings.samples import FS, plain_lines, pleth, save


@pytest.mark.parametrize("name", OVERSIZED)
def test_past_a_limit(tmp_path, name):
    write, reason = OVERSIZED[name]
    write(path := tmp_path / name)
    with pytest.raises(RecordingError, match=reason):
        read_signal(path, fs=FS)


def test_the_densest_honest_vital_file_is_not_taken_for_too_many_packets(tmp_path):
    file, count = vitaldb.VitalFile(), 250_000
    file.dtstart, file.dtend = 1.7e9, 1.7e9 + count
    file.add_track("Monitor/SPO2", [{"dt": 1.7e9 + n, "val": 97.0} for n in range(count)])
    file.to_vital(str(tmp_path / "a.vital"), packed=True)
    assert len(read_signals(tmp_path / "a.vital")[0].spool) == count


def test_too_many_channels_can_still_be_read_one_by_one(tmp_path):
    names = ["".join(chr(97 + int(digit)) for digit in f"{n:05}") for n in range(MAX_CHANNELS + 1)]
    path = save(tmp_path, [",".join(names), *[",".join(["7"] * len(names))] * 3])
    with pytest.raises(RecordingError, match=r"1,025 channels.*--channel"):
        read_signals(path, fs=1)
    assert read_signals(path, names[-1], fs=1)[0].samples.tolist() == [7, 7, 7]


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_a_whole_recording_in_one_line_is_not_too_wide(tmp_path, separator):
    samples = pleth(400)
    path = save(tmp_path, [separator.join(map(str, samples))])
    np.testing.assert_array_equal(read_signal(path, fs=FS).samples, samples)


def test_a_full_temporary_folder_is_not_called_damage(tmp_path, monkeypatch):
    def append(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(SpooledArray, "append", append)
    with pytest.raises(RecordingError, match="set TMPDIR"):
        read_signal(save(tmp_path, plain_lines(pleth())))
