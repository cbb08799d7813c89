"""Plots of a schedule, as matplotlib figures."""

from ucjax.report.plots import figures

__all__ = ["figures"]
