"""Choosing the series to fit from a table."""

import numpy as np

from covary.errors import DataError
from covary.files.tables import Table
from covary.fitting.series import Series


def choose_series(table: Table, columns: str | None, run_column: str | None) -> tuple[Series, str]:
    """The series that the flags ask for, and a sentence that says which it is."""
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
    if len(names) > 1:
        raise DataError(
            f"A fit takes one series, and {table.path} offers {', '.join(map(repr, names))}. "
            "Name one with --columns."
        )

    values, name = table.numbers(names[0]), f"column {names[0]!r}"
    note = f"Column {names[0]!r} of {table.path}." + (f" Left out: {skipped}." if skipped else "")
    if labels is None:
        return Series.of(values, name=name), note
    if "" in labels:
        line = table.lines[labels.index("")]
        raise DataError(f"{table.path}, line {line}: column {run_column!r} names no run.")
    _, run, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    runs = np.split(values[np.argsort(run, kind="stable")], np.cumsum(sizes)[:-1])
    return Series.of(runs, runs=True, name=name), note
