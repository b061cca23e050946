"""Deployments that were made by the first release name this module as the entry point of the seasonal backtest."""

from flows.seasons import seasonal_backtest

__all__ = ["seasonal_backtest"]
