"""Describes msgspec bodies in the OpenAPI document, which FastAPI does only for pydantic's."""

from collections.abc import Mapping
from typing import Any

import msgspec
from fastapi import FastAPI

from pulsewarden.api.payloads.problems import MEDIA_TYPE, ProblemBody

_REFERENCE = "#/components/schemas/{name}"
_components: dict[str, Any] = {}

_SHARED_PROBLEMS = {
    "401": "The key is missing, unknown or revoked.",
    "403": "The key lacks the role, or the request came from a foreign web page.",
    "422": "A field or parameter is wrong.",
    "503": "The store is down or full, or the backlog is too long. Wait for `Retry-After`.",
    "4XX": "The request was refused. `detail` says why.",
}


def takes(kind: Any, examples: Mapping[str, object]) -> dict[str, Any]:
    """A route's `openapi_extra`, for a JSON body that the route decodes itself."""
    named = {name: {"summary": name, "value": value} for name, value in examples.items()}
    content = {"application/json": {"schema": _schema(kind), "examples": named}}
    return {"requestBody": {"required": True, "content": content}}


def gives(kind: Any, description: str) -> dict[str, Any]:
    """An entry of a route's `responses`."""
    return {"description": description, "content": {"application/json": {"schema": _schema(kind)}}}


def refuses(description: str) -> dict[str, Any]:
    """An entry of a route's `responses`, for a problem."""
    return {"description": description, "content": {MEDIA_TYPE: {"schema": _schema(ProblemBody)}}}


def complete_document(app: FastAPI) -> None:
    """Add the msgspec schemas, and the problems that every data route can answer with."""
    generate = app.openapi

    def document() -> dict[str, Any]:
        spec = generate()
        for path, operations in spec["paths"].items():
            for operation in operations.values() if path.startswith("/v1/") else ():
                for status, description in _SHARED_PROBLEMS.items():
                    operation["responses"][status] = refuses(description)
        schemas = spec.setdefault("components", {}).setdefault("schemas", {})
        schemas.update(_components)
        for unused in ("HTTPValidationError", "ValidationError"):
            schemas.pop(unused, None)
        return spec

    app.openapi = document  # type: ignore[method-assign]


def _schema(kind: Any) -> dict[str, Any]:
    (schema,), components = msgspec.json.schema_components([kind], ref_template=_REFERENCE)
    _components.update(components)
    return schema
