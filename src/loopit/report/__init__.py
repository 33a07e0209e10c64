"""A run's tables, figures, claims and HTML page, made from its summary files alone."""

from loopit.report.extension import report_extension
from loopit.report.study import report

__all__ = ["report", "report_extension"]
