"""Present a run as an HTML page, as plots or as tables.

- `write_report` writes one self-contained page from a journal.
- `export` writes a table of a journal as CSV or JSON, and `result_data` turns a result into data
  for `json.dumps`.
- The `plot_` functions draw the page's charts with matplotlib, which the `plot` extra installs.

A journal can be read while a run is still writing to it.
"""

from nestopt.report.exports import export, result_data
from nestopt.report.page import write_report
from nestopt.report.plots import (
    plot_effort,
    plot_finalists,
    plot_outputs,
    plot_path,
    plot_progress,
    plot_sweep,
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
    "plot_sweep",
    "plot_tree",
    "plot_variable",
    "result_data",
    "write_report",
]
