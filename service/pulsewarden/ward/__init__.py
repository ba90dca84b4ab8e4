"""The ward view: static files that read the API from the browser."""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Response

__all__ = ["router"]

_STATIC = Path(__file__).parent / "static"

# Spelt out, because a machine's own table can give scripts a type that browsers refuse.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}

_HEADERS = {
    # Trusted Types make the browser refuse innerHTML and its kin, so a bed's name stays text.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    # An upgrade must never leave old and new modules side by side.
    "Cache-Control": "no-cache",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}

# A request picks from this table and never names a path on disk.
_FILES = {
    path.relative_to(_STATIC).as_posix(): path
    for path in _STATIC.rglob("*")
    if path.suffix in _MEDIA_TYPES
}

router = APIRouter(include_in_schema=False)


@router.api_route("/", methods=["GET", "HEAD"])
def page() -> Response:
    return asset("index.html")


@router.get("/ward/{name:path}")
def asset(name: str) -> Response:
    if (path := _FILES.get(name)) is None:
        raise HTTPException(404, "The ward view has no such file.")
    return Response(path.read_bytes(), media_type=_MEDIA_TYPES[path.suffix], headers=_HEADERS)
