"""`pulsewarden serve`: runs the API, the workers and, by default, an embedded store."""

from pulsewarden.cli.options import with_settings
from pulsewarden.logs import configure_logging
from pulsewarden.serving.service import serve
from pulsewarden.settings import Settings

_FLAGS = [name for name in Settings.model_fields if name != "metrics_port"]


@with_settings(*_FLAGS)
def command(settings: Settings) -> None:
    """Run the whole service: the API, workers and, without --redis-url, its own store."""
    configure_logging(settings)
    serve(settings)
