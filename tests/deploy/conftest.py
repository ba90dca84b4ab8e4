from contextlib import ExitStack

import pytest

from tests.support.redis_servers import reserve_port


@pytest.fixture
def free_port():
    with ExitStack() as stack:
        yield lambda: reserve_port(stack)
