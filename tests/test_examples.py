"""Each public Python name documents its parameters, and has an example that gives what it shows."""

import doctest
import inspect
import re
import sys

import pytest

import pulsewarden
from pulsewarden import Client, recordings, verdicts
from pulsewarden.client import ServiceError, Stream
from pulsewarden.demo import sample_csv
from pulsewarden.simulator import simulate
from pulsewarden_training.datasets import DataSet
from tests.support.service import Service, wait_until

OFFLINE = [
    pulsewarden.score,
    pulsewarden.score_table,
    pulsewarden.plot,
    pulsewarden.mask,
    pulsewarden.PulsewardenError,
    recordings.read_signal,
    recordings.read_signals,
    recordings.read_with_pleth,
    DataSet,
    verdicts,
    *verdicts.KINDS.values(),
]
METHODS = [method for name, method in vars(Client).items() if not name.startswith("_")]
OF_THE_CLIENT = [Client, *METHODS, ServiceError, Stream]
SAMPLES = simulate(60, fs=125).samples


def name_of(public):
    return getattr(public, "__qualname__", public.__name__)


def run_example(public, **given):
    """An example sees the names of its own module, as with `python -m doctest`."""
    names = vars(sys.modules[getattr(public, "__module__", public.__name__)]) | given
    test = doctest.DocTestParser().get_doctest(public.__doc__, names, name_of(public), None, None)
    report = []
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert attempted, "it has no example"
    assert not failed, "".join(report)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """With the beds that the docstring of `Client` describes."""
    folder = tmp_path_factory.mktemp("examples")
    with Service(folder, "--stale-after-s", 2) as service, Client(service.url) as client:
        patients = {"picu-3": "a41f", "picu-4": "b", "picu-5": "c", "picu-6": "d"}
        for bed, patient in patients.items():
            client.send(bed, SAMPLES, 125, "2025-01-01T08:00:00Z", patient=patient)
        for second, spo2 in ((20, 88), (25, 96)):
            reading = {"time": f"2025-01-01T08:00:{second}Z", "values": {"spo2": spo2}}
            client.send_readings("picu-4", reading)
        wait_until(lambda: len([*client.items("picu-4", "trends")]) == 2, "the readings")
        end = "2025-01-01T08:01:00.000Z"
        wait_until(lambda: all(bed["pulses_end"] == end for bed in client.beds()), "the verdicts")
        yield service


def test_every_name_of_the_package_is_covered():
    assert set(pulsewarden.__all__) <= set(map(name_of, OFFLINE + OF_THE_CLIENT))


@pytest.mark.parametrize(
    "public", [*filter(inspect.isfunction, OFFLINE), Client, *METHODS, ServiceError], ids=name_of
)
def test_every_parameter_is_described(public):
    names = inspect.signature(public).parameters.keys() - {"self"}
    prose = public.__doc__.partition(">>>")[0]
    assert {name for name in names if not re.search(rf"`{name}`|^ +{name}: ", prose, re.M)} == set()


@pytest.mark.parametrize("public", OFFLINE, ids=name_of)
def test_an_offline_example(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "sample.csv" in public.__doc__:
        (tmp_path / "sample.csv").write_text(sample_csv())
    run_example(public)


@pytest.mark.parametrize("public", OF_THE_CLIENT, ids=name_of)
def test_an_example_of_the_client(public, service):
    with Client(service.url) as client:
        run_example(public, client=client, url=service.url, samples=SAMPLES)
