"""The ways to install, each run outside the checkout in an environment without torch.

Installing the dependencies and compiling the kernels take nearly all the time, so neither is done
to learn what is known already.
"""

import json
import os
import re
import shutil
import sys
import zipfile
from importlib.metadata import version
from pathlib import Path

import httpx
import numpy as np
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from pulsewarden.simulator import simulate
from tests.deploy.stack import (
    ROOT,
    image_command,
    image_environment,
    image_health_check,
    instructions,
    requirements,
    run,
    running,
    succeeds,
)
from tests.recordings.writers import WRITERS, write
from tests.support.service import PATIENCE_S, clean_environment
from tests.ward.feeding import packets

PACKAGES = ("service/pulsewarden", "training/pulsewarden_training", "models/pulsewarden_models")
COMPILER = ("numba", "llvmlite", "numpy")
OF_THE_ORIGIN = ("RECORD", "direct_url.json")
PAGES = ("/", "/ward/js/main.js", "/docs", "/openapi.json", "/metrics", "/v1/beds")


class Image:
    """A folder that stands for the image's root."""

    def __init__(self, root, port):
        self.root, self.port = root, port
        self.venv = root / "opt/pulsewarden"
        variables = {name: self.inside(value) for name, value in image_environment().items()}
        variables["PATH"] = variables["PATH"].replace("$PATH", os.defpath)
        variables |= {"PULSEWARDEN_HOST": "127.0.0.1", "PULSEWARDEN_PORT": str(port)}
        # Compiling every module of every dependency would double the time of the install.
        variables |= {"PIP_COMPILE": "false", "PYTHONDONTWRITEBYTECODE": "", "PYTHONPATH": ""}
        self.environment = clean_environment(**variables)

    def inside(self, text):
        return re.sub(r"(?<!\S)/(?=src|opt|var)", f"{self.root}/", text)

    def build(self, pins=()):
        """With `pins` in place of the lock file, and the newest of what those need in turn."""
        for line in instructions("COPY"):
            *sources, target = self.inside(line).split()
            for source in sources if "--from" not in line else ():
                if (ROOT / source).is_dir():
                    shutil.copytree(ROOT / source, target, ignore=lambda *_: ["__pycache__"])
                else:
                    Path(target).mkdir(parents=True, exist_ok=True)
                    shutil.copy(ROOT / source, target)
        for path in (self.root / "src").rglob("*"):  # as checked out under umask 077
            path.chmod(path.stat().st_mode & 0o700)
        if pins:
            (self.root / "src/requirements.lock").write_text("\n".join(pins))
        install = self.inside(instructions("RUN")[0]).replace("python ", f"{sys.executable} ", 1)
        install = install.replace("--no-deps", "") if pins else install
        run("sh", "-c", install, env=self.environment, cwd=self.root, umask=0o022)
        installed = self.venv.glob("lib/*/site-packages/pulsewarden*/**/*")
        assert all(path.stat().st_mode & 0o004 for path in installed), "for the image's user"
        shutil.rmtree(self.root / "src")
        self.key = self.run(*image_command()[0], "keys", "add", "test", "--role", "admin").strip()

    def run(self, *command):
        return run(*command, env=self.environment, cwd=self.root)

    def reinstall(self, requirement):
        self.run("pip", "install", "--force-reinstall", "--no-deps", requirement)

    def installed(self):
        """The content of each of our files, and of what pip knows of them."""
        (site,) = self.venv.glob("lib/*/site-packages")
        files = [*site.glob("pulsewarden*/**/*"), *self.venv.glob("bin/pulsewarden*")]
        return {
            str(path.relative_to(self.venv)): path.read_bytes()
            for path in files
            if path.is_file() and path.suffix != ".pyc" and path.name not in OF_THE_ORIGIN
        }

    def check(self, bed):
        (site,) = self.venv.glob("lib/*/site-packages")
        assert not list(site.glob("torch*"))
        # With the compiler that they have, the other tests compile every kernel.
        is_tried = all((site / f"{name}-{version(name)}.dist-info").is_dir() for name in COMPILER)
        self.environment["NUMBA_DISABLE_JIT"] = str(int(is_tried))

        samples = simulate(40).samples
        np.savetxt(self.root / "pleth.csv", samples, header="pleth", comments="")
        rows = self.run("pulsewarden", "score", "pleth.csv", "--fs", "128").splitlines()
        assert sum(",clean," in row for row in rows) > 40

        entrypoint, arguments = image_command()
        headers = {"Authorization": f"Bearer {self.key}"}
        url = f"http://127.0.0.1:{self.port}"
        stream_url = f"ws://127.0.0.1:{self.port}/v1/stream"
        with (
            running([*entrypoint, *arguments], self.root / "run", self.environment) as wait_for,
            httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=60) as http,
        ):
            wait_for(lambda: http.get("/readyz").is_success, "the service")
            assert succeeds(image_health_check(), self.environment)
            with pytest.raises(InvalidStatus, match="401"):
                connect(stream_url, proxy=None)
            with connect(stream_url, additional_headers=headers, proxy=None) as stream:
                http.post("/v1/packets", json=packets(bed, {"pleth": (samples, 128)}, 0, 40))
                assert any(bed in stream.recv(PATIENCE_S) for _ in range(50))
            wait_for(lambda: len(http.get(f"/v1/beds/{bed}/pulses").json()["items"]) > 40, "pulses")
            assert all(http.get(path).is_success for path in PAGES)
        assert is_tried or list(Path(self.environment["NUMBA_CACHE_DIR"]).rglob("*.nbi"))
        assert not list(site.glob("pulsewarden/**/*.nbi")), "the image's packages are read-only"


