"""The functions that read a table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from covary.engine.progress import progress
from covary.files.tables.formats.decoding import Source, content_of, name_of
from covary.files.tables.reading import Codes, Reading
from covary.files.tables.stages import table_in
from covary.files.tables.table import Table

if TYPE_CHECKING:
    import pandas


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
    missing: Codes = (),
    by: str | None = None,
    stack: bool = False,
) -> Table:
    """Read a table into NumPy arrays. The arguments are those of `read_table`."""
    options = columns, separator, decimal, encoding, header, dates, sheet, missing, by, stack
    reading = Reading(name_of(path), *options)
    return table_in(content_of(path, reading), reading)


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
    missing: Codes = (),
    by: str | None = None,
    stack: bool = False,
) -> "pandas.DataFrame":
    """Read delimited text, a workbook or a Parquet file, oldest row first.

    Dates become the index, and `frame.attrs["notes"]` says what was skipped, guessed or
    rearranged. An option that is left out is found from the file; where the file could mean
    two things, a `DataError` names the option that settles it.

    Args:
        path: A path, "-" for standard input, or an open file. It may be packed by gzip or zip.
        columns: The names to keep, besides the dates and a `year` column.
        separator: One character, "tab" or "space".
        decimal: "." or ",". The other may then separate thousands.
        encoding: A name such as "cp1252".
        header: The line of the header, counted from 1, or 0 for none.
        dates: The order in a date such as 01/02/2024: "dmy", "mdy" or "ymd". Or what numbers under
            a name such as "time" are: "unix" time, a spreadsheet's "serial" days, or "none".
        sheet: A workbook's sheet or an archive's file, by name or by number from 1.
        missing: The codes that mean a missing value, as in ``[-999, "M"]``; or a dict of those by
            the name of the column.
        by: The column of a long table whose values name its series. Each becomes a column.
        stack: Whether to make one series of a grid of periods, such as years by months.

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
    return load_table(
        path,
        columns=columns,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        header=header,
        dates=dates,
        sheet=sheet,
        missing=missing,
        by=by,
        stack=stack,
    ).to_frame()
