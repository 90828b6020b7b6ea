"""From rows to named columns of cells, without the blank rows, totals and footnotes."""

import re
import unicodedata
from itertools import chain, compress

import numpy as np

from covary.files.tables.cells import MISSING, YEAR_NAME, is_date, is_value
from covary.files.tables.layout.header import Top, find_header
from covary.files.tables.reading import Cells, Column, Reading, Row, counted, flag, quoted

_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?(?: \w+)?|sum|summe|gesamt|(mean|average|avg|median|count|variance"
    r"|m(?:in|ax)(?:imum)?|sd|st(?:an)?d?(?:ard)?\.? ?dev(?:iation)?|std))[.:]?",
    re.IGNORECASE,
)


def arrange(
    rows: list[Row], row_lines: Column, reading: Reading
) -> tuple[dict[str, Cells], Column]:
    """The columns by name, and the line of each of their rows."""
    filled = np.fromiter(map(bool, map(str.strip, map("".join, rows))), bool)
    if not filled.any():
        raise reading.error("it is empty.")
    blank = row_lines[~filled]
    celled = blank[[len(rows[i]) > 1 for i in np.flatnonzero(~filled)]]
    rows, lines = list(compress(rows, filled)), row_lines[filled].tolist()
    top, header, start = find_header(rows, lines, reading)
    end = _end(rows, lines, start, top, reading)
    if start >= end:
        raise reading.error("it is empty: there are no rows of values below the header.")
    body, kept = rows[start:end], row_lines[filled][start:end]
    names = ("",) * top.width if header is None else _names(top.rows[header], body, reading)
    _even_out(body, kept, names, None if header is None else lines[header], reading)

    cells = list(map(str.strip, chain.from_iterable(body)))
    columns: dict[str, Cells] = {}
    for i, name in enumerate(names):
        column = cells[i :: len(names)]
        if name or any(column):  # a separator at the end of each row makes no column
            name = name or (f"x{len(columns)}" if header is None else f"Unnamed: {i}")
            add_column(columns, name, column, reading)
    top_line = kept[0] if header is None else lines[start - 1]
    blank = blank[(blank > top_line) & (blank < kept[-1])]
    gaps = _gaps(columns, kept, blank, celled, top_line, reading)
    return _with_gaps(columns, kept, gaps, reading)


def add_column(columns: dict[str, Cells], name: str, cells: Cells, reading: Reading) -> None:
    if name not in columns:
        columns[name] = cells
    elif reading.columns is None or name in reading.columns:
        raise reading.error(f"two columns are named {quoted(name)}. Rename one.")


def _names(header: Row, body: list[Row], reading: Reading) -> Row:
    numbered = (len(r) == len(header) + 1 and r[0].strip() == str(i) for i, r in enumerate(body, 1))
    if reading.separator == " " and header[0] == "#" and len(header) == len(body[0]) + 1:
        header = header[1:]  # as numpy.savetxt writes it
    elif reading.separator != "," and all(numbered):
        header = ("", *header)  # R's row numbers
    # The apostrophe keeps a spreadsheet from running the name as a formula.
    return tuple(unicodedata.normalize("NFC", re.sub(r"^'\s*(?=[-=+@])", "", n)) for n in header)


def _end(rows: list[Row], lines: list[int], start: int, top: Top, reading: Reading) -> int:
    """Where the observations stop, and totals and footnotes begin."""
    end = len(rows)
    while end > max(start + 1, len(rows) - 20):
        row = tuple(map(str.strip, rows[end - 1]))
        if _is_summary(row, rows[start : end - 1], top):
            kind = "row of totals"
        elif row[0] == "```" or (top.is_title(row) and (len(row) == 1 or 0 in top.valued)):
            kind = "footnote"
        else:
            break
        end -= 1
        text = quoted(" ".join(filter(None, row)))
        reading.note(f"Left out the {kind} on {reading.unit} {lines[end]}, {text}.")
    return end


def _is_summary(row: Row, above: list[Row], top: Top) -> bool:
    for i, cell in enumerate(row):
        # In a column of text, "average" may be a category like any other.
        if (match := _SUMMARY.fullmatch(cell)) and (not match[1] or i == 0 or i in top.valued):
            unique = not any(other[i].strip() == cell for other in above if i < len(other))
            return any(map(is_value, row)) and (unique or i in top.valued)
    return False


def _even_out(
    body: list[Row], lines: Column, names: Row, header_line: int | None, reading: Reading
) -> None:
    """Give every row the header's width, where that only adds or removes empty cells."""
    width = len(names)
    needed = max((i + 1 for i, name in enumerate(names) if name), default=width)
    for i in np.flatnonzero(np.fromiter(map(len, body), int) != width):
        row = body[i]
        if len(row) < needed or "".join(row[width:]).strip():
            against = f"the header on {reading.unit} {header_line} has" if header_line else None
            advice = "Check the row, or give --separator or --header (separator=, header=)."
            if reading.separator == "," and len(row) > width:
                advice = "Put numbers that hold commas in quotes, or give --header (header=)."
            elif reading.separator == "," and width == 2:
                advice = f"If the file is one column, give {flag('decimal', ',')}."
            raise reading.error(
                f"{counted(len(row), 'cell')}, where {against or 'other rows have'} {width}. "
                + advice,
                lines[i],
            )
        body[i] = (row + ("",) * width)[:width]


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
        YEAR_NAME.fullmatch(name) or is_date(cell) or (several and _is_text(cell))
        for name, (cell, *_) in columns.items()
    )
    missing = (np.isin(blank, celled) | (not several)) & (not labelled)
    if (layout := blank[~missing]).size:
        skipped = f"Skipped {counted(layout.size, 'blank row')}, from {reading.unit} {layout[0]}."
        reading.note(f"{skipped} A row of missing values needs its date, or NA in a cell.")
    if missing.any() and len(lines) > 2 and not ((lines - top_line) % 2).any():
        reading.note("The file is double-spaced, so every second line was skipped.")
        missing &= (blank - lines[0]) % 2 == 0
    return blank[missing]


def _is_text(cell: str) -> bool:
    return cell not in MISSING and not is_value(cell)


def _with_gaps(
    columns: dict[str, Cells], lines: Column, gaps: Column, reading: Reading
) -> tuple[dict[str, Cells], Column]:
    if not gaps.size:
        return columns, lines
    blank = counted(gaps.size, "blank row")
    reading.note(f"Read {blank} as missing, from {reading.unit} {gaps[0]}.")
    lines = np.concatenate([lines, gaps])
    order, empty = np.argsort(lines), [""] * gaps.size
    padded = ((name, cells + empty) for name, cells in columns.items())
    return {name: [cells[i] for i in order] for name, cells in padded}, lines[order]
