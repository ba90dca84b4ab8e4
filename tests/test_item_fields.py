"""Every field of every kind survives each form that an item is stored or given out in."""

import csv
import io
from datetime import UTC, datetime
from typing import Annotated, ClassVar, Literal

import msgspec
import pyarrow.parquet as pq
import pytest
from fhir.resources.R4B.observation import Observation

from pulsewarden.api.payloads import views
from pulsewarden.archive.format import tables
from pulsewarden.batch.tables import Table
from pulsewarden.engine.bed import BedState
from pulsewarden.export import verdicts as exported
from pulsewarden.gateways.fhir_quality import write_entry
from pulsewarden.item_fields import fields_of, own_fields
from pulsewarden.store.redis import codec
from pulsewarden.verdicts import KINDS, About, Item, Pulse, Verdict
from tests.store.making import T0

STORED_ORDER = {
    "pulses": ("peak_s", "ecg_confirmed"),
    "windows": ("artifact_share", "heart_rate", "rhythm", "ecg_rate"),
    "ecg": (),
    "coherence": (),
    "trends": ("channel", "value", "repaired", "basis"),
}
"""Each kind's own fields in layout 2."""


class Beat(Pulse, gc=False):
    """A kind that has gained a field of every type."""

    kind: ClassVar[str] = "beats"

    notch_s: Annotated[float | None, About("A time.", is_time=True)] = None
    width_s: Annotated[float | None, About("A duration.", unit="s")] = None
    count: int | None = None
    site: Literal["hand", "foot"] | None = None
    note: str | None = None


@pytest.fixture(params=[*KINDS.values(), Beat], ids=lambda kind: kind.kind)
def item(request, monkeypatch):
    """No field is null or has its default."""
    kind = request.param
    monkeypatch.setitem(KINDS, kind.kind, kind)
    monkeypatch.setitem(views.ITEM_VIEWS, kind.kind, views._view_of(kind))
    values = {}
    for place, field in enumerate(fields_of(kind)):
        by_type = {bool: place % 2 == 0, int: place, float: place / 1000, str: f"text {place}"}
        values[field.name] = T0 + place / 8 if field.about.is_time else by_type[field.plain_type]
    assert tuple(values) == kind.__struct_fields__
    return kind(**values | {"verdict": Verdict.ARTIFACT})


def stored_rows(items):
    data = b"".join(chunk for _, chunk in codec.pack_items(items))
    return list(codec.unpack_rows(items[0].kind, data))


def as_the_api_gives(item):
    def text(time_s):
        date = datetime.fromtimestamp(time_s, UTC)
        return date.isoformat(timespec="milliseconds").replace("+00:00", "Z")

    values = ((field, getattr(item, field.name)) for field in fields_of(type(item)))
    return {
        field.api_name: text(value) if field.about.is_time else value for field, value in values
    }


def with_each_field_null(item):
    nullable = [field.name for field in own_fields(type(item)) if field.is_nullable]
    one_null = [msgspec.structs.replace(item, **{name: None}) for name in nullable]
    return [item, *one_null, msgspec.structs.replace(item, **dict.fromkeys(nullable))]


def test_redis_keeps_it(item):
    items = with_each_field_null(item)
    assert [codec.to_item(item.kind, *entry) for entry in stored_rows(items)] == items


def test_the_archive_keeps_it(item):
    items = with_each_field_null(item)
    table = tables.of_verdicts(item.kind, stored_rows(items))
    assert table.column_names == list(as_the_api_gives(item))
    rows = tables.RowGroup(item.kind, table).verdicts(slice(0, len(items)), 0, None)
    assert [codec.to_item(item.kind, *entry) for entry in rows] == items


def test_the_api_gives_and_describes_it(item):
    (view,) = views.view_items([item])
    expected = as_the_api_gives(item) | {"stay": None, "backfilled": False}
    assert list(msgspec.to_builtins(view).items()) == list(expected.items())
    (schema, *_) = msgspec.json.schema(type(view))["$defs"].values()
    assert schema["required"] == list(as_the_api_gives(item))


def test_fhir_gives_it(item):
    resource = write_entry("bed", item)["resource"]
    Observation.model_validate(resource)
    given = resource["effectivePeriod"] | {
        "verdict": resource["valueCodeableConcept"]["coding"][0]["code"],
        "model": resource["method"]["text"],
    }
    for component in resource["component"]:
        name, (value,) = component.pop("code")["coding"][0]["code"], component.values()
        given[name] = value["value"] if isinstance(value, dict) else value
    assert given == as_the_api_gives(item)


def test_the_tables_of_score_give_it(item, tmp_path):
    table, expected = Table(type(item)), msgspec.structs.asdict(item)
    table.write_parquet(tmp_path / "table.parquet", [item])
    assert pq.read_table(tmp_path / "table.parquet").to_pylist() == [expected]
    table.write_csv(text := io.StringIO(), [item])
    (row,) = csv.DictReader(text.getvalue().splitlines())
    assert row == {
        name: f"{value:.3f}" if name.endswith("_s") else str(value)
        for name, value in expected.items()
    }


def test_an_export_gives_it(item, tmp_path):
    rows, served = [], msgspec.to_builtins(views.view_items([item]))
    exported.write_verdicts(tmp_path, item.kind, served, [], rows.append)
    row = dict(zip(exported.columns(item.kind), rows[0], strict=True))
    for field in fields_of(type(item)):  # a time counts from its record, and here is none
        assert row[field.name] == (None if field.about.is_time else getattr(item, field.name))


def test_the_engine_dates_times_and_leaves_durations():
    beat = Beat(1, 2, Verdict.CLEAN, 0.0, None, "m", 1.25, notch_s=1.5, width_s=0.3)
    BedState(origin_ms=10_000).date([beat])
    assert (beat.start_s, beat.end_s, beat.peak_s) == (11, 12, 11.25)
    assert (beat.notch_s, beat.width_s) == (11.5, 0.3)


@pytest.mark.parametrize(("kind", "stored"), STORED_ORDER.items())
def test_a_new_field_comes_last_and_is_null_in_older_rows(kind, stored):
    fields = own_fields(KINDS[kind])
    assert tuple(field.name for field in fields[: len(stored)]) == stored
    assert all(field.default is None for field in fields[len(stored) :])


def test_the_released_columns_keep_their_places():
    common = ["verdict", "p_artifact", "reason", "model"]
    scored = ["start_s", "end_s", "peak_s", *common, "ecg_confirmed", "start", "end", "typical"]
    assert Table(Beat, clock=True).names[: len(scored)] == scored
    released = ["record", "start_s", "end_s", *common, "peak_s", "ecg_confirmed", "start", "end"]
    assert exported.columns("pulses")[:14] == [*released, "stay", "backfilled", "typical"]


def test_a_field_that_no_table_can_hold_is_refused_by_name():
    class Odd(Item):
        shape: list[float]

    with pytest.raises(TypeError, match=r"Odd\.shape is list\[float\]"):
        fields_of(Odd)
