import json
import logging

import pytest

from pulsewarden.errors import PulsewardenError
from pulsewarden.logs import EventFormatter


def line(message="event", *, as_text=False, quote_errors=False, error=None, **fields):
    exc_info = (type(error), error, None) if error else None
    record = logging.makeLogRecord({"msg": message, "levelname": "INFO", "exc_info": exc_info})
    vars(record).update(fields)
    return EventFormatter(as_text=as_text, quote_errors=quote_errors).format(record)


def test_an_event_is_one_json_object_with_its_fields():
    event = json.loads(line("read", bed="小児 7", count=3))
    assert event.items() >= {"level": "info", "event": "read", "bed": "小児 7", "count": 3}.items()


@pytest.mark.parametrize("as_text", [False, True])
def test_text_cannot_forge_a_line_or_drive_the_terminal(as_text):
    assert line("a\nb", bed="c\r\n\x1b[2J\u2028", as_text=as_text).isprintable()


@pytest.mark.parametrize(
    "url",
    [
        "redis://:horse@host:6379",
        "rediss://me:h@o:rse@host",
        "redis+sentinel://host/name?db=1&sentinel_password=horse",
    ],
)
def test_passwords_in_urls_are_hidden(url):
    written = line(f"using {url}", url=url, error=PulsewardenError(url))
    assert "rse" not in written
    assert "host" in written


def test_a_librarys_error_is_quoted_only_on_request():
    error = ValueError("could not convert [512, 518]")
    assert json.loads(line(error=error))["error"] == "ValueError"
    assert "512" in line(error=error, quote_errors=True)
