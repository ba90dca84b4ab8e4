"""`score` on folders and archives, on several processes and on a real Dask cluster."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from pulsewarden.batch.catalogue import find_recordings
from pulsewarden.simulator import simulate
from tests.cli.test_score import rows_of, save
from tests.deploy.stack import running
from tests.support.service import PROGRAM, clean_environment, is_running, wait_until

PLACES = ["a/night", "b/night", "b/whole", "twin.csv", "twin.txt"]
# Stands in for a library that crashes or hangs on a file. Python runs it in each new process.
FAULTS = """
import os, signal, sys, threading

def strike(event, arguments):
    name = os.path.basename(str(arguments[0])) if event == "open" else ""
    if name == "crash.csv":
        os.kill(os.getpid(), signal.SIGKILL)
    if name.startswith("stall.csv.") and os.environ.get("STALL"):
        os.close(os.open(os.environ["STALL"], os.O_CREAT))
        threading.Event().wait()

if "-P" in sys.orig_argv:
    sys.addaudithook(strike)
"""


def pleth(seed):
    return simulate(12, 90 + 10 * seed, 125, seed).samples


def tables(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


@pytest.fixture
def ward(tmp_path):
    """Names that recur, a WFDB record of five files, and files that are no recordings."""
    root = tmp_path / "ward"
    for folder in ("a", "b", ".git"):
        (root / folder).mkdir(parents=True)
    for seed, name in enumerate(["a/night.csv", "b/night.csv", "twin.csv", "twin.txt"]):
        save(root / name, pleth=pleth(seed))
    for seed, name in enumerate(["one", "two"]):
        pleth(seed).astype("<i2").tofile(root / f"b/{name}_p.dat")
        header = f"{name} 1 125 1500\n{name}_p.dat 16 1/NU 16 0 0 0 0 PLETH\n"
        (root / f"b/{name}.hea").write_text(header)
    (root / "b/whole.hea").write_text("whole/2 1 125 3000\none 1500\ntwo 1500\n")
    for name in ["README.txt", "records.csv", "labels.csv", "b/whole.atr", ".git/a.csv"]:
        (root / name).write_text("no signal\n")
    return root


@pytest.fixture
def faults(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("faults")
    (folder / "sitecustomize.py").write_text(FAULTS)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))


@pytest.fixture
def scheduler(faults, tmp_path_factory):
    """The address of a scheduler with two workers, whose working folder is not the client's."""
    from distributed import Client

    folder = tmp_path_factory.mktemp("dask")
    dask = [sys.executable, "-m", "dask"]
    where = ["--scheduler-file", folder / "scheduler.json", "--host", "127.0.0.1"]
    where += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        command = [*dask, "scheduler", "--port", "0", *where]
        wait_for = stack.enter_context(running(command, folder / "scheduler"))
        command = [*dask, "worker", "--nworkers", "2", "--nthreads", "1", *where]
        stack.enter_context(running(command, folder / "workers"))
        wait_for(lambda: where[1].exists() and where[1].read_text().endswith("}"), "the address")
        address = json.loads(where[1].read_text())["address"]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2)
        workers = client.nthreads()
        yield address
        assert client.nthreads() == workers, "no file may cost the cluster a worker"


@pytest.mark.slow
def test_rows_are_the_same_every_way_and_a_bad_file_stops_no_other(run, ward, scheduler):
    wanted = {}
    for place, file in zip(
        PLACES, ["a/night.csv", "b/night.csv", "b/whole.hea", *PLACES[3:]], strict=True
    ):
        wanted[f"{place}.csv"] = run(ward / file)[1].encode()
    assert len(set(wanted.values())) == len(PLACES)
    save(ward / "a/crash.csv", pleth=pleth(0))
    (ward / "a/empty.csv").touch()
    shutil.make_archive("ward", "zip", ward)
    shutil.make_archive("ward", "gztar", ward)
    ways = [
        ["ward"],
        ["ward.tar.gz", "--jobs", 2],
        ["ward", "--scheduler", scheduler],
        ["ward.zip", "--scheduler", scheduler],
    ]
    for number, way in enumerate(ways):
        status, _, err = run(*way, "--out", number)
        assert (status, tables(str(number))) == (1, wanted)
        assert f"error: {way[0]}/a/crash.csv: the process that was scoring it was killed" in err
        assert f"error: {way[0]}/a/empty.csv: is empty" in err
        assert err.endswith("5 scored, 0 up to date, 2 failed\n")
    assert run(*ways[2], "--out", 0)[2].endswith("0 scored, 5 up to date, 2 failed\n")

    printed = run("ward", "--jobs", 2)[1]
    assert printed == run("ward", "--scheduler", scheduler)[1]
    files = [row["file"] for row in rows_of(printed)]
    assert files == sorted(files)
    assert len(files) == sum(table.count(b"\n") - 1 for table in wanted.values())


