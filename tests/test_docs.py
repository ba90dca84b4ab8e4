"""The manual agrees with the code."""

import re
from importlib import import_module
from pathlib import Path
from unittest.mock import Mock

import pytest
import typer

import pulsewarden.cli
import pulsewarden_training.cli
from pulsewarden.api.app import create_app
from pulsewarden.dsp.tokens import ENCODERS, INPUT_VERSION
from pulsewarden.settings import load_settings
from pulsewarden.verdicts import KINDS

ROOT = Path(__file__).parents[1]
MODELS = ROOT / "models" / "pulsewarden_models"
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [*MANUAL, *sorted(MODELS.glob("*.md"))]


def text_of(pages):
    return "\n".join(page.read_text() for page in pages)


def prose_of(page):
    """Without fenced code, where a comment would pass for a heading."""
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def anchors_of(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.+)", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def links_of(page):
    return re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose_of(page))


def resolves(link, folder, page=None):
    name, _, anchor = link.partition("#")
    target = folder / name if name else page
    return target.exists() and (not anchor or anchor in anchors_of(target))


def click_command(package, name):
    command = import_module(f"{package.__name__}.{name.replace('-', '_')}").command
    if isinstance(command, typer.Typer):
        return typer.main.get_group(command)
    (app := typer.Typer(add_completion=False)).command()(command)
    return typer.main.get_command(app)


def commands_of(package):
    """Each command and subcommand, as the words that follow the program's name."""
    for name in package.COMMANDS:
        below = getattr(click_command(package, name), "commands", None)
        yield from ((name, each) for each in below) if below else [(name,)]


def test_every_link_and_anchor_resolves():
    links = [(page, link) for page in PAGES for link in links_of(page)]
    assert len(links) > 100
    assert [
        (page.name, link) for page, link in links if not resolves(link, page.parent, page)
    ] == []


def test_every_definition_that_a_page_links_to_is_in_that_file():
    """A link with the text `Engine.push` needs a class `Engine` and a method `push`."""
    links = re.findall(r"\[`([\w.]+)(?<!\.py)`\]\(\.\./(\S+?\.py)\)", text_of(MANUAL))
    assert len(links) > 20
    missing = [
        (name, path)
        for name, path in links
        for part in name.removeprefix(f"{Path(path).stem}.").split(".")
        if not re.search(rf"\b(class|def) {part}\b", (ROOT / path).read_text())
    ]
    assert missing == []


def test_the_readme_leads_to_every_page():
    linked = {ROOT / link.partition("#")[0] for link in links_of(MANUAL[0])}
    assert [page.name for page in MANUAL[1:] if page not in linked] == []


def test_the_readmes_figures_are_those_of_the_accuracy_page():
    rows = [line for line in MANUAL[0].read_text().splitlines() if re.match(r"\|.*\| \d", line)]
    number = r"\d+(?:\.\d+)?"
    figures = set(re.findall(number, "\n".join(rows)))
    assert len(figures) > 10
    assert figures <= set(re.findall(number, (ROOT / "docs" / "accuracy.md").read_text()))


def test_every_page_that_the_code_names_exists():
    folders = [ROOT / name for name in ("service", "training", "benchmarks", "deploy")]
    files = [file for each in folders for end in ("py", "yml") for file in each.rglob(f"*.{end}")]
    named = set(re.findall(r"\bdocs/[\w-]+\.md(?:#[\w-]+)?", text_of(files)))
    assert len(named) > 10
    assert [link for link in sorted(named) if not resolves(link, ROOT)] == []


@pytest.mark.parametrize(
    ("program", "package"),
    [("pulsewarden", pulsewarden.cli), ("pulsewarden-train", pulsewarden_training.cli)],
)
def test_every_command_is_listed(program, package):
    """A subcommand stands on a line with its command."""
    text = text_of(MANUAL)
    patterns = [rf"{program} " + r"\b.*\b".join(words) + r"\b" for words in commands_of(package)]
    assert [pattern for pattern in patterns if not re.search(pattern, text)] == []


def flags_of(command):
    """Those of a command and of its subcommands."""
    for parameter in command.params:
        yield from parameter.opts + parameter.secondary_opts
    for below in getattr(command, "commands", {}).values():
        yield from flags_of(below)


def test_every_flag_that_the_manual_names_exists():
    """`--help` lists the flags, so the manual need not name them all."""
    flags = {"--help", "--version"}
    for package in (pulsewarden.cli, pulsewarden_training.cli):
        for name in package.COMMANDS:
            flags.update(flags_of(click_command(package, name)))
    benchmarks = text_of((ROOT / "benchmarks").rglob("*.py"))
    flags.update(re.findall(r'"(--[a-z-]+)"', benchmarks))
    flags.update(f"--{name.replace('_', '-')}" for name in re.findall(r"(\w+): ", benchmarks))
    of_other_programs = {"--build", "--json", "--profile", "--rm", "--no-deps", "--wait"}
    named = set(re.findall(r"(?<![\w-])--[a-z][a-z0-9-]*", text_of(MANUAL)))
    assert len(named) > 40
    assert named - flags - of_other_programs == set()


def openapi_paths():
    return create_app(Mock(settings=load_settings())).openapi()["paths"]


def test_every_route_that_the_manual_names_exists():
    """`/docs` lists the routes, so the manual need not name them all."""
    routes = [re.sub(r"\{\w+\}", "[^/]+", path) for path in [*openapi_paths(), "/v1/stream"]]
    named = set(re.findall(r"/v1(?:/[\w{}-]+)+", text_of(MANUAL)))
    named = {path.replace("{kind}", kind) for path in named for kind in KINDS}
    assert len(named) > 15
    assert [path for path in named if not any(re.fullmatch(each, path) for each in routes)] == []


def test_every_route_is_summed_up_in_the_openapi_document():
    operations = [each for path in openapi_paths().values() for each in path.values()]
    assert len(operations) > 15
    # FastAPI's stand-in for a missing summary is the function's name, with every word capitalised.
    assert [
        each["summary"]
        for each in operations
        if re.fullmatch(r"[A-Z]\w*( [A-Z][a-z]+)+", each["summary"])
    ] == []


def test_every_paper_that_the_code_names_is_in_the_references():
    files = [file for name in ("service", "training") for file in (ROOT / name).rglob("*.py")]
    authors = set(re.findall(r"\b([A-Z][a-z]+) et al\.", text_of(files)))
    listed = set(re.findall(r"^- \*\*(\w+)\*\*", (ROOT / "docs/studies.md").read_text(), re.M))
    assert "Macabiau" in authors
    assert authors <= listed


def test_every_test_that_the_hazard_analysis_names_exists():
    named = re.findall(r"`(\S+\.py)::(\w+)`", (ROOT / "docs" / "safety.md").read_text())
    assert len(named) > 20
    missing = [
        (path, name)
        for path, name in named
        if not re.search(rf"^(async )?def {name}\(", (ROOT / "tests" / path).read_text(), re.M)
    ]
    assert missing == []


def test_every_feature_of_a_token_is_documented_in_its_place():
    rows = re.findall(r"^\| ([\d, ]+) \| (`.+?`) \|", (MODELS / "README.md").read_text(), re.M)
    documented = {
        name.strip("`"): int(place)
        for places, names in rows
        for place, name in zip(places.split(", "), names.split(", "), strict=True)
    }
    encoder = ENCODERS[INPUT_VERSION]
    assert documented == {each.name: encoder.place_of(each.name) for each in encoder.features}
