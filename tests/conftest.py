"""What all tests share: fixtures, their order, and the selection for `make test-quick`.

Mark a test that takes over a minute with `@pytest.mark.starts_first`. One process then runs it
while the others take over the rest of the suite. At the end of the run, it would run alone.

The quick run takes the first case of each parametrised test. It takes every test, new ones too,
except:

- the folders and files in `SLOW_PATHS`;
- tests that read the real recordings;
- files that start a `Service` of their own. The service that tests/api shares is fine;
- tests whose own body starts a Redis server or a subprocess;
- tests marked `starts_first` or `slow`. Mark a test `slow` if it takes more than a few seconds.
"""

import inspect
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from pulsewarden.dsp.compiled import stop_interpreting
from tests.support.redis_fixtures import *  # noqa: F403

TESTS = Path(__file__).parent
SLOW_PATHS = {"deploy", "faults", "serving", "training", "ward", "test_benchmarks.py"}
PROCESS_STARTERS = {"Cluster", "RedisServer", "SentinelService", "subprocess"}

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")
stop_interpreting()


@pytest.fixture(scope="session")
def data_dir():
    """The real recordings, which are not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("PULSEWARDEN_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no recordings in {folder}: set PULSEWARDEN_DATA")
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has all that the tests need, so there a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
    return report


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the slow tests")


def pytest_configure(config):
    config.addinivalue_line("markers", "starts_first: takes over a minute, so it starts early")


def pytest_ignore_collect(collection_path, config):
    """Slow folders are not even imported, because their libraries take seconds to load."""
    is_slow = collection_path.parent == TESTS and collection_path.name in SLOW_PATHS
    return True if is_slow and config.getoption("quick") else None


def pytest_collection_modifyitems(config, items):
    items.sort(key=lambda item: not item.get_closest_marker("starts_first"))
    if not config.getoption("quick"):
        return
    first_cases = {}
    for item in items:
        first_cases.setdefault((item.parent, item.originalname), item)
    quick = {item for item in first_cases.values() if not _is_slow(item)}
    config.hook.pytest_deselected(items=[item for item in items if item not in quick])
    items[:] = [item for item in items if item in quick]


def _is_slow(item):
    names_in_body = inspect.unwrap(item.function).__code__.co_names
    return bool(
        "data_dir" in item.fixturenames
        or hasattr(item.module, "Service")
        or PROCESS_STARTERS.intersection(names_in_body)
        or item.get_closest_marker("slow")
        or item.get_closest_marker("starts_first")
    )
