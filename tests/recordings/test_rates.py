import numpy as np
import pytest

from pulsewarden.recordings import (
    RecordingError,
    Signal,
    at_service_rate,
    read_signal,
    read_signals,
    read_with_pleth,
)
from pulsewarden.recordings.signal import SpooledArray, UnbrokenSpan
from pulsewarden.signals import MAX_WAVEFORM_FS, MIN_WAVEFORM_FS
from tests.recordings.samples import FS, pleth, save


def wave(times_s):
    return np.sin(2 * np.pi * 2 * times_s)


@pytest.mark.parametrize("fs", [23.5, 24.95, 2048, 10_000, 20_000])
def test_a_fast_or_slow_wave_keeps_its_shape_its_times_and_its_gap(tmp_path, fs):
    times_s = np.arange(round(12 * fs)) / fs
    times_s = times_s[(times_s < 5) | (times_s >= 7)]
    np.savez(path := tmp_path / "a.npz", time_s=times_s, pleth=wave(times_s))
    signal = read_signal(path)
    assert MIN_WAVEFORM_FS <= signal.fs <= MAX_WAVEFORM_FS
    assert signal.duration_s == pytest.approx(12, abs=0.03)
    at_s = np.arange(len(signal.samples)) / signal.fs
    assert np.isnan(signal.samples[(at_s > 5.05) & (at_s < 6.95)]).all()
    inner = (np.abs(at_s - 2.5) < 2.4) | (np.abs(at_s - 9.5) < 2.3)
    np.testing.assert_allclose(signal.samples[inner], wave(at_s[inner]), atol=0.01)


@pytest.mark.parametrize("fs", [24.5, 6000])
def test_clipping_stays_flat_and_missing_time_stays_missing(fs):
    samples = np.minimum(wave(np.arange(round(10 * fs)) / fs), 0.1)
    signal = Signal(
        "pleth", fs, SpooledArray(samples), [UnbrokenSpan(round(20 * fs), 0, len(samples))]
    )
    signal.extend_to(60)
    fitted = at_service_rate(signal)
    assert fitted.duration_s == pytest.approx(60, abs=0.01)
    _, counts = np.unique(fitted.samples[np.isfinite(fitted.samples)], return_counts=True)
    assert counts.max() > 0.35 * 10 * fitted.fs


@pytest.mark.parametrize(
    ("fs", "message"), [(20, "about 25 Hz or more"), (44_100, "most is 20000")]
)
def test_other_rates_are_refused(tmp_path, fs, message):
    np.savez(path := tmp_path / "a.npz", pleth=pleth(), fs=fs)
    with pytest.raises(RecordingError, match=message):
        read_signal(path)


def test_numerics_beside_a_wave_come_at_their_own_pace(tmp_path):
    rows = [
        f"{n / FS:.3f},{value},{n % 9},{90 + n // FS % 5},{'' if n % (10 * FS) else 120 + n // FS}"
        for n, value in enumerate(pleth())
    ]
    path = save(tmp_path, ["time_s,finger,ECG II,SpO2,HR", *rows])
    wave, spo2, hr = read_with_pleth(path, "finger", wants=lambda channel, fs: fs <= 1)
    assert [(s.channel, s.fs) for s in (wave, spo2, hr)] == [
        ("pleth", FS),
        ("spo2", 1),
        ("hr", 0.1),
    ]
    np.testing.assert_array_equal(spo2.samples, 90 + np.arange(30) % 5)
    np.testing.assert_array_equal(hr.samples, [120, 130, 140])
    assert len(read_with_pleth(path, "finger", wants=lambda channel, fs: channel == "red")) == 1


def test_a_wave_that_is_called_pulse_is_no_numeric(tmp_path):
    np.savez(path := tmp_path / "a.npz", pulse=pleth(), fs=FS)
    with pytest.raises(RecordingError, match="no channel suits"):
        read_signals(path, wants=lambda channel, fs: fs <= 1)
