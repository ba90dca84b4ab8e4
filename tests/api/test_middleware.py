import pytest
from websockets.exceptions import InvalidStatus

from tests.api.traffic import fault_of, follow, metric, packet, path


@pytest.mark.parametrize("host", ["localhost:8000", "LOCALHOST", "[::1]:80", "ward.test:443"])
def test_loopback_and_listed_hosts_are_let_in(service, host):
    assert service.http.get("/v1/beds", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize("host", ["other.test", "127.0.0.1.other.test", "localhost.other.test:80"])
def test_other_host_names_are_refused(service, host):
    assert fault_of(service.http.get("/v1/beds", headers={"Host": host}), 403)["value"] == host


@pytest.mark.parametrize("origin", ["https://other.test", "null", "http://127.0.0.1:1"])
def test_another_sites_page_can_neither_write_nor_listen(service, bed, origin):
    answer = service.http.post(path(bed, "/packets"), json=packet(), headers={"Origin": origin})
    assert fault_of(answer, 403)["field"] == "Origin"
    assert service.http.get(path(bed)).status_code == 404
    with pytest.raises(InvalidStatus, match="403"), follow(service, origin=origin):
        pass


def test_the_services_own_pages_and_listed_origins_are_let_in(service):
    assert service.http.get("/v1/beds", headers={"Origin": service.url}).status_code == 200
    asking = {
        "Origin": "https://dss.test",
        "Access-Control-Request-Method": "GET",
        "Access-Control-Request-Headers": "authorization",
    }
    answer = service.http.options("/v1/beds", headers=asking)
    assert answer.headers["access-control-allow-origin"] == "https://dss.test"


def test_patient_data_is_not_cached_or_sniffed(service):
    headers = service.http.get("/v1/beds").headers
    assert (headers["cache-control"], headers["x-content-type-options"]) == ("no-store", "nosniff")


def test_unknown_paths_and_methods_get_problems(service, bed):
    assert fault_of(service.http.get("/v2/beds"), 404)["value"] == "/v2/beds"
    answer = service.http.put(path(bed))
    fault_of(answer, 405)
    assert answer.headers["allow"] == "DELETE, GET, PATCH"


def test_metrics_name_routes_and_never_paths(service, bed):
    service.http.get(path(bed, "/pulses"))
    service.http.get(f"/{bed}")
    assert metric(service, "http_requests_total", route="/v1/beds/{bed}/pulses", status="404")
    assert bed not in service.http.get("/metrics").text
