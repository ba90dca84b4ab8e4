"""Structured logs on standard error: one line an event, with its `extra` fields."""

import json
import logging
import re
import sys
import traceback

from pulsewarden import rfc3339
from pulsewarden.errors import PulsewardenError
from pulsewarden.settings import Settings

AUDIT = "pulsewarden.audit"
"""The logger that tells who read or changed what. It is on at every log level."""

_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "color_message"}
_PASSWORD_IN_URL = re.compile(r"(://[^/:@\s]*:)\S*(?=@)|([?&]\w*password=)[^&\s]*")


def configure_logging(settings: Settings) -> None:
    """Send all logs to standard error, in the format and at the level that `settings` give."""
    as_text = settings.log_format == "text" or (
        settings.log_format == "auto" and sys.stderr.isatty()
    )
    handler = logging.StreamHandler()
    handler.setFormatter(
        EventFormatter(as_text=as_text, quote_errors=settings.log_level == "debug")
    )
    # Below WARNING, libraries log URLs, headers and frames, which hold keys and samples.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(capture=True)
    logging.getLogger("pulsewarden").setLevel(settings.log_level.upper())
    logging.getLogger(AUDIT).setLevel(logging.INFO)


class EventFormatter(logging.Formatter):
    """Writes JSON or `key=value` text. Values are escaped, so a bed's name cannot forge a line.

    A library's exception may quote the data that it failed on, so only its type and stack are
    logged unless `quote_errors` is set.
    """

    def __init__(self, *, as_text: bool, quote_errors: bool) -> None:
        super().__init__()
        self._as_text = as_text
        self._quote_errors = quote_errors

    def format(self, record: logging.LogRecord) -> str:
        time = rfc3339.format_us(round(record.created * 1e6), "milliseconds")
        event = _hide_passwords(record.getMessage().strip())
        fields = {
            name: _hide_passwords(value) if isinstance(value, str) else value
            for name, value in vars(record).items()
            if name not in _STANDARD_FIELDS
        }
        if record.exc_info and (error := record.exc_info[1]):
            fields |= self._describe(error)
        if self._as_text:
            pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in fields.items())
            return " ".join([time, f"{record.levelname:<7}", json.dumps(event)[1:-1], *pairs])
        head = {"time": time, "level": record.levelname.lower(), "logger": record.name}
        return json.dumps({**head, "pid": record.process, "event": event, **fields}, default=str)

    def _describe(self, error: BaseException) -> dict[str, object]:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        summary = type(error).__name__
        if self._quote_errors or isinstance(error, PulsewardenError | OSError | ImportError):
            summary += f": {_hide_passwords(str(error))}"
        frames = traceback.extract_tb(error.__traceback__)
        return {"error": summary, "stack": [f"{f.filename}:{f.lineno} {f.name}" for f in frames]}


def _hide_passwords(text: str) -> str:
    return _PASSWORD_IN_URL.sub(r"\1\2***", text)
