"""Starts the parts in order, and stops them in reverse."""

import asyncio
import gc
import logging
from collections.abc import Callable
from contextlib import AsyncExitStack, ExitStack, closing, suppress

from pulsewarden.api.access import Authenticator
from pulsewarden.api.app import create_app
from pulsewarden.api.dependencies import Context
from pulsewarden.api.ingest.intake import Intake
from pulsewarden.api.server.http import Listener
from pulsewarden.api.server.mllp import MllpListener
from pulsewarden.archive.archiver import archiving
from pulsewarden.embedded import embedded_server
from pulsewarden.errors import PulsewardenError
from pulsewarden.gateways.advice import doubt_mappings
from pulsewarden.metrics import ApiMetrics
from pulsewarden.serving.pool import WorkerPool
from pulsewarden.serving.stopping import run_until_signalled
from pulsewarden.settings import Settings
from pulsewarden.store import LayoutError, Store, Unavailable, open_store, redact

log = logging.getLogger(__name__)


def announce(url: str) -> None:
    with suppress(OSError):  # the output may be a file on a full disk
        print(f"Pulsewarden is ready at {url} (API docs at /docs; Ctrl-C stops it)", flush=True)


def serve(
    settings: Settings, *, with_worker: bool = True, on_ready: Callable[[str], None] = announce
) -> None:
    """Run until SIGINT or SIGTERM. `on_ready` is given the address once packets can be scored."""
    with ExitStack() as stack:
        listener = stack.enter_context(closing(Listener(settings)))
        mllp = None
        if settings.mllp_port is not None:
            mllp = stack.enter_context(closing(MllpListener(settings)))
        if settings.redis_url:
            url = settings.redis_url.get_secret_value()
        else:
            url = stack.enter_context(embedded_server(settings.data_dir, settings.max_memory_mb))
        workers = WorkerPool(settings, url) if with_worker else None
        run_until_signalled(_run(settings, url, listener, mllp, workers, on_ready))


async def _run(
    settings: Settings,
    url: str,
    listener: Listener,
    mllp: MllpListener | None,
    workers: WorkerPool | None,
    on_ready: Callable[[str], None],
) -> None:
    async with AsyncExitStack() as stack:
        store = await stack.enter_async_context(open_store(url, settings.limits, intake=True))
        await _check_store(store, settings, listener)
        for doubt in doubt_mappings(settings.channel_codes):
            log.warning("a mapping may be wrong", extra={"detail": doubt})
        metrics = ApiMetrics()
        authenticator = Authenticator(store, exposed=listener.exposed)
        context = Context(settings, store, metrics, Intake(store, metrics), authenticator)
        if workers:
            await stack.enter_async_context(archiving(settings, url))
            stack.push_async_callback(workers.stop)
            log.info("loading the models; the first start after an install also compiles")
            await workers.start()
        app = create_app(context, workers.read_metrics if workers else None)
        await stack.enter_async_context(listener.serving(app))
        if mllp:
            await stack.enter_async_context(mllp.serving(context.intake))
        # The objects made so far are never freed, so the garbage collector need not scan them.
        gc.freeze()
        log.info("started", extra={"url": listener.url, "store": redact(url)})
        on_ready(listener.url)
        await (workers.keep_running() if workers else asyncio.Future())


async def _check_store(store: Store, settings: Settings, listener: Listener) -> None:
    try:
        await store.connection.shards()  # migrates an older store before any request waits for it
        has_keys = bool(await store.keys.list())
    except LayoutError:
        raise
    except Unavailable as error:
        # Safe even beyond loopback, where every request needs a key whatever the store holds.
        log.warning("starting without the store", extra={"reason": str(error)})
        return
    if listener.exposed and not has_keys:
        raise PulsewardenError(
            f"refusing to listen on {settings.host} with no key defined: anyone could read and "
            "write patient data. Run `pulsewarden keys add NAME --role ROLE` first, with the same "
            "--data-dir or --redis-url, or keep to --host 127.0.0.1"
        )
    if listener.exposed and not listener.encrypted:
        log.warning("keys and samples travel unencrypted: set --tls-cert, or use a TLS proxy")
