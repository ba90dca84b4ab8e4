from pathlib import Path

import pytest

from pulsewarden.errors import PulsewardenError
from pulsewarden.store.redis import layout
from pulsewarden.worker.models import try_out
from tests.engine.toy import Toy
from tests.worker.driving import SteadyToy, judged, opening, packets, toy_worker, work

pytestmark = pytest.mark.anyio


def load(chosen):
    """A model's file holds its name."""
    name = chosen.get("pulses") or "own"
    name = Path(name).read_text() if name.endswith(".onnx") else name
    if name == "unfit":
        raise PulsewardenError("made for other inputs")
    return [SteadyToy(name)]


async def test_switching_there_and_back_loses_no_pulse(any_store):
    models, worker = any_store.models, toy_worker(any_store, load=load)
    await any_store.ingest(opening("a") + packets("a", [0]))
    switches = [
        models.choice,
        lambda: models.use("pulses", "tuned", b"tuned"),
        lambda: models.use("pulses", "shipped"),
        models.back,
        models.reset,
    ]
    for turn, switch in enumerate(switches, 1):
        await switch()
        await any_store.ingest(packets("a", [5 * turn]))
        await work(worker)
    items = await judged(any_store, "a")
    assert [item.model for item in items] == ["own", "tuned", "shipped", "tuned", "own"]
    assert [item.start_s for item in items[1:]] == [item.end_s for item in items[:-1]]

    await models.use("pulses", "shipped")
    assert await any_store.connection.call("HKEYS", layout.MODELS) == [b"choice"]


async def test_a_worker_that_cannot_follow_keeps_its_model_and_says_why(store):
    worker = toy_worker(store, load=load)
    await store.models.use("pulses", "unfit", b"unfit")
    await store.ingest(opening("a") + packets("a", [0, 5]))
    await work(worker)
    await worker.beat()
    (info,) = await store.workers()
    assert (info.models, info.model_error) == ({"pulses": "own"}, "made for other inputs")
    assert len(await judged(store, "a")) == 1


def test_the_trial_refuses_a_model_that_raises_or_gives_no_probability():
    class Raising(Toy):
        def advance(self, states, *, final=False):
            raise ValueError("wrong shape")

    class Unbounded(Toy):
        def feed(self, state, block, evidence):
            state.spans.append((block.start_s, block.end_s, 7.0))

    for detector, fault in ((Raising(), "wrong shape"), (Unbounded(), "between 0 and 1")):
        with pytest.raises(PulsewardenError, match=fault):
            try_out([detector])
