"""Parses the Redis URL of a single server, a Sentinel service or a Cluster."""

import re
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, unquote

from pulsewarden.errors import PulsewardenError

EMBEDDED_SOCKET = "valkey.sock"

_URL = re.compile(
    r"(?P<scheme>unix|rediss?)(?:\+(?P<topology>sentinel|cluster))?://"
    r"(?:(?P<user>[^:@/?#]*)(?::(?P<password>[^/?#]*))?@)?"
    r"(?P<hosts>[^@/?#]*)(?P<path>/[^@?#]*)?(?:\?(?P<query>[^@]*))?"
)
_HOST = re.compile(r"(?:\[(?P<ipv6>[\da-fA-F:.]+)\]|(?P<name>[\w.-]+))(?::(?P<port>\d{1,5}))?")
_TLS_OPTIONS = {"ssl_ca_certs", "ssl_certfile", "ssl_keyfile"}
_SENTINEL_OPTIONS = {"sentinel_username", "sentinel_password"}
_FORMS = (
    "redis://[user:password@]host[:port][/db], unix:///path, "
    "redis+sentinel://host:port,host:port/service[/db] or redis+cluster://host:port,host:port; "
    "rediss in place of redis for TLS; percent-encode special characters in a password"
)


@dataclass(frozen=True)
class Address:
    """A parsed Redis URL."""

    topology: str
    """`server`, `sentinel` or `cluster`."""
    hosts: list[tuple[str, int]]
    socket_path: str | None
    service: str | None
    options: dict[str, Any] = field(repr=False)
    """redis-py's arguments for the servers that hold data."""
    sentinel_options: dict[str, Any] = field(repr=False)

    @property
    def is_embedded(self) -> bool:
        return (self.socket_path or "").endswith(f"/{EMBEDDED_SOCKET}")


def redact(url: str) -> str:
    """The URL without its credentials and options, fit for a log."""
    try:
        parse(url)
    except PulsewardenError:
        return "(a malformed Redis URL)"  # no telling which part of it is a password
    scheme, _, rest = url.partition("://")
    return f"{scheme}://{rest.partition('?')[0].rpartition('@')[2]}"


def parse(url: str) -> Address:
    """Parse a URL. An error quotes no part of it, since any part may be a mistyped password."""
    match = _URL.fullmatch(url)
    if match is None or (match["scheme"] == "unix" and (match["topology"] or match["hosts"])):
        raise _bad("is not in a known form")
    topology, tls = match["topology"] or "server", match["scheme"] == "rediss"
    path = unquote(match["path"] or "")

    query = dict(parse_qsl(match["query"] or ""))
    known = {"db"} | (_TLS_OPTIONS if tls else set())
    known |= _SENTINEL_OPTIONS if topology == "sentinel" else set()
    if query.keys() - known:
        raise _bad(f"has an option other than {', '.join(sorted(known))}")

    hosts, socket_path, service, db = [], None, None, query.get("db", "0")
    if match["scheme"] == "unix":
        socket_path = path
        if not path:
            raise _bad("names no socket")
    else:
        port = 26379 if topology == "sentinel" else 6379
        hosts = [_host(text, port) for text in match["hosts"].split(",")]
        path = path.strip("/")
        if topology == "sentinel":
            service, _, path = path.partition("/")
            if not service:
                raise _bad("names no Sentinel service")
        if topology == "server" and len(hosts) > 1:
            raise _bad("names several hosts, but neither +sentinel nor +cluster")
        db = path or db
    if not db.isdecimal() or (topology == "cluster" and int(db)):
        raise _bad("has a bad database number")

    secure = {"ssl": True, **{name: query[name] for name in _TLS_OPTIONS & query.keys()}}
    secure = secure if tls else {}
    options = {
        "username": unquote(match["user"] or "") or None,
        "password": unquote(match["password"] or "") or None,
        "db": int(db),
    }
    sentinel = {name: query.get(f"sentinel_{name}") for name in ("username", "password")}
    return Address(topology, hosts, socket_path, service, options | secure, sentinel | secure)


def _host(text: str, default_port: int) -> tuple[str, int]:
    match = _HOST.fullmatch(text)
    if match is None or int(match["port"] or 0) > 65535:
        raise _bad("has a bad host or port")
    return match["ipv6"] or match["name"], int(match["port"] or default_port)


def _bad(fault: str) -> PulsewardenError:
    return PulsewardenError(f"the Redis URL {fault}. Write {_FORMS}")
