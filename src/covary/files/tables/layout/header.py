"""Finding the header among titles, export details and units."""

import re
from collections.abc import Sequence
from statistics import mode

from covary.files.tables.cells import MISSING, is_number, is_time_name, is_value
from covary.files.tables.reading import Reading, Row, counted, flag, quoted

_UNIT = re.compile(
    r"|\(.*\)|\[.*\]|[-=_]+|%|°.?|deg ?[cf]|[mck]?[mgl][23²³]?|units?|[kmg]wh?|h?pa|cfs|pp[mb]"
    r"|[a-zµ]{1,3}[23²³]?/[a-z]{1,3}[23²³]?|s|sec|min|h|y{2,4}\W?mm(\W?dd)?",
    re.IGNORECASE,
)
_SAMPLE_ROWS, _SAMPLE_CELLS = 300, 40


class Top:
    """The first rows that are not blank, and which of their columns hold values."""

    def __init__(self, rows: Sequence[Row], header: int = 0) -> None:
        self.rows = [tuple(map(str.strip, row)) for row in rows[: header + _SAMPLE_ROWS]]
        below = self.rows[header:]
        body = [row for row in below if any(map(is_value, row[:_SAMPLE_CELLS]))]
        self.width = mode(map(len, reversed(body or below or self.rows)))
        body = [row for row in body if len(row) == self.width][-60:]
        self.valued = [
            i
            for i in range(min(self.width, _SAMPLE_CELLS))
            if (cells := [row[i] for row in body if row[i] not in MISSING])
            and 2 * sum(map(is_value, cells)) >= len(cells)
        ]

    def tally(self, row: Row) -> tuple[int, int]:
        """The counts of values and of words, where values are expected."""
        cells = [row[i] for i in self.valued if i < len(row) and row[i] not in MISSING]
        values = sum(map(is_value, cells))
        return values, len(cells) - values

    def is_data(self, row: Row) -> bool:
        values, words = self.tally(row)
        if words and is_time_name(row[0]):
            return False  # stations named by number: date, 1042, 1043
        return values > words or (len(row) == self.width and not words and not self.is_title(row))

    def is_title(self, row: Row) -> bool:
        """Whether a row of a wider table has only some text in its first cell."""
        lone = not any(row[1:]) and row[0] not in MISSING and not is_value(row[0])
        return lone and any(self.valued)

    def is_units(self, row: Row) -> bool:
        values, words = self.tally(row)
        # Dashes alone are missing values, unless the first column, of dates or years, is empty.
        undated = not row[0] and any(is_time_name(other[0]) for other in self.rows[:20])
        return not values and (words > 0 or undated) and all(map(_UNIT.fullmatch, row))


def find_header(rows: list[Row], lines: list[int], reading: Reading) -> tuple[Top, int | None, int]:
    """The header's place among the rows, if there is one, and that of the first row of data."""
    if reading.header == 0:
        return Top(rows), None, 0
    if reading.header is None:
        top = Top(rows)
        header, start = _guess(top, lines, reading)
    elif reading.header in lines:
        header = lines.index(reading.header)
        top, start = Top(rows, header + 1), header + 1
    else:
        raise reading.error("blank or past the end, so it is not the header.", reading.header)
    if skipped := start if header is None else header:
        title = quoted(" ".join(filter(None, top.rows[0])))
        reading.note(f"Skipped {counted(skipped, reading.unit)} above the table, from {title}.")
    if header is None:
        reading.headless = True
        reading.note("Found no header, so the columns are named x0, x1, ...")
    elif start < len(top.rows) and top.is_units(top.rows[start]):
        units = quoted(" ".join(filter(None, top.rows[start])))
        reading.note(f"Skipped the units on {reading.unit} {lines[start]}, {units}.")
        start += 1
    return top, header, start


def _guess(top: Top, lines: list[int], reading: Reading) -> tuple[int | None, int]:
    rows = top.rows
    if not top.valued:  # all text: the first row of full width
        header = next(i for i, row in enumerate(rows) if len(row) == top.width)
        return header, header + 1
    data = next((i for i, row in enumerate(rows) if top.is_data(row)), 1)
    numbers = tuple(map(str, range(top.width)))
    if data == 0 and top.width > 1 and rows[0] == ("", *numbers[:-1]):  # pandas, unnamed columns
        return 0, 1
    above = [i for i in range(data) if not top.is_title(rows[i])]
    names = [i for i in above if _is_names(top, rows[i])]
    if not names:
        # R leaves the column of row numbers out of the header, which may then look like a title.
        if data and len(rows[data - 1]) == 1 and top.width == 2 and rows[data][0] == "1":
            return data - 1, data
        return None, min((i for i in above if len(rows[i]) == top.width), default=data)
    header = names[-1]
    if header - 1 in names:
        upper, lower = rows[header - 1], rows[header]
        adjacent = lines[header] == lines[header - 1] + 1
        if adjacent and top.is_units(lower) and all(upper[i] for i in top.valued if i < len(upper)):
            header -= 1
        elif adjacent and len(top.valued) == 1 and len(upper) == len(lower) > top.valued[0]:
            _check_not_stray(upper[top.valued[0]], lower[top.valued[0]], lines[header], reading)
        elif sum(map(bool, upper)) > sum(map(bool, lower)) == 1:
            header -= 1  # one word in an otherwise empty row of data
    return header, header + 1


def _is_names(top: Top, row: Row) -> bool:
    values, words = top.tally(row)
    if is_time_name(row[0]):
        return True
    # Beside a word, a missing value marks a row of data; so does a text cell seen again below.
    marked = sum(cell in MISSING for cell in row if cell) >= words
    texts = [(i, c) for i, c in enumerate(row[:_SAMPLE_CELLS]) if c and i not in top.valued]
    repeated = any(sum(r[i : i + 1] == (cell,) for r in top.rows) > 1 for i, cell in texts)
    first = row is top.rows[0]
    return words > values and (first or not (marked or (repeated and words == 1)))


def _check_not_stray(upper: str, lower: str, line: int, reading: Reading) -> None:
    """Two words above a lone series are a title and a name, or a name and a bad value."""
    if upper.isidentifier() or any(map(is_number, lower.lstrip("<>~").split())):
        raise reading.error(
            f"{quoted(lower)} is either a stray word in column {quoted(upper)} or the header. "
            f"Correct it, or give {flag('header', line)}.",
            line,
        )
