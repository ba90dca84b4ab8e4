"""The queries of docs/storage.md, on files that no code of ours opens."""

import re
from pathlib import Path

import duckdb
import numpy as np
import pytest

from pulsewarden.verdicts import Verdict
from tests.archive.ward import END_S, FS
from tests.store.making import T0

pytestmark = pytest.mark.anyio

PAGE = (Path(__file__).parents[2] / "docs" / "storage.md").read_text()


def example(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


async def test_pandas_and_duckdb_find_what_the_store_gives(ward, monkeypatch):
    await ward.play(900, 1500, ["picu-7", "other"])
    await ward.compact()
    await ward.play(1500, END_S, ["picu-7", "other"])
    (page,) = await ward.pages("picu-7")
    segments = await ward.store.waveform("picu-7", "pleth", T0, T0 + END_S)
    samples = np.concatenate([segment.samples for segment in segments])
    await ward.archive()
    monkeypatch.chdir(ward.folder)

    exec(example("python"), found := {})
    np.testing.assert_array_equal(found["pleth"], samples)
    assert [
        (round(row.start.timestamp(), 3), round(row.end.timestamp(), 3), row.verdict, row.stay)
        for row in found["pulses"].itertuples()
    ] == [
        (item.start_s, item.end_s, item.verdict, origin.stay)
        for item, origin in zip(page.items, page.origins, strict=True)
    ]

    offline = {"autoinstall_known_extensions": False}
    with duckdb.connect(config=offline) as database:
        queries = example("sql").split(";")[:2]
        clean_s, timed = (database.sql(query).fetchall() for query in queries)
    stay = page.origins[-1].stay
    assert {row[0]: row[1] for row in clean_s}[stay] == pytest.approx(
        sum(
            item.end_s - item.start_s
            for item, origin in zip(page.items, page.origins, strict=True)
            if item.verdict is Verdict.CLEAN and origin.stay == stay
        )
    )
    times_s, values = np.array(timed, float).T
    np.testing.assert_array_equal(values, samples)
    np.testing.assert_allclose(times_s - T0, 900 + np.arange(len(samples)) / FS, atol=1e-5)
