"""The file format and the plan of merges, with no Redis."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pulsewarden.archive.archiver import compaction
from pulsewarden.archive.format import layout, tables
from pulsewarden.archive.format.layout import FileListing
from pulsewarden.archive.format.tables import RowGroup
from pulsewarden.archive.format.volume import open_volume
from pulsewarden.errors import PulsewardenError
from pulsewarden.settings import load_settings
from pulsewarden.signals import WaveSegment

NUMBERS = st.one_of(
    st.integers(-(2**32), 2**32).map(float),
    st.builds(
        lambda units, places: units / 10**places, st.integers(-9999, 9999), st.integers(0, 9)
    ),
    st.floats(-1e15, 1e15),
    st.just(np.nan),
)
HOUR_MS, CYCLE_MS = 3_600_000, 150_000


@given(st.lists(arrays(float, st.integers(1, 40), elements=NUMBERS), min_size=1, max_size=6))
def test_any_samples_come_back_exactly(packets):
    runs = [[WaveSegment(0, 1, 1.0, samples)] * 2 for samples in packets]
    group = RowGroup(layout.SAMPLES, tables.of_samples(runs))
    for number, samples in enumerate(packets):
        for stretch in group.stretches(slice(2 * number, 2 * number + 2)):
            np.testing.assert_array_equal(stretch[3], samples)


@pytest.mark.parametrize(("retention_h", "most_files"), [(10**6, 22), (96, 100)])
def test_two_months_of_pleth_are_few_files_each_written_a_few_times(retention_h, most_files):
    files, written, weight = {}, 0, 24 * 4 * 128 * 150
    for hour in range(60 * 24):
        now_ms = hour * HOUR_MS
        files[f"samples-{hour}"] = FileListing(
            {"a": weight}, False, now_ms, now_ms, now_ms, 0, 0, 1
        )
        retention_ms = {"samples": retention_h * HOUR_MS}
        for job in compaction.merges(files, retention_ms, 0, -1):
            old = [files.pop(name) for name in job.files]
            written += (total := sum(each.weights["a"] for each in old))
            span_ms = old[0].oldest_ms, old[-1].newest_ms
            assert span_ms[1] - span_ms[0] <= retention_ms["samples"] / 8
            files[job.files[0]] = FileListing({"a": total}, False, 0, *span_ms, 0, 0, 1)
        files = {n: f for n, f in files.items() if f.newest_ms > now_ms - retention_ms["samples"]}
    assert len(files) <= most_files
    assert written <= 3 * 60 * 24 * weight


@pytest.mark.parametrize(
    "url", ["gs://bucket", "s3://", "s3://key:hor/se@bucket", "s3://key:horse@bucket?colour=red"]
)
def test_a_bad_url_is_refused_without_being_quoted(url):
    with pytest.raises(PulsewardenError, match="--archive-url") as refusal:
        open_volume(url)
    assert "hor" not in str(refusal.value)


def test_a_secret_key_is_not_shown():
    settings = load_settings(archive_url="s3://key:horse@bucket/ward?region=here")
    assert open_volume(settings.archive_url).location == "s3://bucket/ward"
    assert "horse" not in repr((settings, settings.limits))


def test_samples_are_kept_as_long_as_verdicts_only_with_an_archive():
    def hours(**given):
        return load_settings(**given).limits.waveform_retention_s / 3600

    assert (hours(), hours(verdict_retention_h="unlimited")) == (96, 1e6)
    assert hours(redis_url="redis://localhost") == 4
    assert hours(redis_url="redis://localhost", archive_url="there") == 96