@pytest.mark.slow
def test_a_second_run_trusts_only_whole_tables_of_the_same_files(run, ward):
    assert run("ward", "--out", "ward/out")[0] == 0
    first = tables("ward/out")
    (ward / "out/a/night.csv").write_bytes(first["a/night.csv"][:-60])
    signal = ward / "b/two_p.dat"
    stat = signal.stat()
    pleth(5).astype("<i2").tofile(signal)
    os.utime(signal, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    (ward / "twin.txt").write_text("spoilt")
    (ward / "twin.csv").touch()
    untouched = (ward / "out/twin.csv.csv").stat()

    err = run("ward", "--out", "ward/out")[2]
    assert err.endswith("2 scored, 2 up to date, 1 failed\n")
    assert "twin.txt.csv is from an earlier run" in err
    second = tables("ward/out")
    assert {name for name in second if second[name] != first[name]} == {"b/whole.csv"}
    assert (ward / "out/twin.csv.csv").stat().st_mtime_ns == untouched.st_mtime_ns


@pytest.mark.parametrize(
    "flags", [["--invert"], ["--clock"], ["--kind", "windows"], ["--model", "knn"]]
)
def test_a_table_made_with_other_options_is_made_again(run, flags):
    command = [save("a.csv", pleth=pleth(0)), "--out", "out"]
    said = [run(*command, *extra)[2] for extra in ([], [], flags, flags, [])]
    assert ["up to date" in each for each in said] == [False, True, False, True, False]


def test_without_a_cache_it_scores_and_says_that_it_cannot_resume(run, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path(save("a.csv", pleth=pleth(0))).absolute()))
    status, _, err = run("a.csv", "--out", "out")
    assert (status, list(tables("out")), "set XDG_CACHE_HOME" in err) == (0, ["a.csv"], True)


def test_a_killed_run_leaves_no_process_and_the_next_goes_on(run, ward, faults, tmp_path):
    save(ward / "a/stall.csv", pleth=pleth(0))
    (scratch := tmp_path / "scratch").mkdir()
    environment = clean_environment(STALL=str(tmp_path / "stalled"), TMPDIR=str(scratch))
    with subprocess.Popen([*PROGRAM, "score", "ward/a", "--out", "out"], env=environment) as first:
        try:
            wait_until((tmp_path / "stalled").exists, "the second recording")
            (child,) = psutil.Process(first.pid).children()
        finally:
            first.kill()
    wait_until(lambda: not is_running(child), "the child to end")
    assert not tables(scratch)
    Path("out/stall.csv.0a1b2c3d.partial").write_text("start_s,en")
    assert run("ward/a", "--out", "out")[2].endswith("1 scored, 1 up to date, 0 failed\n")
    assert sorted(tables("out")) == ["night.csv", "stall.csv"]


def places(*paths):
    catalogue = find_recordings([Path(path) for path in paths])
    return [str(each.place) for each in catalogue.recordings], catalogue.errors


