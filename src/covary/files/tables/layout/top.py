"""The first rows of a file, and what its rows of data look like."""

import re
from collections.abc import Sequence
from statistics import mode

from covary.files.tables.cells import MISSING, NO_NUMBER, is_value, is_word
from covary.files.tables.periods import periods_in
from covary.files.tables.reading import Row
from covary.files.tables.stamps import is_date
from covary.files.tables.words import is_time_name

COMMENT = re.compile(r"(#+|%+|//+|!)\s*")
_FAILED_FORMULA = re.compile(r"#[A-Z][A-Z/0]+[!?]")
SAMPLE_ROWS, _SAMPLE_CELLS = 300, 80


def is_comment(row: Row) -> bool:
    """Not if it is // for a missing number, or a spreadsheet's #DIV/0!, beside other values."""
    if not COMMENT.match(row[0]) or row[0] in MISSING or _FAILED_FORMULA.fullmatch(row[0]):
        return False
    if not NO_NUMBER.fullmatch(row[0]):
        return True
    others = [cell.strip() for cell in row[1:_SAMPLE_CELLS]]
    return not (any(others) and all(_is_blank(cell) or is_value(cell) for cell in others))


class Top:
    """The first rows that are not blank, and which of their columns hold values and dates."""

    def __init__(self, rows: Sequence[Row], header: int = 0) -> None:
        comments = next((i for i, row in enumerate(rows) if not is_comment(row)), 0)
        self.rows = [tuple(map(str.strip, r)) for r in rows[: max(header, comments) + SAMPLE_ROWS]]
        below = self.rows[header:]
        valued = [row for row in below if any(map(is_value, row[:_SAMPLE_CELLS]))]
        # Labels such as #1 begin rows of data, if the last row has one and few rows have none.
        body = [row for row in valued if not is_comment(row)]
        self.has_comments = not (valued and is_comment(valued[-1]) and 2 * len(body) < len(valued))
        body = body if self.has_comments else valued
        self.width = mode(map(len, reversed(body[-100:] or below or self.rows)))
        body = [row for row in body if len(row) == self.width][-60:]
        self.valued, self.dated = [], []
        for i in range(min(self.width, _SAMPLE_CELLS)):
            cells = [row[i] for row in body if not _is_blank(row[i])]
            if cells and 2 * sum(map(is_value, cells)) >= len(cells):
                self.valued.append(i)
                self.dated += [i] * (2 * sum(map(is_date, cells)) > len(body))

    def tally(self, row: Row) -> tuple[int, int]:
        """The counts of values and of words, where values are expected."""
        cells = [row[i] for i in self.valued if i < len(row) and row[i] not in MISSING]
        values = sum(map(is_value, cells))
        return values, len(cells) - values - (sum(map(_is_blank, cells)) if values else 0)

    def is_comment(self, row: Row) -> bool:
        return self.has_comments and is_comment(row)

    def is_data(self, row: Row) -> bool:
        values, words = self.tally(row)
        if self.is_comment(row) or self.is_labelled(row) or self.names_periods(row):
            return False
        if words and is_time_name(row[0]):
            return False  # stations named by number: date, 1042, 1043
        return values > words or (len(row) == self.width and not words and not self.is_title(row))

    def fits(self, row: Row) -> bool:
        """Whether a row is data beyond doubt, as a line of details about the site is not."""
        values, words = self.tally(row)
        shaped = len(row) == self.width and all(
            is_date(row[i]) == (i in self.dated) for i in self.valued[:3] if row[i]
        )
        return bool(shaped and values and not words and row[self.valued[0]] and self.is_data(row))

    def is_labelled(self, row: Row) -> bool:
        """Whether a row begins with a word in place of its date."""
        return self.dated[:1] == [0] and is_word(row[0]) and not re.search(r"\d", row[0])

    def is_title(self, row: Row) -> bool:
        """Whether a row of a wider table has only some text in its first cell."""
        return not any(row[1:]) and is_word(row[0]) and any(self.valued)

    def names_periods(self, row: Row) -> bool:
        """Whether a row is a grid's header, whose names are values too: country, 1960, 1961."""
        if len(row) < 4 or is_value(row[0]) or not (periods := periods_in(row[:_SAMPLE_CELLS])):
            return False
        count, last = len(periods.names), periods_in(self.rows[-1][:_SAMPLE_CELLS])
        enough = count >= max(7 * (periods.kind == "number"), 0.7 * len(self.valued))
        return enough and not (last and last.kind == periods.kind)


def _is_blank(cell: str) -> bool:
    return cell in MISSING or bool(NO_NUMBER.fullmatch(cell))
