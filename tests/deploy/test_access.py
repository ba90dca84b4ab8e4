"""The image's health check and the documented gateway user, against real servers."""

import re
import sys

import pytest
import redis
import trustme

from pulsewarden.store.redis import layout
from tests.deploy.stack import ROOT, image_health_check, succeeds
from tests.support.redis_servers import Cluster
from tests.support.service import Service, clean_environment


def test_the_health_check_works_with_tls(tmp_path):
    authority = trustme.CA()
    certificate = authority.issue_cert("ward.example")
    certificate.private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "pem")
    check = [sys.executable, *image_health_check()[1:]]
    with Service(tmp_path, "--tls-cert", pem, verify=False) as service:
        environment = clean_environment(PULSEWARDEN_PORT=str(service.port))
        assert succeeds(check, environment)
    assert not succeeds(check, environment)


def test_the_documented_gateway_user_can_add_to_a_cluster_and_do_nothing_else(tmp_path):
    (rule,) = re.findall(r"^ +(user gateway .*)", (ROOT / "docs/gateways.md").read_text(), re.M)
    rule = rule.replace("{", "{{").replace("}", "}}")
    login = {"username": "gateway", "password": "PASSWORD"}
    with Cluster(tmp_path, rule) as cluster:
        for protocol in (2, 3):
            port = cluster.servers[0].port
            with redis.RedisCluster("127.0.0.1", port, protocol=protocol, **login) as gateway:
                assert gateway.xadd(layout.INBOX, {"bed": "a"})
                for command in (
                    ("XRANGE", layout.INBOX, "-", "+"),
                    ("DEL", layout.INBOX),
                    ("XADD", "pw:{inbox}:other", "*", "bed", "a"),
                ):
                    with pytest.raises(redis.exceptions.NoPermissionError):
                        gateway.execute_command(*command)
