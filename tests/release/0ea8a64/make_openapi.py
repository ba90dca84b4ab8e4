"""Makes openapi_names.json: the routes and schema names of the OpenAPI document.

Run it from a checkout of release 0ea8a64, and never with later code:

    PYTHONPATH=.:service:training:models python THIS_FILE
"""

import json
import tempfile
from pathlib import Path

from tests.support.service import Service

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder)) as service:
        document = service.http.get("/openapi.json").json()
    paths = document["paths"]
    names = {
        "routes": sorted(f"{method.upper()} {path}" for path in paths for method in paths[path]),
        "schemas": sorted(document["components"]["schemas"]),
    }
    Path(__file__).with_name("openapi_names.json").write_text(json.dumps(names, indent=2) + "\n")
