"""The stages of reading: unpack, find the table and its header, the time, the types, the shape."""

from collections.abc import Collection

import numpy as np

from covary.engine.dates.parts import direction
from covary.files.tables.formats.decoding import decode
from covary.files.tables.formats.delimited import split
from covary.files.tables.formats.excel import XLS, xls_rows, xlsx_rows
from covary.files.tables.formats.parquet import parquet_columns
from covary.files.tables.formats.plain import plain_columns
from covary.files.tables.formats.unpacking import ZIP, unpacked
from covary.files.tables.layout.columns import arrange
from covary.files.tables.reading import Cells, Column, Reading, listed, quoted
from covary.files.tables.shapes.grids import note_grid, stacked
from covary.files.tables.shapes.long import label_of, widened
from covary.files.tables.table import Table
from covary.files.tables.times.clocks import partner_of
from covary.files.tables.times.dates import read_dates
from covary.files.tables.times.others import restates_time, times_in_digits
from covary.files.tables.times.timeline import find_dates
from covary.files.tables.values.codes import Missing
from covary.files.tables.values.durations import read_durations
from covary.files.tables.values.numerals import Numerals
from covary.files.tables.words import YEAR, YEAR_NAME, is_named


def table_in(content: bytes | str, reading: Reading) -> Table:
    cells, lines = _cells(content, reading)
    asked, by = reading.columns, reading.by
    # With `by` or `stack`, the names asked for may be those that the new shape has.
    late = asked is not None and (reading.stack or (by and not set(asked) <= cells.keys()))
    wanted = {*(cells if asked is None or late else asked), *filter(None, [by])}
    _require(wanted, cells, reading)
    table = _oldest_first(_typed(cells, lines, wanted, reading), reading)
    if reading.stack:
        table = stacked(table, reading)
    else:
        note_grid(table, reading)
    if by is not None and by in table.columns:
        table = widened(table, by, reading)
    elif by is not None and by == table.date_column:
        raise reading.error(f"column {quoted(by)} dates the rows, so it cannot name the series.")
    elif not reading.stack:
        table = table.changed(label=label_of(table, cells, reading))
    if asked is not None and late:
        _require(asked, [*table.columns, table.date_column or ""], reading)
        kept = {n: own for n, own in table.columns.items() if n in asked or YEAR_NAME.fullmatch(n)}
        table = table.changed(columns=kept)
    return table.changed(notes=tuple(reading.notes))


def _cells(content: bytes | str, reading: Reading) -> tuple[dict[str, Cells], Column]:
    """The first bytes tell the format, since standard input has no name and names can be wrong."""
    content = unpacked(content, reading) if isinstance(content, bytes) else content
    if isinstance(content, bytes) and content.startswith((ZIP, XLS)):
        rows = (xlsx_rows if content.startswith(ZIP) else xls_rows)(content, reading)
        return arrange(rows, np.arange(1, len(rows) + 1), reading)
    if reading.sheet is not None:
        raise reading.error(
            "not an xlsx or xls workbook, nor an archive with such a file, so --sheet (in Python, "
            "sheet=) does not apply."
        )
    if isinstance(content, bytes) and content.startswith(b"PAR1\x15"):
        return parquet_columns(content, reading)
    text = decode(content, reading)
    return plain_columns(text, reading) or arrange(*split(text, reading), reading)


def _require(wanted: Collection[str], names: Collection[str], reading: Reading) -> None:
    if unknown := sorted(map(str, set(wanted) - set(names))):
        known = listed(filter(None, names))
        raise reading.error(f"there is no column {quoted(unknown[0])}. Its columns are {known}.")


def _typed(cells: dict[str, Cells], lines: Column, wanted: set[str], reading: Reading) -> Table:
    """The rows' dates, and the `wanted` columns as dates, numbers or text."""
    missing = Missing(cells, reading)
    dates, date_column = find_dates(cells, lines, reading)
    year = next(filter(YEAR_NAME.fullmatch, cells), None)
    names = [name for name in cells if name != date_column and (name in wanted or name == year)]
    cells = cells | {name: missing.in_cells(name, cells[name]) for name in names}
    days = {} if dates is None else {date_column or "date": dates}
    for name in cells:
        needed = name != date_column and (
            name in names or ("date" in name.lower() and partner_of(name, names))
        )
        if needed and (read := read_dates(name, cells[name], lines, reading)) is not None:
            days[name] = read
    numerals, columns = Numerals(cells, lines, reading), {}
    for name in names:
        values = days[name] if name in days else times_in_digits(name, cells, days, reading)
        values = read_durations(name, cells[name], lines, reading) if values is None else values
        values = numerals.read(name) if values is None else values
        if name not in reading.times and restates_time(name, values, dates):
            reading.note(f"Column {quoted(name)} tells the time, so a fit leaves it out.")
            reading.times.append(name)
        is_time = name in reading.times or is_named(name, YEAR)
        columns[name] = values if is_time else missing.in_values(name, values)
    numerals.tell()
    missing.tell()
    key = date_column or ""
    zone = reading.offsets.get(key), reading.shifts.get(key)
    own = (), tuple(reading.indexes), *zone, tuple(reading.times)
    return Table(reading.source, columns, dates, date_column, lines, *own)


def _oldest_first(table: Table, reading: Reading) -> Table:
    year = next(filter(YEAR_NAME.fullmatch, table.columns), "")
    order = table.columns.get(year) if table.dates is None else table.dates
    if order is None or order.dtype == object or direction(order[order == order]) >= 0:
        return table
    reading.note("The newest row came first, so the rows were reversed.")
    return table.of_rows(np.arange(len(order))[::-1])
