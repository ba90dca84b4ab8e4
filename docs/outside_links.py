"""A MkDocs hook that makes links from docs/ to the rest of the repository work on the site.

Pages link to the README, the model cards and source files by relative paths, which work in a
checkout. MkDocs knows only docs/, so this hook copies each linked file to `repository/` on the site
and points the link at the copy. For example, `../README.md` becomes `repository/README.md`.

A link to a missing file or to a folder is left as it is, and fails the strict build.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
IMAGES = {".png", ".jpg", ".svg"}
CODE_OR_LINK = re.compile(
    r"^```.*?^```|`[^`\n]+`|(?<=\]\()(?P<target>[^)#:\s]+)(?=[)#])", re.M | re.S
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Rewrite the links of every page, and add the outside files that the links lead to."""

    def with_site_links(markdown: str, source: Path) -> str:
        def site_link(match: re.Match[str]) -> str:
            if not match["target"]:
                return match[0]
            target = (source.parent / match["target"]).resolve()
            if not (target.is_file() and target.is_relative_to(ROOT)):
                return match[0]
            if not target.is_relative_to(DOCS):
                add_copy(target)
            return posixpath.relpath(_site_path(target), posixpath.dirname(_site_path(source)))

        return CODE_OR_LINK.sub(site_link, markdown)

    def add_copy(source: Path) -> None:
        if files.get_file_from_path(_site_path(source)):
            return
        copy = File.generated(
            config,
            _site_path(source),
            abs_src_path=str(source),
            inclusion=InclusionLevel.NOT_IN_NAV,
        )
        files.append(copy)  # Before its links are followed, because pages link to each other.
        if source.suffix == ".md":
            copy.content_string = with_site_links(copy.content_string, source)
        elif source.suffix not in IMAGES:
            copy.content_string = _listing(source)

    for page in files.documentation_pages():
        page.content_string = with_site_links(page.content_string, DOCS / page.src_uri)
    return files


def _site_path(source: Path) -> str:
    if source.is_relative_to(DOCS):
        return source.relative_to(DOCS).as_posix()
    suffix = "" if source.suffix in {".md", *IMAGES} else ".md"
    return f"repository/{source.relative_to(ROOT).as_posix()}{suffix}"


def _listing(source: Path) -> str:
    """A page that shows a source file. Search leaves it out, so that results are the manual's."""
    return (
        f"---\nsearch:\n  exclude: true\n---\n# `{source.relative_to(ROOT).as_posix()}`\n\n"
        f"``````{source.suffix[1:]}\n{source.read_text('utf-8')}\n``````\n"
    )
