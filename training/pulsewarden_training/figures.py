"""Prints tables of figures, and saves them as a report."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import msgspec

from pulsewarden_training.evaluation.report import table

Figures: TypeAlias = Mapping[str, Mapping[str, float]]
"""A table: `figures[row][column]` is one number."""


def publish(tables: Mapping[str, Figures], folder: Path) -> None:
    """Print the tables under their titles, and write them to report.md and report.json."""
    sections = []
    for title, figures in tables.items():
        header = ["", *next(iter(figures.values()))]
        rows = [[name, *map(_text, row.values())] for name, row in figures.items()]
        sections.append(f"## {title}\n\n{table(header, rows)}\n")
    print("\n".join(sections))
    (folder / "report.md").write_text("\n".join(sections), "utf-8")
    (folder / "report.json").write_bytes(msgspec.json.encode(tables, enc_hook=float))


def _text(figure: float) -> str:
    return str(figure) if isinstance(figure, int) else f"{figure:.3f}"
