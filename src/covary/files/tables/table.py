"""The table, and the steps that read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from covary.engine.dates.parts import direction
from covary.engine.progress import progress
from covary.files.tables.cells import YEAR_NAME
from covary.files.tables.formats.decoding import Source, content_of, decode, name_of
from covary.files.tables.formats.delimited import split
from covary.files.tables.formats.excel import XLS, xls_rows, xlsx_rows
from covary.files.tables.formats.parquet import parquet_columns
from covary.files.tables.formats.unpacking import ZIP, unpacked
from covary.files.tables.layout.columns import arrange
from covary.files.tables.reading import Cells, Column, Reading, listed, quoted
from covary.files.tables.times.dates import looks_like_dates, read_dates
from covary.files.tables.times.timeline import find_dates, named
from covary.files.tables.values.numerals import Numerals

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False)
class Table:
    """A file's columns, oldest row first."""

    source: str  # for messages
    columns: dict[str, Column]  # floats with NaN, text with None, or dates with NaT for missing
    dates: Column | None  # of each row, without a time zone
    date_column: str | None  # the column that became `dates`, and so is not in `columns`
    lines: Column  # of each row in the file
    notes: tuple[str, ...]  # what was skipped, guessed or rearranged
    indexes: tuple[str, ...] = ()  # the columns that a saved frame had as its index
    utc_offset: int | None = None  # of `dates`, in seconds, if the file told it
    offsets: Column | None = None  # that each row had, if they differed and were put in UTC


@progress("Reading")
def load_table(
    path: Source,
    *,
    columns: Sequence[str] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    dates: str | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Read a table into NumPy arrays. The arguments are those of `read_table`."""
    reading = Reading(name_of(path), columns, separator, decimal, encoding, header, dates, sheet)
    cells, lines = _cells(content_of(path, reading), reading)
    wanted = set(cells if reading.columns is None else reading.columns)
    if unknown := sorted(map(str, wanted - set(cells))):
        raise reading.error(
            f"there is no column {quoted(unknown[0])}. Its columns are {listed(cells)}."
        )
    times, date_column = find_dates(cells, lines, reading)
    year = named(cells, YEAR_NAME.pattern)
    numerals = Numerals(cells, lines, reading)
    values = {}
    for name, column in cells.items():
        if name != date_column and (name in wanted or name == year):
            dated = looks_like_dates(name, column)
            read = read_dates(name, column, lines, reading) if dated else None
            values[name] = numerals.read(name) if read is None else read

    shifts = reading.shifts.get(date_column or "")
    order = values.get(year) if times is None and year else times
    if order is not None and order.dtype != object and direction(order[order == order]) < 0:
        reading.note("The newest row came first, so the rows were reversed.")
        values = {name: column[::-1].copy() for name, column in values.items()}
        times, lines = None if times is None else times[::-1].copy(), lines[::-1].copy()
        shifts = None if shifts is None else shifts[::-1]
    notes, indexes = tuple(reading.notes), tuple(reading.indexes)
    offset = reading.offsets.get(date_column or "")
    return Table(reading.source, values, times, date_column, lines, notes, indexes, offset, shifts)


def _cells(content: bytes | str, reading: Reading) -> tuple[dict[str, Cells], Column]:
    """The first bytes tell the format, since standard input has no name and names can be wrong."""
    content = unpacked(content, reading) if isinstance(content, bytes) else content
    if isinstance(content, bytes) and content.startswith((ZIP, XLS)):
        rows = (xlsx_rows if content.startswith(ZIP) else xls_rows)(content, reading)
        return arrange(rows, np.arange(1, len(rows) + 1), reading)
    if reading.sheet is not None:
        raise reading.error(
            "not an xlsx or xls file, so --sheet (in Python, sheet=) does not apply."
        )
    if isinstance(content, bytes) and content.startswith(b"PAR1\x15"):
        return parquet_columns(content, reading)
    return arrange(*split(decode(content, reading), reading), reading)


def read_table(
    path: Source,
    *,
    columns: Sequence[str] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    dates: str | None = None,
    sheet: str | int | None = None,
) -> "pandas.DataFrame":
    """Read delimited text, an xlsx workbook or a Parquet file, oldest row first.

    Dates become the index, and `frame.attrs["notes"]` says what was skipped, guessed or
    rearranged. An option that is left out is found from the file; where the file could mean
    two things, a `DataError` names the option that settles it.

    Args:
        path: A path, "-" for standard input, or an open file.
        columns: The names to keep, besides the dates and a `year` column.
        separator: One character, "tab" or "space".
        decimal: "." or ",". The other may then separate thousands.
        encoding: A name such as "cp1252".
        header: The line of the header, counted from 1, or 0 for none.
        dates: The order in a date such as 01/02/2024: "dmy", "mdy" or "ymd".
        sheet: A workbook's sheet, by name or by number from 1.

    Returns:
        A pandas frame, whose columns hold floats, text or dates.

    Examples:
        >>> weather = cv.read_table(cv.example_path("seattle_weather.csv"), columns=["wind"])
        >>> weather.head(2)
                    wind
        date
        2012-01-01   4.7
        2012-01-02   4.5
    """
    import pandas

    table = load_table(
        path,
        columns=columns,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        header=header,
        dates=dates,
        sheet=sheet,
    )
    index: pandas.Index = pandas.RangeIndex(len(table.lines))
    if table.dates is not None:
        index = pandas.DatetimeIndex(table.dates, name=table.date_column)
    frame = pandas.DataFrame(table.columns, index=index)
    frame.attrs["notes"] = table.notes
    if table.utc_offset is not None:
        frame.attrs["utc_offset"] = table.utc_offset  # by which a model places a history
    if indexes := [name for name in table.indexes if name in table.columns]:
        frame.attrs["index_columns"] = indexes  # which a fit leaves out
    return frame
