"""The report of a backtest or a study: one HTML file that works offline."""

from wind.report.page import build_report

__all__ = ["build_report"]
