"""`pulsewarden worker`: runs one worker on a shared Redis."""

import logging

from pulsewarden.archive.archiver import archiving
from pulsewarden.cli.options import with_settings
from pulsewarden.errors import PulsewardenError
from pulsewarden.logs import configure_logging
from pulsewarden.metrics import WorkerMetrics
from pulsewarden.serving.stopping import run_until_signalled
from pulsewarden.settings import Settings
from pulsewarden.store import redact
from pulsewarden.worker import run_worker

log = logging.getLogger(__name__)


@with_settings(
    "redis_url",
    "archive_url",
    "archive_after_s",
    "hop_s",
    "model",
    "windows_model",
    "host",
    "metrics_port",
    "shards",
    "lease_s",
    "stale_after_s",
    "verdict_retention_h",
    "waveform_retention_h",
    "feed_retention_h",
    "max_backlog",
    "max_beds",
    "log_level",
    "log_format",
)
def command(settings: Settings) -> None:
    """Score packets from a shared Redis. Run as many as you need: they share the beds."""
    if settings.redis_url is None:
        raise PulsewardenError(
            "a worker needs the --redis-url that `pulsewarden api` uses. "
            "To run everything in one, use `pulsewarden serve`"
        )
    configure_logging(settings)
    metrics = WorkerMetrics()
    if settings.metrics_port is not None:
        metrics.listen(settings.host, settings.metrics_port)
    url = settings.redis_url.get_secret_value()

    def ready() -> None:
        log.info("worker ready", extra={"redis": redact(url)})

    async def work() -> None:
        limits, models = settings.limits, settings.models
        async with archiving(settings, url):
            await run_worker(url, limits, models, metrics, ready, hop_s=settings.hop_s)

    run_until_signalled(work())
