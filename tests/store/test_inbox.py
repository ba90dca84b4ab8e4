import numpy as np
import pytest

from pulsewarden.store import Limits, Receipt, Unavailable, open_store
from pulsewarden.store.redis import layout
from tests.store.making import Holder, alarm, packet

pytestmark = pytest.mark.anyio
ENTRY = {"bed": "a", "start": "2023-11-14T23:20:00+01:00", "fs": "128", "samples": "[1, null, 2.5]"}
ALARM = {"start": None, "fs": None, "samples": None, "time": ENTRY["start"], "type": "low"}


async def add(store, **changes):
    fields = {name: value for name, value in (ENTRY | changes).items() if value is not None}
    flat = [part for field in fields.items() for part in field]
    await store.connection.call("XADD", layout.INBOX, "*", *flat)


async def test_an_entry_becomes_the_packet_that_http_would_give(any_store):
    await add(any_store)
    await add(any_store)
    assert await any_store.relay_inbox() == 0
    assert len(await (await Holder(any_store).beat()).waiting()) == 1
    same = packet(samples=np.array([1, np.nan, 2.5]))
    assert await any_store.ingest([same]) == [Receipt.DUPLICATE]
    assert await any_store.connection.call("XLEN", layout.INBOX) == 0


async def test_an_entry_becomes_the_alarm_that_http_would_give(store):
    await add(store, **ALARM, channel="spo2", limit="88", id="a17")
    assert await store.relay_inbox() == 0
    same = alarm(alarm_type="low", channel="spo2", limit=88, alarm_id="a17")
    assert await store.ingest([same]) == [Receipt.DUPLICATE]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"bed": None}, "bed is ''"),
        ({"bed": b"\xff"}, "UTF-8"),
        ({"start": "2023-11-14T22:20:00"}, "with its zone"),
        ({"start": "0001-01-01T00:00:00+23:00"}, "since 1970"),
        ({"start": "2999-01-01T00:00:00Z"}, "24 h"),
        ({"fs": "fast"}, "fs is 'fast'"),
        ({"fs": "nan"}, "fs is nan"),
        ({"samples": "[NaN]"}, "JSON list"),
        ({"samples": "[" * 100_000}, "JSON list"),
        ({"samples": "[1e308]"}, "samples[0]"),
        ({"samples": "[9]"}, "same start"),
        ({"chanel": "ecg"}, "chanel"),
        (ALARM | {"type": "apnoea"}, "type is 'apnoea'"),
        (ALARM | {"time": None}, "time is ''"),
        (ALARM | {"limit": "low"}, "limit is 'low'"),
        (ALARM | {"limit": "nan"}, "limit is nan"),
        (ALARM | {"fs": "128"}, "'fs'"),
    ],
)
async def test_a_bad_entry_goes_to_the_dead_letters_and_others_go_on(store, changes, reason):
    await add(store)
    await add(store, **changes)
    await add(store, bed="b")
    assert await store.relay_inbox() == 1
    (letter,) = await store.dead_letters()
    assert reason in letter.reason
    figures = await store.figures()
    # A packet whose start is taken is still shown to the engine, as a sign of a rival.
    assert (figures.backlog, figures.dead_letters) == (2 + (reason == "same start"), 1)


async def test_entries_wait_while_the_backlog_is_full(url):
    async with open_store(url, Limits(max_backlog=1)) as store:
        await add(store)
        await add(store, bed="b")
        with pytest.raises(Unavailable, match="backlog"):
            await store.relay_inbox()
        assert await store.connection.call("XLEN", layout.INBOX) == 1
        assert await store.dead_letters() == []
