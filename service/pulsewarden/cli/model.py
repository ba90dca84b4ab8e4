"""`pulsewarden model`: switches the model of running workers."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from hashlib import sha256
from pathlib import Path
from typing import Annotated

import typer

from pulsewarden.cli.options import with_settings
from pulsewarden.cli.store_access import audited, on_store
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.dsp.tokens import ENCODERS
from pulsewarden.errors import PulsewardenError
from pulsewarden.model_files import OnnxModel, find_model
from pulsewarden.settings import Settings
from pulsewarden.store import Store
from pulsewarden.store.admin.models import ModelChoice
from pulsewarden.verdicts import Pulse
from pulsewarden.worker.models import try_out

_WAIT_S = 60.0
_POLL_S = 0.2

command = typer.Typer(
    no_args_is_help=True, help="Switch all workers to another model while they run, and back."
)
_with_store = with_settings("data_dir", "redis_url")


@command.command()
@_with_store
def use(
    settings: Settings,
    model: Annotated[str, typer.Argument(help="A shipped model's name, or an ONNX file.")],
    kind: Annotated[str, typer.Option(help="The kind of verdict that it gives.")] = "pulses",
) -> None:
    """Try a model, then switch to it. The choice outlasts restarts, and overrides --model."""
    path = find_model(model)
    detectors = build_detectors([kind], {kind: model})
    try_out(detectors)
    if kind == Pulse.kind:
        _warn_unless_better(path)
    if path.stem == model and path.suffix == ".onnx":  # shipped, so each worker has its own copy
        name, file = model, None
    else:
        name, file = detectors[-1].model_name, path.read_bytes()
    details = {"kind": kind, "model": name} | ({"sha256": sha256(file).hexdigest()} if file else {})
    _run(
        settings,
        audited(lambda store: store.models.use(kind, name, file), "model switched", **details),
    )


@command.command()
@_with_store
def back(settings: Settings) -> None:
    """Undo the last switch."""
    _run(settings, audited(lambda store: store.models.back(), "model switched back"))


@command.command()
@_with_store
def reset(settings: Settings) -> None:
    """Have each worker use the models that it was started with."""
    _run(settings, audited(lambda store: store.models.reset(), "model reset"))


@command.command()
@_with_store
def show(settings: Settings) -> None:
    """Show the choice, and what each worker uses."""
    _run(settings, lambda store: store.models.choice())


def _warn_unless_better(path: Path) -> None:
    """Warn if `pulsewarden-train adapt` noted in the file that its model was no better."""
    provenance = OnnxModel.open(path, kind=Pulse.kind, input_version=ENCODERS).provenance
    if provenance.get("finding", "better") != "better":
        reason = provenance.get("reason", "See its report.")
        typer.echo(f"warning: `adapt` did not find {path.name} better. {reason}", err=True)


def _run(settings: Settings, choose: Callable[[Store], Awaitable[ModelChoice]]) -> None:
    async def run(store: Store) -> None:
        await _report(store, await choose(store))

    on_store(settings, run)


async def _report(store: Store, choice: ModelChoice) -> None:
    """Wait until every worker has acted on the choice, and say how each fared."""
    chosen = ", ".join(f"{kind}: {model.name}" for kind, model in choice.current.items())
    print(f"Chosen: {chosen or 'none, so each worker uses the models that it was started with'}")
    deadline = time.monotonic() + _WAIT_S
    while True:
        workers = await store.workers()
        behind = [worker for worker in workers if worker.revision < choice.revision]
        if not behind or time.monotonic() > deadline:
            break
        await asyncio.sleep(_POLL_S)

    if not workers:
        print("No worker is running. Each follows the choice when it starts.")
    for worker in workers:
        in_use = ", ".join(f"{kind}: {name}" for kind, name in worker.models.items())
        print(f"Worker {worker.name}: {in_use}")
    faults = [f"{worker.name}: {worker.model_error}" for worker in workers if worker.model_error]
    faults += [f"{worker.name}: no answer in {_WAIT_S:.0f} s" for worker in behind]
    if faults:
        raise PulsewardenError(
            f"some workers keep their earlier models ({'; '.join(faults)}). "
            "`pulsewarden model back` undoes the switch"
        )
