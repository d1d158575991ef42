"""A result as plain data, and a journal's tables as files that other programs read."""

import os
from pathlib import Path
from typing import Any, TextIO

from nestopt._support.checks import check_option
from nestopt._support.paths import PathLike, check_path
from nestopt.errors import ArgumentError
from nestopt.journal.store import Store
from nestopt.report.comparison_tables import COMPARISON_MAKERS
from nestopt.report.files import reading
from nestopt.report.formats import FORMATS, TEXT_FORMATS, format_of, strict, write_file, write_text
from nestopt.report.snapshot import Snapshot
from nestopt.report.tables import MAKERS, TABLES, Table
from nestopt.result import Front, Result

_OF_NOISE = (
    *("interval", "certified", "confidence", "margin", "replications_needed", "ahead", "tolerance"),
    *("tails", "obstacle", "locally_optimal", "neighbours_tested", "better_neighbour"),
)


def result_data(result: Result, *, iterations: bool = False) -> dict[str, Any]:
    """Turn a result into plain data that strict JSON can hold.

    Args:
        result: A `Result` or a `Front`.
        iterations: Whether `"iterations"` holds the record of every iteration, instead of their
            number.

    Returns:
        A dict with the fields of the result, its `"outputs"`, `"limits"` and any `"scenarios"`, the
        `"designs"` of a front, and the printed `"summary"`. Records become dicts, tuples become
        lists, and a number that is not finite becomes `None`. A deterministic result has no
        intervals, and none of the fields of a certificate.

    Example:
        >>> import json
        >>> space = Space({"x": Integer(1, 3)})
        >>> result = minimize_sync(lambda x: x, space, indifference=0.5, seed=1)
        >>> data = report.result_data(result)
        >>> json.dumps([data["best"], data["interval"], data["certified"]])
        '[{"x": 1}, [1.0, 1.0], true]'
    """
    more: dict[str, Any] = {
        "iterations": result.iterations if iterations else len(result.iterations),
        "outputs": result.outputs,
        "limits": result.limits,
    }
    if result.weights:
        more["scenarios"] = result.scenarios
    if isinstance(result, Front):
        more["designs"] = result.designs
    more["summary"] = str(result)
    if result.baseline is not None:
        more["baseline"] = vars(result.baseline) | {"share": result.baseline.share}
    data: dict[str, Any] = strict(vars(result) | more)
    if result.deterministic:
        _drop_uncertainty(data)
    return data


def _drop_uncertainty(record: dict[str, Any]) -> None:
    """Take out of a result's data what only a noisy model has. The user's own names all stay."""
    for key in _OF_NOISE:
        record.pop(key, None)
    by_scenario = (record.get("scenarios") or {}).values()
    parts = [
        estimate for own in (record.get("outputs", {}), *by_scenario) for estimate in own.values()
    ]
    for key in "finalists", "designs", "limits":
        parts += record.get(key, ())
    for part in filter(None, [*parts, record.get("baseline")]):
        _drop_uncertainty(part)


def records(table: Table) -> list[dict[str, Any]]:
    """Give a table's rows as flat records, with None for what is not finite."""
    return [dict(zip(table.columns, map(strict, row), strict=True)) for row in table.rows]


def export(
    journal: PathLike,
    output: PathLike | TextIO,
    *,
    format: str | None = None,
    table: str | None = None,
) -> None:
    """Write one table of a journal as CSV, JSON, an Excel workbook or Parquet.

    | table | a row for each | main columns, besides the variables |
    |---|---|---|
    | `"replications"` | replication of any run | `run`, `seed`, `value`, `failure`, the outputs |
    | `"designs"` | design of any run | `replications`, `failed`, `mean`, output means |
    | `"finalists"` | finalist of the latest run | `rank`, estimates, intervals, verdicts |
    | `"iterations"` | iteration of the latest run | `index`, `depth`, `region`, `move` and others |
    | `"failures"` | failed replication | `run`, `seed`, `infeasible`, `reason`, `output` |
    | `"scenarios"` | scenario of a chosen design | `rank`, `scenario`, `weight`, estimates |
    | `"comparisons"` | figure of a comparison | `design`, `minus`, `quantity`, `estimate` |
    | `"comparison_replications"` | replication of a comparison | `seed`, `value`, the outputs |

    The column `mean` is called `estimate` if the objective has `sd`, `quantile` or `cvar` in it.

    A deterministic study has no columns for seeds, intervals or deviations.

    JSON is a list of flat records. A value that is unknown or not finite is `null` there, and an
    empty cell in the other formats. A CSV file is UTF-8 with a byte-order mark, which Excel needs,
    and a stream gets no mark. In CSV, text that a spreadsheet could take for a formula is escaped
    with an apostrophe. A workbook stores it as text.

    Args:
        journal: The path of the journal.
        output: A path, whose file is replaced, or an open text stream. CSV and JSON are compressed
            if the path ends in `.gz`, `.bz2`, `.xz` or `.zip`.
        format: `"csv"`, `"json"`, `"xlsx"` or `"parquet"`. By default it follows the suffix of the
            path, and a stream gets CSV. The last two need a path, and the extra `excel` or
            `parquet`.
        table: The name of the table, by default `"replications"`.

    Raises:
        JournalError: If the journal cannot be read.
        ArgumentError: If the table or the format is unknown, the format's extra is not installed,
            or `output` cannot be written or is a journal or another database.

    Example:
        >>> import json
        >>> from pathlib import Path
        >>> from nestopt.testing import inventory
        >>> result = minimize_sync(
        ...     inventory, inventory.space, indifference=1, budget=300, seed=1, journal="run.db"
        ... )
        >>> report.export("run.db", "replications.json")
        >>> len(json.loads(Path("replications.json").read_text())) == result.replications
        True
    """
    table = "replications" if table is None else table
    check_option("table", table, [*TABLES, *COMPARISON_MAKERS])
    if format is not None:
        check_option("format", format, FORMATS)
    if isinstance(output, str | os.PathLike) or not hasattr(output, "write"):
        path = check_path("output", output)
        format = format or _format_for(path)
        with reading(journal) as store:
            write_file(_table(table, store), path, format, store.path)
        return
    format = format or "csv"
    if format not in TEXT_FORMATS:
        raise ArgumentError(f"The format {format!r} is not text. Give a file as the output.")
    with reading(journal) as store:
        write_text(_table(table, store), output, format)


def _table(name: str, store: Store) -> Table:
    if name in COMPARISON_MAKERS:
        return COMPARISON_MAKERS[name](store)
    return MAKERS[name](Snapshot(store))


def _format_for(path: Path) -> str:
    format = format_of(path)
    if format is None:
        raise ArgumentError(
            f"The output's name must end in .csv, .json, .xlsx or .parquet, not {str(path)!r}. "
            f"Rename it, or give the format."
        )
    return format
