import re
import subprocess
import sys
from pathlib import Path

from tests.api.traffic import send, wait_for_verdicts
from tests.support.service import Service

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"  # noqa: E501


def test_the_docs_page_needs_nothing_from_the_internet(service):
    links = re.findall(r'(?:src|href)="([^"]+)"', service.http.get("/docs").text)
    assert len(links) >= 2
    for link in links:
        assert link.startswith("/docs/")
        assert service.http.get(link).status_code == 200


def test_every_reference_resolves(service):
    answer = service.http.get("/openapi.json")
    referred = set(re.findall(r'"#/components/schemas/([^"]+)"', answer.text))
    assert referred <= set(answer.json()["components"]["schemas"])


def test_the_packet_examples_are_accepted(service, bed):
    paths = service.http.get("/openapi.json").json()["paths"]
    for route in ("/v1/beds/{bed}/packets", "/v1/packets"):
        examples = paths[route]["post"]["requestBody"]["content"]["application/json"]["examples"]
        for example in examples.values():
            answer = service.http.post(route.format(bed=bed), json=example["value"])
            assert answer.status_code == 202, answer.text


def test_schemathesis_finds_no_500_and_no_answer_off_the_spec(tmp_path):
    with Service(tmp_path) as service:
        send(service, "picu-7", range(8))  # the examples' bed, so that pages are not all empty
        wait_for_verdicts(service, "picu-7", 35)
        done = subprocess.run(
            [
                *(Path(sys.executable).with_name("schemathesis"), "run"),
                f"{service.url}/openapi.json",
                *("--checks", CHECKS, "--phases", "examples,coverage,fuzzing"),
                *("--max-examples", "10", "--seed", "1", "--request-timeout", "120"),
                *("--suppress-health-check", "all", "--generation-database", "none"),
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout[-8000:] + done.stderr
        assert '"level": "error"' not in service.log()
