"""A second tiling kind with time fields needs no edit to the store, the archive or the export."""

from typing import Annotated, ClassVar

import msgspec
import numpy as np
import pytest
import wfdb

from pulsewarden.export import verdicts as exported
from pulsewarden.export.records import write_records
from pulsewarden.item_fields import fields_of, no_data_item
from pulsewarden.rfc3339 import format_us
from pulsewarden.signals import Block
from pulsewarden.store.beds.summary import BedSummary
from pulsewarden.store.queue.change import BedChange
from pulsewarden.verdicts import KINDS, About, Item, Verdict
from tests.archive.ward import stay_of
from tests.store.making import T0, pulses


class Stroke(Item, gc=False):
    kind: ClassVar[str] = "strokes"
    tiles: ClassVar[bool] = True

    peak_s: Annotated[float | None, About("Its top.", is_time=True)]
    notch_s: Annotated[float | None, About("Its notch.", is_time=True)] = None
    typical: Annotated[bool | None, About("Like the others.", is_clean_only=True)] = None


@pytest.fixture(autouse=True)
def declared(monkeypatch):
    monkeypatch.setitem(KINDS, Stroke.kind, Stroke)


def strokes(from_s, to_s):
    return [
        Stroke(s, s + 1, Verdict.CLEAN, 0.0, None, "m", s + 0.25, s + 0.5, typical=True)
        for s in range(T0 + from_s, T0 + to_s)
    ]


def gap(from_s, to_s):
    return no_data_item(Stroke, T0 + from_s, T0 + to_s, "m")


def test_its_gap_has_no_times_and_is_not_typical():
    assert msgspec.structs.astuple(gap(0, 1))[2:] == ("no_data", None, None, "m", None, None, False)


@pytest.mark.anyio
async def test_it_is_backfilled_and_summed_apart_from_pulses_in_redis_and_in_the_archive(ward):
    change, stay = BedChange(BedSummary(), b"state"), stay_of("a", 0)
    change.add_items("pulses", pulses(0, 7), stay)
    change.add_items("strokes", [*strokes(0, 20), gap(20, 60)], stay)
    change.add_items("strokes", strokes(30, 40), stay, backfilled=True)
    await ward.commit("a", change)

    for _ in ("in Redis", "in the archive"):
        page = await ward.store.items("a", "strokes")
        assert page.items == [*strokes(0, 20), gap(20, 30), *strokes(30, 40), gap(40, 60)]
        sums = await ward.store.minutes("a", T0, T0 + 60, kind="strokes")
        assert (sums.clean_ms.tolist(), sums.typical_ms.tolist()) == ([30_000], [30_000])
        assert (await ward.store.minutes("a", T0, T0 + 60)).clean_ms.tolist() == [7000]
        await ward.archive()
    assert ward.files("strokes")


def test_an_export_times_and_annotates_it(tmp_path):
    def served(item):
        values = ((field, getattr(item, field.name)) for field in fields_of(Stroke))
        return {f.api_name: format_us(round(v * 1e6)) if f.about.is_time else v for f, v in values}

    samples = Block("pleth", T0, T0 + 2, 100, np.arange(200.0))
    (record,), rows = write_records(tmp_path, "s", [samples]), []
    exported.write_verdicts(tmp_path, "strokes", map(served, strokes(0, 2)), [record], rows.append)

    notch = exported.columns("strokes").index("notch_s")
    assert [row[notch] for row in rows] == [0.5, 1.5]
    marks = wfdb.rdann(str(tmp_path / record.name), "strokes")
    assert (marks.sample.tolist(), marks.symbol) == ([0, 25, 125], ["~", "N", "N"])
