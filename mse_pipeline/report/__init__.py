"""The report: one HTML file that works offline, and its charts by themselves."""

from mse_pipeline.report.page import chart, save_charts, write_beside, write_report

__all__ = ["chart", "save_charts", "write_beside", "write_report"]
