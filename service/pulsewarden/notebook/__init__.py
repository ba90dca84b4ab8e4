"""Verdicts as a DataFrame or a figure, from samples in memory or from a file."""

from pulsewarden.notebook.functions import plot, score_table

__all__ = ["plot", "score_table"]
