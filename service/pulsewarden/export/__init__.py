"""Exports stays as a data set of WFDB records and verdicts, with no patient id.

Everything is read from a running service, through the client.
"""

from pulsewarden.export.data_set import ExportSummary, export

__all__ = ["ExportSummary", "export"]
