"""Plots, and the report: one self-contained HTML page."""

from bifrost_fit.report.page import report_html, write_report

__all__ = ["report_html", "write_report"]
