"""Columns of numbers, with either decimal mark, and columns of text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from itertools import chain, islice

import numpy as np

from covary.files.tables.cells import MISSING, SWAP_MARKS, absent, is_number, number, sample_of
from covary.files.tables.packed import Packed, distinct
from covary.files.tables.reading import Cells, Column, Reading, counted, flag, listed, quoted
from covary.files.tables.values.marks import bare_numbers

_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # a thousand or so, or about one
_DECORATED = re.compile(r"[($€£]\s?-?\d[\d.,]*\)?|-?\d[\d.,]*(\s?[-%€°]\w?|\s\D{1,6})")
_OTHER = {".": ",", ",": "."}
_BLOCK = 20_000  # rows that are searched at a time


class Numerals:
    """Reads the columns of one file, since one may show the decimal mark of another."""

    def __init__(self, columns: dict[str, Cells], lines: Column, reading: Reading) -> None:
        self.columns, self.lines, self.reading = dict(columns), lines, reading
        self.changes: dict[str, list[str]] = {}  # the columns that each was made in

    def read(self, name: str) -> Column:
        """Floats if the column is mostly numbers, and otherwise text."""
        written = self.columns[name]
        values = self._numbers(name, strict=False) if _may_be_numbers(written) else None
        if values is not None:
            return values
        self.columns[name], done = bare_numbers(written) or (written, [])
        values = self._numbers(name, strict=True) if _may_be_numbers(self.columns[name]) else None
        if values is None:
            self.columns[name] = written
            return self._text(name)
        for change in done:
            self.changes.setdefault(change, []).append(name)
        return values

    def tell(self) -> None:
        for change, names in self.changes.items():
            self.reading.note(f"In column{'s' * (len(names) > 1)} {listed(names)}, {change}.")

    def _numbers(self, name: str, *, strict: bool) -> Column | None:
        """None if they are text. A few other cells are an error if `strict`, and otherwise None."""
        cells = self.columns[name]
        mark = self.reading.decimal or _shown_mark(cells) or self._unshown_mark(name)
        values, failed = parsed(cells, mark)
        if not failed and not np.isinf(values).any():
            return values
        words = [i for i in failed if not is_number(cells[i])]
        if not strict or 2 * len(words) > np.count_nonzero(~np.isnan(values)) + len(failed):
            return None
        raise self._fault(name, mark, failed or np.flatnonzero(np.isinf(values)).tolist())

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
            option = flag("missing", cell) if cell.isprintable() and len(cell) < 20 else "--missing"
            cause = f"which is not a number. Correct it or, if it means missing, give {option}"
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
        different, places = distinct(cells)
        labels = [None if c in MISSING else unicodedata.normalize("NFC", c) for c in different]
        return np.array(labels, object)[places]

    @cached_property
    def _file_mark(self) -> str | None:
        """The decimal mark, if all the columns that show one agree."""
        marks = {_shown_mark(c) for c in self.columns.values() if _may_be_numbers(c)} - {None}
        return marks.pop() if len(marks) == 1 else None

    def _unshown_mark(self, name: str) -> str:
        """The decimal mark of a column whose only marks, if any, are like that of 1,234."""
        cells, reading = self.columns[name], self.reading
        row = next((i for i in _marked(cells) if _EITHER.fullmatch(cells[i])), None)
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
        for cell in map(cells.__getitem__, _marked(cells, either=False)):
            if not _EITHER.fullmatch(cell):
                if number(cell) is not None:
                    yield "."
                elif number(cell.translate(SWAP_MARKS)) is not None:
                    yield ","

    votes = Counter(islice(marks(), 25))
    return votes.most_common(1)[0][0] if votes else None


def _marked(cells: Cells, *, either: bool = True) -> Iterable[int]:
    """The rows with a point or a comma. Unless `either`, some like 1.234 may be left out."""
    if not isinstance(cells, Packed):
        return (i for i, cell in enumerate(cells) if "." in cell or "," in cell)
    content = cells.array.tobytes()
    if b"." not in content and b"," not in content:
        return ()
    return chain.from_iterable(_marked_from(cells, i, either) for i in range(0, len(cells), _BLOCK))


def _marked_from(cells: Packed, start: int, either: bool) -> Iterable[int]:
    block = cells.array[start : start + _BLOCK]
    at = np.maximum(np.strings.find(block, b"."), np.strings.find(block, b","))
    alike = (np.strings.str_len(block) == at + 4) & (at < 4) & ~np.strings.startswith(block, b"0")
    return (start + np.flatnonzero((at >= 0) & (either | ~alike))).tolist()


def parsed(cells: Cells, mark: str) -> tuple[Column, list[int]]:
    """The values, with NaN for missing cells, and the rows that hold anything else."""
    if isinstance(cells, Packed) and (quick := cells.numbers(~absent(cells), mark)) is not None:
        return quick, []
    cells = ["nan" if cell in MISSING else cell for cell in cells]
    joined = "\0".join(cells)
    if mark == ",":
        cells = joined.translate(SWAP_MARKS).split("\0")
    if "_" not in joined:  # which Python allows between digits
        with suppress(ValueError):
            return np.array(cells, float), []
    values = [np.nan if cell.lower() == "nan" else number(cell) for cell in cells]
    return np.array(values, float), [i for i, value in enumerate(values) if value is None]
