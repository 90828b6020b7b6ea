"""From rows to named columns of cells."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import chain, compress
from typing import NamedTuple

import numpy as np

from covary.files.tables.cells import absent, is_word
from covary.files.tables.layout.body import body_of, even_out, without_margin
from covary.files.tables.layout.conventions import note_stated_codes, standard_header
from covary.files.tables.layout.header import Header, find_header
from covary.files.tables.layout.top import Top
from covary.files.tables.reading import Cells, Column, Reading, Row, counted, quoted
from covary.files.tables.stamps import is_date
from covary.files.tables.words import DATE, YEAR, is_named

_FLAG = r"(.* )?(flags?|ind|qc|q|quality|qualitat|qualite|kvalitet|status|symbol|sym|code|source)"


class Located(NamedTuple):
    """Where the table is."""

    names: Row | None
    rows: list[Row]  # all of one width
    lines: Column
    top_line: int  # the last of the header, or else the first of the rows


def arrange(
    rows: list[Row], row_lines: Column, reading: Reading
) -> tuple[dict[str, Cells], Column]:
    """The columns by name, and the line of each of their rows."""
    filled = _filled(rows)
    names, body, kept, top_line = locate(rows, row_lines, reading, filled)
    cells, width = list(map(str.strip, chain.from_iterable(body))), len(body[0])
    columns = named_columns(names, (cells[i::width] for i in range(width)), reading)
    inside = np.flatnonzero(~filled & (row_lines > top_line) & (row_lines < kept[-1]))
    blank = row_lines[inside]
    celled = blank[[len(rows[i]) > 1 for i in inside]]
    gaps = _gaps(columns, kept, blank, celled, top_line, reading)
    return _with_gaps(columns, kept, gaps, reading)


def locate(
    rows: list[Row], lines: Column, reading: Reading, filled: Column | None = None
) -> Located:
    if not (filled := _filled(rows) if filled is None else filled).any():
        raise reading.error("it is empty.")
    rows, lines = list(compress(rows, filled)), lines[filled]
    if standard := standard_header(rows, reading):
        header = Header(Top(rows, standard[1]), None, *standard)
    else:
        header = find_header(rows, lines.tolist(), reading)
    if not any(header.names) and reading.header is None:
        reading.headless = True
        reading.note("Found no header, so the columns are named x0, x1, ...")
    body, kept = body_of(rows, lines, header, reading)
    after = int(np.searchsorted(lines, kept[-1], "right"))
    note_stated_codes(rows[: header.start] + rows[after:], reading)
    reading.remarks = rows[header.place or 0 : header.start]
    names = _cleaned(header.names, body, reading) if any(header.names) else None
    names = names and without_margin(names, body, header.top.width, reading)
    line = None if header.place is None else int(lines[header.place])
    even_out(body, kept, names or header.names, line, reading)
    return Located(names, body, kept, lines[header.start - 1] if names else kept[0])


def _filled(rows: list[Row]) -> Column:
    return np.fromiter(map(bool, map(str.strip, map("".join, rows))), bool)


def named_columns(names: Row | None, cells: Iterable[Cells], reading: Reading) -> dict[str, Cells]:
    columns: dict[str, Cells] = {}
    for i, column in enumerate(cells):
        name = names[i] if names else ""
        if name or any(column):  # a separator at the end of each row makes no column
            name = name or (f"Unnamed: {i}" if names else f"x{len(columns)}")
            add_column(columns, name, column, reading)
    return columns


def add_column(columns: dict[str, Cells], name: str, cells: Cells, reading: Reading) -> None:
    if name not in columns:
        columns[name] = cells
    elif is_named(name, _FLAG) and (own := f"{name} of {next(reversed(columns))}") not in columns:
        reading.note(f"Several columns are named {quoted(name)}, so each adds the name before it.")
        columns[own] = cells
    elif list(cells) == list(columns[name]) and not absent(cells).all():
        reading.note(f"Left out a second copy of column {quoted(name)}.")
    elif reading.columns is None or name in reading.columns:
        raise reading.error(f"two columns are named {quoted(name)}. Rename one.")


def _cleaned(header: Row, body: list[Row], reading: Reading) -> Row:
    numbered = (len(r) == len(header) + 1 and r[0].strip() == str(i) for i, r in enumerate(body, 1))
    if reading.separator != "," and all(numbered):
        header = ("", *header)  # R's row numbers
    # The apostrophe keeps a spreadsheet from running the name as a formula.
    return tuple(unicodedata.normalize("NFC", re.sub(r"^'\s*(?=[-=+@])", "", n)) for n in header)


def _gaps(
    columns: dict[str, Cells],
    lines: Column,
    blank: Column,
    celled: Column,
    top_line: int,
    reading: Reading,
) -> Column:
    """Those `blank` lines that are missing values, and not layout. The `celled` have separators."""
    if not blank.size:
        return blank
    several = len(columns) > 1
    labelled = any(
        _tells_time(name, cells[0]) or (several and is_word(cells[0]))
        for name, cells in columns.items()
    )
    missing = (np.isin(blank, celled) | (not several)) & (not labelled)
    if (layout := blank[~missing & (blank > lines[0])]).size:
        skipped = f"Skipped {counted(layout.size, 'blank row')}, from {reading.unit} {layout[0]}."
        reading.note(f"{skipped} A row of missing values needs its date, or NA in a cell.")
    if missing.any() and len(lines) > 2 and not ((lines - top_line) % 2).any():
        reading.note("The file is double-spaced, so every second line was skipped.")
        missing &= (blank - lines[0]) % 2 == 0
    return blank[missing]


def _tells_time(name: str, cell: str) -> bool:
    compact = is_named(name, DATE) and cell.isdigit() and len(cell) > 4
    return is_named(name, YEAR) or is_date(cell) or compact


def _with_gaps(
    columns: dict[str, Cells], lines: Column, gaps: Column, reading: Reading
) -> tuple[dict[str, Cells], Column]:
    if not gaps.size:
        return columns, lines
    blank = counted(gaps.size, "blank row")
    reading.note(f"Read {blank} as missing, from {reading.unit} {gaps[0]}.")
    lines = np.concatenate([lines, gaps])
    order, empty = np.argsort(lines), [""] * gaps.size
    padded = ((name, [*cells, *empty]) for name, cells in columns.items())
    return {name: [cells[i] for i in order] for name, cells in padded}, lines[order]
