"""Columns of numbers, with either decimal mark, and columns of text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from itertools import islice

import numpy as np

from covary.files.tables.cells import MISSING, SWAP_MARKS, is_number, number, sample_of
from covary.files.tables.reading import Cells, Column, Reading, counted, flag, quoted

_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # a thousand or so, or about one
_DECORATED = re.compile(r"[($€£]\s?-?\d[\d.,]*\)?|-?\d[\d.,]*(\s?[-%€°]\w?|\s\D{1,6})")
_WITH_UNIT = re.compile(r"([$€£¥]\s?)?([-+−]?[\d.,' ]{0,40}\d)(\s?[%€°]\w?|\s[^\d\s]{1,6})?")
_OTHER = {".": ",", ",": "."}


class Numerals:
    """Reads the columns of one file, since one may show the decimal mark of another."""

    def __init__(self, columns: dict[str, Cells], lines: Column, reading: Reading) -> None:
        self.columns, self.lines, self.reading = dict(columns), lines, reading

    def read(self, name: str) -> Column:
        """Floats if the column is mostly numbers, and otherwise text."""
        if not (_may_be_numbers(self.columns[name]) or self._drop_unit(name)):
            return self._text(name)
        cells = self.columns[name]
        mark = self.reading.decimal or _shown_mark(cells) or self._unshown_mark(name)
        values, failed = _parse(cells, mark)
        words = [i for i in failed if not is_number(cells[i])]
        if 2 * len(words) > np.count_nonzero(~np.isnan(values)) + len(failed):
            return self._text(name)
        if failed or np.isinf(values).any():
            raise self._fault(name, mark, failed or np.flatnonzero(np.isinf(values)).tolist())
        return values

    def _drop_unit(self, name: str) -> bool:
        """Whether every cell was a number with one and the same unit."""
        numbers, units = [], set()
        for cell in self.columns[name]:
            if cell not in MISSING:
                if not ((match := _WITH_UNIT.fullmatch(cell)) and is_number(match[2])):
                    return False
                cell = match[2]
                units.add(f"{match[1] or ''}{match[3] or ''}".strip())
            numbers.append(cell)
        if len(units) != 1:
            return False
        self.columns[name] = numbers
        self.reading.note(f"Read column {quoted(name)} without its unit, {quoted(units.pop())}.")
        return True

    def _fault(self, name: str, mark: str, rows: list[int]) -> Exception:
        cell = self.columns[name][rows[0]]
        if number(cell if mark == "." else cell.translate(SWAP_MARKS)) is not None:
            cause = "which is not finite. Correct it, or write NA if it is missing"
        elif is_number(cell):
            option = flag("decimal", _OTHER[mark])
            cause = f"but its decimal mark is taken to be {mark!r}. Correct it, or give {option}"
        elif self.reading.headless and rows[0] < 10:
            header = flag("header", int(self.lines[rows[0]]))
            cause = f"which is not a number. Correct it or, if that is the header, give {header}"
        else:
            cause = "which is not a number. Correct it, or write NA if it is missing"
        more = f" ({counted(len(rows), 'such cell')} in all)" if len(rows) > 1 else ""
        message = f"column {quoted(name)} holds {quoted(cell)}{more}, {cause}."
        return self.reading.error(message, self.lines[rows[0]])

    def _text(self, name: str) -> Column:
        cells = self.columns[name]
        sample = sample_of(cells)
        numeric = sum(is_number(c) or bool(_DECORATED.fullmatch(c[:60])) for c in sample)
        if 4 * numeric > len(sample):
            word = next((cell for cell in sample if not is_number(cell)), sample[0])
            self.reading.note(f"Column {quoted(name)} is text, for cells such as {quoted(word)}.")
        # One label must be one string, however its accents are stored.
        labels = {c: None if c in MISSING else unicodedata.normalize("NFC", c) for c in set(cells)}
        return np.array([labels[cell] for cell in cells], object)

    @cached_property
    def _file_mark(self) -> str | None:
        """The decimal mark, if all the columns that show one agree."""
        marks = {_shown_mark(c) for c in self.columns.values() if _may_be_numbers(c)} - {None}
        return marks.pop() if len(marks) == 1 else None

    def _unshown_mark(self, name: str) -> str:
        """The decimal mark of a column whose only marks, if any, are like that of 1,234."""
        cells, reading = self.columns[name], self.reading
        row = next((i for i, cell in enumerate(cells) if _EITHER.fullmatch(cell)), None)
        if row is None:
            return "."
        cell, seen = cells[row], cells[row][-4]
        if seen == "." and reading.separator in (",", None):
            return "."
        whole = {len(digits) for c in cells if (digits := c.lstrip("+-")).isdigit()}
        if max(whole, default=0) > 3:  # thousands are not set apart here
            return seen
        # What pads 1.12 to 1.120 would also pad 963 to 963.000.
        if 3 in whole and any(c.endswith("0") and _EITHER.fullmatch(c) for c in cells):
            mark = _OTHER[seen]
        elif self._file_mark:
            mark = self._file_mark
        elif seen == "." and not (whole and reading.separator == ";"):
            mark = "."
        else:
            raise reading.error(
                f"in column {quoted(name)}, {quoted(cell)} may be {cell.replace(seen, '')} or "
                f"{cell.replace(seen, '.')}. Give {flag('decimal', _OTHER[seen])} for the first, "
                f"or {flag('decimal', seen)} for the second.",
                self.lines[row],
            )
        if mark != seen or (not self._file_mark and (whole or reading.separator == ";")):
            value = cell.replace(seen, "." if mark == seen else "")
            hint = f"If that is wrong, give {flag('decimal', _OTHER[mark])}."
            reading.note(f"In column {quoted(name)}, read {quoted(cell)} as {value}. {hint}")
        return mark


def _may_be_numbers(cells: Cells) -> bool:
    """A quick look, which spares a long column of words the full count."""
    sample = sample_of(cells, 60)
    return 4 * sum(map(is_number, sample)) >= len(sample)


def _shown_mark(cells: Cells) -> str | None:
    """The decimal mark of most of the first numbers that can be read in only one way."""

    def marks() -> Iterable[str]:
        for cell in cells:
            if ("." in cell or "," in cell) and not _EITHER.fullmatch(cell):
                if number(cell) is not None:
                    yield "."
                elif number(cell.translate(SWAP_MARKS)) is not None:
                    yield ","

    votes = Counter(islice(marks(), 25))
    return votes.most_common(1)[0][0] if votes else None


def _parse(cells: Cells, mark: str) -> tuple[Column, list[int]]:
    """The values, with NaN for missing cells, and the rows that hold anything else."""
    cells = ["nan" if cell in MISSING else cell for cell in cells]
    joined = "\0".join(cells)
    if mark == ",":
        cells = joined.translate(SWAP_MARKS).split("\0")
    if "_" not in joined:  # which Python allows between digits
        with suppress(ValueError):
            return np.array(cells, float), []
    values = [np.nan if cell.lower() == "nan" else number(cell) for cell in cells]
    return np.array(values, float), [i for i, value in enumerate(values) if value is None]
