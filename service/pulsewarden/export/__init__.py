"""Stays as a data set, read through the client: WFDB records, their verdicts, and no patient id."""

from pulsewarden.export.data_set import ExportSummary, export

__all__ = ["ExportSummary", "export"]