@pytest.mark.starts_first
@pytest.mark.timeout(1800)
def test_the_image_scores_and_serves_and_a_wheel_and_a_git_url_install_the_same(
    tmp_path, free_port
):
    image = Image(tmp_path, free_port())
    image.build()
    image.check("image")
    installed = image.installed()

    image.run("pip", "wheel", "--no-deps", "--wheel-dir", "dist", ROOT)
    (wheel,) = tmp_path.glob("dist/*.whl")
    tracked = run("git", "ls-files", *PACKAGES, cwd=ROOT).splitlines()
    assert {path.partition("/")[2] for path in tracked} <= set(zipfile.ZipFile(wheel).namelist())
    image.reinstall(wheel)
    assert image.installed() == installed

    image.reinstall(f"git+{ROOT.as_uri()}")
    (origin,) = image.venv.glob("lib/*/site-packages/pulsewarden-*/direct_url.json")
    assert json.loads(origin.read_text())["vcs_info"]["vcs"] == "git"
    # The last commit may differ from the working tree.
    if not run("git", "status", "--porcelain", *PACKAGES, "pyproject.toml", "README.md", cwd=ROOT):
        assert image.installed() == installed


@pytest.mark.starts_first
@pytest.mark.timeout(1800)
def test_the_lowest_versions_score_every_format_and_serve(tmp_path, free_port):
    pins = [re.sub(r">=([^,]+).*", r"==\1", line) for line in requirements("formats")]
    assert [pin for pin in pins if "==" not in pin] == ["tzdata"]
    image = Image(tmp_path, free_port())
    image.build(pins)
    image.check("lowest")
    assert "--channel" in image.run("pulsewarden", "score", "--help")

    samples = np.round(simulate(20).samples)
    files = [write(tmp_path, suffix, samples, 128) for suffix in WRITERS]
    rows = image.run("pulsewarden", "score", *files).splitlines()
    for file in files:
        assert sum(row.startswith(f"{file},") and ",clean," in row for row in rows) > 15, file
    image.run("pulsewarden", "score", files[0], "--plot", "plot.png")
