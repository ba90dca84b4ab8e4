import pytest

from pulsewarden.errors import PulsewardenError
from pulsewarden.store import redact
from pulsewarden.store.redis.urls import parse


def test_a_sentinel_url_gives_hosts_service_and_both_passwords():
    address = parse("rediss+sentinel://me:p%40ss@a,[::1]:7/main/2?sentinel_password=other")
    assert (address.hosts, address.service) == ([("a", 26379), ("::1", 7)], "main")
    assert address.options == {"username": "me", "password": "p@ss", "db": 2, "ssl": True}
    assert address.sentinel_options == {"username": None, "password": "other", "ssl": True}
    assert "p@ss" not in repr(address)


def test_a_socket_s_path_is_unquoted():
    assert parse("unix://:pass@/my%20data/s.sock?db=1").socket_path == "/my data/s.sock"


@pytest.mark.parametrize(
    "url",
    [
        "localhost:6379",
        "http://:hunter2@host",
        "redis://:hunter2/x@host",
        "redis://:hunter2#@host",
        "redis://user:hunter2",
        "redis://user:hunter2?@host",
        "redis://host?password=hunter2",
        "redis://host?ssl_ca_certs=ca.pem",
        "redis://:hunter2@a,b",
        "redis://host:99999",
        "redis+sentinel://:hunter2@host",
        "redis+cluster://:hunter2@host/1",
        "unix://",
    ],
)
def test_a_bad_url_is_refused_without_being_quoted(url):
    with pytest.raises(PulsewardenError, match="the Redis URL") as error:
        parse(url)
    assert "hunter2" not in str(error.value) + redact(url)


def test_redact_leaves_the_address():
    url = "redis+sentinel://me:hunter2@a:1,b:2/main?sentinel_password=hunter2"
    assert redact(url) == "redis+sentinel://a:1,b:2/main"
