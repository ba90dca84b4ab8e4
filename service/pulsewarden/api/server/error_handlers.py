"""Turns the errors that routes, FastAPI and the store raise into RFC 9457 problems."""

from typing import Any

from fastapi import FastAPI, Response
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection

from pulsewarden.api.payloads.problems import Problem, invalid
from pulsewarden.errors import PulsewardenError
from pulsewarden.store import BadCursor, CursorExpired, Unavailable
from pulsewarden.store.queue.checks import BadPacket
from pulsewarden.verdicts import KINDS

_INVALID = (RequestValidationError, WebSocketRequestValidationError)


def answer_errors_with_problems(app: FastAPI) -> None:
    for kind in (PulsewardenError, HTTPException, *_INVALID):
        app.add_exception_handler(kind, _refuse)


async def _refuse(connection: HTTPConnection, error: Exception) -> Response:
    return _to_problem(connection, error).response()


def _to_problem(connection: HTTPConnection, error: Exception) -> Problem:
    if isinstance(error, Problem):
        return error
    if isinstance(error, Unavailable):
        return Problem(503, str(error))
    if isinstance(error, BadPacket):
        return invalid(error.field, error.value, error.accepted)
    if isinstance(error, BadCursor):
        status = 410 if isinstance(error, CursorExpired) else 400
        fault = invalid("cursor", connection.query_params.get("cursor"), "a current cursor").faults
        return Problem(status, str(error), fault)
    if isinstance(error, _INVALID):
        problems = [_from_pydantic(fault) for fault in error.errors()[:10]]
        faults = [fault for problem in problems for fault in problem.faults]
        return Problem(422, " ".join(problem.detail for problem in problems), faults)
    if isinstance(error, HTTPException):
        return _from_router(connection, error)
    return Problem(422, str(error))


def _from_pydantic(fault: dict[str, Any]) -> Problem:
    field = ".".join(map(str, fault["loc"][1:] or fault["loc"]))
    if fault["type"] == "missing":
        return invalid(field, None, "a value: it is required")
    accepted = fault["msg"].removeprefix("Value error, ").removeprefix("Input should be ")
    return invalid(field, fault.get("input"), accepted)


def _from_router(connection: HTTPConnection, error: HTTPException) -> Problem:
    path: str = connection.scope["path"]
    if error.status_code == 405:
        # The router names only the methods of the first route that has this path.
        route = getattr(connection.scope.get("route"), "path", None)
        documented = connection.app.openapi()["paths"].get(route, ["get"])
        allowed = ", ".join(sorted(method.upper() for method in documented))
        problem = invalid("method", connection.scope["method"], allowed, status=405)
        problem.headers["Allow"] = allowed
        return problem
    if error.status_code != 404:
        return Problem(error.status_code, f"{error.detail}.", headers=error.headers)
    if path == "/v1/stream":
        return Problem(426, "This is a WebSocket.", headers={"Upgrade": "websocket"})
    if path.startswith("/v1/beds/") and path.count("/") == 4:
        accepted = f"one of {', '.join(KINDS)}, trends/summary, waveform, quality, fhir, labels"
        return invalid("kind", path.rpartition("/")[2], accepted, status=404)
    return invalid("path", path, "a route that /docs lists", status=404)
