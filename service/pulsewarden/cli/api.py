"""`pulsewarden api`: runs the API without workers."""

from pulsewarden.cli.options import with_settings
from pulsewarden.errors import PulsewardenError
from pulsewarden.logs import configure_logging
from pulsewarden.serving.service import serve
from pulsewarden.settings import Settings

_NOT_THE_APIS = {
    "data_dir",
    "max_memory_mb",
    "model",
    "windows_model",
    "metrics_port",
    "workers",
    "hop_s",
}


@with_settings(*(name for name in Settings.model_fields if name not in _NOT_THE_APIS))
def command(settings: Settings) -> None:
    """Run the API alone, beside any number of other APIs and workers on one Redis."""
    if settings.redis_url is None:
        raise PulsewardenError(
            "`api` needs --redis-url, the Redis that it shares with its workers. "
            "To run everything in one, use `pulsewarden serve`"
        )
    configure_logging(settings)
    serve(settings, with_worker=False)
