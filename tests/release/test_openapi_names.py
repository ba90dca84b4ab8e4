"""A release's routes and OpenAPI schema names stay, because generated clients use them."""

import json

import pytest

from tests.release.frozen import RELEASES
from tests.support.service import Service

NAMES = "openapi_names.json"


@pytest.mark.parametrize("release", [r for r in RELEASES if (r.folder / NAMES).exists()], ids=str)
def test_every_released_route_and_schema_name_still_exists(release, tmp_path):
    released = json.loads((release.folder / NAMES).read_text())
    with Service(tmp_path) as service:
        document = service.http.get("/openapi.json").json()
    paths = document["paths"]
    routes = {f"{method.upper()} {path}" for path in paths for method in paths[path]}
    assert set(released["routes"]) - routes == set()
    assert set(released["schemas"]) - set(document["components"]["schemas"]) == set()
