"""Refuses query parameters that a route does not know.

If a misspelt `patient` were ignored, the answer would hold other patients' rows.
"""

from collections.abc import Iterator

from fastapi.dependencies.models import Dependant
from starlette.requests import HTTPConnection

from pulsewarden.api.payloads.problems import invalid


def check_parameters(connection: HTTPConnection) -> None:
    """Names that begin with `_` pass, as FHIR's `_format` and a browser's cache-busters do."""
    if not connection.scope["query_string"]:
        return
    known = dict.fromkeys(_names(connection.scope["route"].dependant))
    for name in connection.query_params:
        if name not in known and not name.startswith("_"):
            accepted = f"only {', '.join(known)}" if known else "no parameters on this route"
            raise invalid(name, "an unknown parameter", accepted)


def _names(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for dependency in dependant.dependencies:
        yield from _names(dependency)
