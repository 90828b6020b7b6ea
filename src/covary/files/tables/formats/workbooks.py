"""Choosing a workbook's sheet, and laying its cells out in rows."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from covary.files.tables.cells import is_number
from covary.files.tables.formats.libraries import as_cell
from covary.files.tables.reading import Reading, Row, flag, listed, quoted

#: Each row's number, and its values by the number of their column. Both count from 1.
Sheet = Iterable[tuple[int, dict[int, Any]]]

MOST_ROWS = 1_048_576  # as in a spreadsheet


def sheet_rows(sheets: Mapping[str, Callable[[], Sheet]], reading: Reading) -> list[Row]:
    """The rows of the sheet that is asked for, or else of the first with rows of numbers."""
    reading.unit, reading.separator = "row", None
    choices = titles = list(sheets)
    if reading.sheet is not None:
        by_name = {str(i): title for i, title in enumerate(titles, 1)} | {t: t for t in titles}
        if str(reading.sheet) not in by_name:
            wanted = quoted(str(reading.sheet))
            raise reading.error(f"there is no sheet {wanted}. Its sheets are {listed(titles)}.")
        choices = [by_name[str(reading.sheet)]]
    others, before = [], len(reading.notes)
    for title in choices:
        rows = _laid_out(sheets[title](), reading)
        if sum(any(map(is_number, row)) for row in rows[:300]) > 1:  # not a cover sheet
            break
        if rows:
            others.append((title, rows))
    else:
        title, rows = others[0] if others else (titles[0], [])
    if len(choices) > 1:
        other = next(other for other in titles if other != title)
        hint = f"Choose another as in {flag('sheet', titles.index(other) + 1)}."
        reading.notes.insert(before, f"Read sheet {quoted(title)} of {listed(titles)}. {hint}")
    return rows


def _laid_out(sheet: Sheet, reading: Reading) -> list[Row]:
    """Rows of one width, or of one cell if blank. No room is taken until the size is checked."""
    filled, width, count = {}, 0, 0
    for line, values in sheet:
        cells = {i: as_cell(value, reading) for i, value in values.items() if value is not None}
        if not cells:
            continue
        if not 0 < line <= MOST_ROWS:
            raise reading.error(f"a cell in row {line:,}, where the limit is {MOST_ROWS:,} rows.")
        filled[line], width, count = cells, max(width, *cells), count + len(cells)
        reading.check_width(width)
        reading.check_spread(len(filled) * width, count)
    rows: list[Row] = [("",)] * max(filled, default=0)
    for line, cells in filled.items():
        rows[line - 1] = tuple(cells.get(i, "") for i in range(1, width + 1))
    return rows
