"""A run as a page, as plots and as tables, from its journal or its result."""

from nestopt.report.exports import export, result_data
from nestopt.report.page import write_report
from nestopt.report.plots import (
    plot_effort,
    plot_finalists,
    plot_outputs,
    plot_path,
    plot_progress,
    plot_tree,
    plot_variable,
)

__all__ = [
    "export",
    "plot_effort",
    "plot_finalists",
    "plot_outputs",
    "plot_path",
    "plot_progress",
    "plot_tree",
    "plot_variable",
    "result_data",
    "write_report",
]