@pytest.mark.parametrize("format", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_an_archive_is_told_by_its_content_and_lists_as_its_folder(ward, tmp_path, format):
    path = Path(shutil.make_archive(tmp_path / "w", format, ward)).rename(tmp_path / "export")
    assert places(path) == places(ward) == (PLACES, [])
    whole = find_recordings([path]).recordings[2]
    for member in reversed(whole.files):
        whole.archive.unpack(member, tmp_path)
        assert (tmp_path / member.name).read_bytes() == (ward / member).read_bytes()
    whole.archive.close()
    assert len(whole.files) == 5


def test_names_that_recur_get_places_of_their_own(ward, tmp_path):
    shutil.copytree(ward / "a", tmp_path / "2025/a")
    assert places(ward / "a", ward / "b") == (PLACES[:3], [])
    assert places(ward / "a", tmp_path / "2025/a")[0] == ["ward/a/night", "2025/a/night"]
    for name in ("a", "c"):
        shutil.make_archive(tmp_path / "2025" / name, "zip", ward / "a")
    (tmp_path / "2025/loop").symlink_to(tmp_path / "2025")
    assert places(tmp_path / "2025") == (["a/night", "a.zip/night", "c/night"], [])


def test_a_record_that_is_named_by_each_of_its_files_counts_once(tmp_path):
    (tmp_path / "a.hea").write_text("a 1 125\na.dat 16\n")
    assert places(tmp_path / "a.dat", tmp_path / "a.hea", tmp_path / "a") == (["a"], [])


def test_a_matlab_file_is_part_of_a_record_only_if_the_header_names_it(tmp_path):
    for name, signals in [("a", "a.mat"), ("b", "b.dat")]:
        (tmp_path / f"{name}.hea").write_text(f"{name} 1 125\n{signals} 16\n")
        (tmp_path / f"{name}.mat").touch()
    assert places(tmp_path) == (["a", "b.hea", "b.mat"], [])
    named = find_recordings([tmp_path / name for name in ("a.mat", "b", "b.mat")]).recordings
    assert [(Path(each.name).name, each.files[0].name) for each in named] == [
        ("a.mat", "a.hea"),
        ("b", "b.hea"),
        ("b.mat", "b.mat"),
    ]


@pytest.fixture
def pair(tmp_path):
    """One recording in two files, beside a side file. The patient moves from 20 to 30 s."""
    (root := tmp_path / "pair").mkdir()
    save(root / "bed_7_Waves.csv", pleth=simulate(45, 110, 125, motion=[(20, 30)]).samples)
    save(root / "bed_7_Numerics.csv", 1, SpO2=[96] * 45)
    (root / "bed_7_events.csv").write_text("when,what\n")
    return root


def test_readings_meet_the_waves_beside_them_however_the_files_are_named(run, pair):
    def verdicts(*paths):
        status, out, _ = run(*paths, "--kind", "trends")
        assert status == 0
        return [(row["basis"], row["reason"]) for row in rows_of(out)]

    wanted = verdicts(pair / "bed_7_Numerics.csv")
    assert (len(wanted), wanted[15], wanted[28]) == (45, ("pleth", ""), ("pleth", "poor_signal"))
    assert verdicts(shutil.make_archive("packed", "zip", pair)) == wanted
    for paths in ([pair], sorted(pair.iterdir())):
        catalogue = find_recordings(paths, kind="trends")
        assert [[file.name for file in each.files] for each in catalogue.recordings] == [
            ["bed_7_Numerics.csv", "bed_7_Waves.csv"]
        ]
        assert catalogue.passed_over == [str(pair / "bed_7_events.csv")]
    assert [str(each.place) for each in find_recordings([pair]).recordings] == ["bed_7_Waves"]


def test_a_table_is_made_again_when_a_partner_file_changes(run, pair):
    command = pair / "bed_7_Numerics.csv", "--kind", "trends", "--out", "out"
    assert ["up to date" in run(*command)[2] for _ in range(2)] == [False, True]
    save(pair / "bed_7_Waves.csv", pleth=simulate(45, 110, 125).samples)
    assert "clean 100.0%" in run(*command)[2]


def test_a_signal_file_that_is_a_named_pipe_is_refused(run):
    Path("a.hea").write_text("a 1 125 1500\na.dat 16 1/NU 16 0 0 0 0 PLETH\n")
    os.mkfifo("a.dat")
    status, _, err = run("a.hea", "--out", "out")
    assert (status, "a.dat" in err) == (1, True)
    assert [each.name for each in find_recordings([Path()]).recordings] == ["a.hea"]


def test_no_results_go_among_the_recordings(run, ward):
    before = tables(ward)
    assert "is also an input" in run("ward", "--out", "ward")[2]
    assert "would overwrite" in run("ward/a", "ward/b", "--out", "ward")[2]
    assert tables(ward) == before


def test_what_is_wrong_with_an_archive_is_named_and_the_rest_is_scored(run, tmp_path):
    good = Path(save("good.csv", pleth=pleth(0))).read_bytes()
    (folder := tmp_path / "in").mkdir()
    with zipfile.ZipFile(folder / "z.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ["/top.csv", "../../outside.csv", "inner.zip", os.fsdecode(b"ward\\b.csv")]:
            archive.writestr(name, good)
        archive.writestr("zeros.csv", bytes(40 << 20))
        archive.writestr("lost.hea", "lost 1 125 9\nlost.dat 16 1 16 0 0 0 0 PLETH\n")
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        for name in ("first.csv", "second.csv"):
            archive.add("good.csv", name)
    (folder / "cut.tgz").write_bytes(packed.getvalue()[:-300])
    (folder / "torn.zip").write_bytes((folder / "z.zip").read_bytes()[:999])
    (folder / os.fsdecode(b"caf\xe9.csv")).write_bytes(good)
    (tmp_path / "none").mkdir()

    status, out, err = run("in", "none")
    scored = {"in/caf\\xe9.csv", "in/cut.tgz/first.csv", "in/z.zip/top.csv", "in/z.zip/ward/b.csv"}
    assert (status, {row["file"] for row in rows_of(out)}) == (1, scored)
    for message in [
        "in/cut.tgz: is cut short",
        "in/torn.zip: is damaged",
        "'../../outside.csv' points outside",
        "inner.zip: is an archive in an archive",
        "zeros.csv: 40,7",
        "lost.hea: lost.dat: No such file",
        "none: holds no recording",
    ]:
        assert message in err


def test_a_cluster_that_cannot_be_used_is_explained(run, ward, monkeypatch):
    assert "no Dask scheduler answers" in run("ward", "--scheduler", "ftp://127.0.0.1")[2]
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pulsewarden[cluster]" in run("ward", "--scheduler", "tcp://127.0.0.1")[2]
