"""History from before pulses had `typical`, beside newer history, in Redis and in files."""

from unittest.mock import patch

import duckdb
import numpy as np
import pyarrow.parquet as pq
import pytest
from msgspec.structs import replace

from pulsewarden.api.queries.masking import mask
from pulsewarden.api.routes.quality import _sum_up
from pulsewarden.archive.format import tables
from pulsewarden.signals import WaveSegment
from pulsewarden.store.beds.summary import BedSummary
from pulsewarden.store.queue.consumer import BedChange
from tests.archive.test_documented import example
from tests.archive.ward import stay_of
from tests.store.making import T0, pulses

pytestmark = pytest.mark.anyio

BED = "picu-7"
OLD = pulses(0, 150)
NEW = [replace(each, typical=n % 3 > 0) for n, each in enumerate(pulses(150, 150))]
"""The upgrade falls within a minute, and so within a bucket."""


async def publish(ward, items):
    change, stay = BedChange(BedSummary(signal_end_s=items[-1].end_s), b"state"), stay_of(BED, 0)
    change.add_stay(BED, stay)
    change.add_items("pulses", items, stay)
    span_s = items[0].start_s, items[-1].end_s
    change.add_segment("pleth", WaveSegment(*span_s, 25, np.ones(25 * len(items))), stay)
    await ward.commit(BED, change)


async def archive_without_the_column(ward):
    of_verdicts = tables.of_verdicts

    def as_before(kind, entries):
        table = of_verdicts(kind, entries)
        return table.select(range(table.column_names.index("typical")))

    with patch.object(tables, "of_verdicts", as_before):
        await ward.archive()


async def assert_it_reads_whole(ward):
    for where, expected in [
        ({}, OLD + NEW),
        ({"typical": True}, [each for each in NEW if each.typical]),
        ({"typical": False}, [each for each in NEW if not each.typical]),
    ]:
        pages = await ward.pages(BED, limit=40, where=where)
        assert [item for page in pages for item in page.items] == expected
        assert {len(page.items) for page in pages[:-1]} == {40}

    store = ward.store
    status, stays = await store.bed(BED), (await store.stays(BED)).items
    for edges_s, shares in [
        ([0, 120, 180, 300, 360], [None, None, 0.6667, 0]),
        ([149, 150, 153], [None, 0.6667]),
        ([150, 300], [0.6667]),
        ([149.999, 300], [None]),
    ]:
        items = await _sum_up(store, status, stays, None, [round(1000 * (T0 + s)) for s in edges_s])
        assert [item.typical_share for item in items] == shares

    segments = await store.waveform(BED, "pleth", T0, T0 + 300)
    masked = await mask(store, status, "pleth", segments, "typical")
    assert [np.isfinite(each.samples).sum() for each in masked] == [0, 100 * 25]


async def test_old_and_new_read_as_one_wherever_they_are_kept(ward):
    await publish(ward, OLD)
    await archive_without_the_column(ward)
    await publish(ward, NEW)
    await assert_it_reads_whole(ward)

    await ward.archive()
    has_it = ["typical" in pq.read_schema(file).names for file in ward.files("pulses")]
    assert sorted(has_it) == [False, True]
    await assert_it_reads_whole(ward)

    await ward.compact()
    (merged,) = ward.files("pulses")
    assert pq.read_table(merged)["typical"].to_pylist() == [each.typical for each in OLD + NEW]
    await assert_it_reads_whole(ward)


async def test_old_and_new_sums_share_a_bucket_in_redis(ward):
    await publish(ward, OLD)
    await publish(ward, NEW)
    await assert_it_reads_whole(ward)


@pytest.mark.parametrize("old_name", ["0.parquet", "z.parquet"])
async def test_the_documented_queries_read_both_in_either_order(ward, monkeypatch, old_name):
    await publish(ward, OLD)
    await archive_without_the_column(ward)
    (old,) = ward.files("pulses")
    await publish(ward, NEW)
    await ward.archive()
    old.rename(old.with_name(old_name))
    monkeypatch.chdir(ward.folder)

    exec(example("python"), found := {})
    assert found["pulses"]["typical"].tolist() == [each.typical for each in OLD + NEW]
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        rows = database.sql(example("sql").split(";")[0]).fetchall()
    assert rows == [(stay_of(BED, 0).id, 300, 100)]
