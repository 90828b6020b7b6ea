"""Choosing the series to fit from a table."""

import numpy as np

from covary.errors import DataError
from covary.files.tables import Table
from covary.fitting.several.panel import Panel


def choose_series(table: Table, columns: str | None, run_column: str | None) -> tuple[Panel, str]:
    """The series that the flags ask for, and a sentence that says which they are."""
    labels = None if run_column is None else table.cells(run_column)
    others = [name for name in table.columns if name != run_column]
    left_out = {}
    if columns is None:
        left_out = {name: why for name in others if (why := table.why_not_data(name))}
        names = [name for name in others if name not in left_out]
    else:
        names = [columns] if columns in table.columns else [n.strip() for n in columns.split(",")]
        for name in names:
            table.cells(name)
    skipped = ", ".join(f"{name!r} ({why})" for name, why in left_out.items())
    if not names:
        raise DataError(f"{table.path} has no column to fit: {skipped}. Name one with --columns.")
    if len(set(names)) < len(names):
        raise DataError(f"--columns names a column twice: {columns}.")

    values = [table.numbers(name) for name in names]
    listed = ("Columns " if len(names) > 1 else "Column ") + ", ".join(map(repr, names))
    note = f"{listed} of {table.path}." + (f" Left out: {skipped}." if skipped else "")
    if labels is None:
        return Panel.from_runs(names, [[column] for column in values]), note
    if "" in labels:
        line = table.lines[labels.index("")]
        raise DataError(f"{table.path}, line {line}: column {run_column!r} names no run.")
    _, run, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    rows = np.split(np.argsort(run, kind="stable"), np.cumsum(sizes)[:-1])
    return Panel.from_runs(names, [[column[own] for own in rows] for column in values]), note
