"""Writing tables to a workbook."""

import math
from collections.abc import Iterable
from typing import Any, BinaryIO

from covary.errors import CovaryError
from covary.numerics import Array
from covary.stopping import if_stopped

MOST_ROWS, MOST_COLUMNS = (1 << 20) - 1, 1 << 14  # of a sheet, below its header


def require_sheet(rows: float, columns: int = 1) -> None:
    """Refuse more than a sheet holds."""
    if rows > MOST_ROWS or columns > MOST_COLUMNS:
        raise CovaryError(
            f"A sheet holds {MOST_ROWS:,} rows and {MOST_COLUMNS:,} columns, and this needs "
            f"{rows:,.0f} and {columns:,}. Write .csv or .parquet instead."
        )


def write_workbook(tables: Iterable[dict[str, Array]], stream: BinaryIO) -> None:
    """Tables that have the same columns, as one sheet. Text is never a formula."""
    try:
        import openpyxl
    except ImportError:
        raise CovaryError("An .xlsx file needs openpyxl: pip install openpyxl") from None
    book, rows = openpyxl.Workbook(write_only=True), 0
    sheet = book.create_sheet("sample")

    def text(value: Any) -> Any:
        try:
            cell = openpyxl.cell.WriteOnlyCell(sheet, str(value))
        except openpyxl.utils.exceptions.IllegalCharacterError:
            raise CovaryError(f"A workbook cannot hold the text {value!r}. Write .csv.") from None
        cell.data_type, cell.quotePrefix = "s", True
        return cell

    def cells(column: Array) -> Iterable[Any]:
        if column.dtype.kind == "M":
            days = column.astype("M8[D]")
            return (days if (days == column).all() else column.astype("M8[us]")).tolist()
        if column.dtype.kind == "f":  # a sheet has no infinity
            return (own if math.isfinite(own) else text(own) for own in column.tolist())
        return map(text, column.tolist()) if column.dtype.kind in "OU" else column.tolist()

    with if_stopped(lambda: sheet._writer.cleanup()):  # the sheet is drafted in a temporary file
        try:
            for i, table in enumerate(tables):
                require_sheet(rows := rows + len(next(iter(table.values()))), len(table))
                if i == 0:
                    sheet.append(list(map(text, table)))
                for row in zip(*map(cells, table.values()), strict=True):
                    sheet.append(row)
        finally:  # which also removes that
            book.save(stream)
