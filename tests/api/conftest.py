import itertools

import pytest

from tests.support.service import Service

_numbers = itertools.count()


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A service without keys, which tests share by each using its own `bed`."""
    flags = ("--allowed-hosts", "ward.test", "--allowed-origins", "https://dss.test")
    with Service(tmp_path_factory.mktemp("service"), *flags) as running:
        yield running


@pytest.fixture
def bed():
    return f"bed-{next(_numbers)}"
