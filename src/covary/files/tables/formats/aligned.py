"""Columns that are lined up with spaces, where a missing value may be only a blank."""

import re
from collections import Counter

from covary.files.tables.cells import is_value
from covary.files.tables.reading import Reading, Row, counted

_CELL = re.compile(r"\S+")


def fill_blanks(rows: list[Row], text: str, reading: Reading) -> None:
    """Give a short row its empty cells, if each of its own ends just where a column's do."""
    [(width, _)] = Counter(map(len, filter(None, rows))).most_common(1) or [(0, 0)]
    short = [i for i, row in enumerate(rows) if 1 < len(row) < width and is_value(row[0])]
    if not short or '"' in text or "\t" in text:
        return
    lines = text.split("\n")
    full = [line for line, row in zip(lines, rows, strict=False) if len(row) == width][-200:]
    [(edges, count)] = Counter(map(_ends, full)).most_common(1)
    if count < max(0.7 * len(full), 3) or not any("  " in line for line in full):
        return
    filled = [i for i in short if set(_ends(lines[i])) <= set(edges)]
    for i in filled:
        cells = dict(zip(_ends(lines[i]), lines[i].split(), strict=True))
        rows[i] = tuple(cells.get(edge, "") for edge in edges)
    if filled:
        count_of_rows = counted(len(filled), "row")
        reading.note(f"Read the blanks of {count_of_rows} as missing, from line {filled[0] + 1}.")


def _ends(line: str) -> tuple[int, ...]:
    return tuple(cell.end() for cell in _CELL.finditer(line))
