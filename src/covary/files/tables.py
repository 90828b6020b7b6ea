"""Reading series from a CSV file with a header."""

import codecs
import csv
import io
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covary.engine.arrays import brief
from covary.errors import DataError
from covary.numerics import Array

_INDEX_NAMES = re.compile(
    r"|year|month|day|week|hour|date|datetime|timestamp|index|id|row|rownames|step|unnamed: \d+",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """A file's cells as text, column by column."""

    path: str
    columns: dict[str, Sequence[str]]
    lines: Sequence[int]  # of each row in the file

    def cells(self, name: str) -> Sequence[str]:
        if name not in self.columns:
            known = ", ".join(map(repr, self.columns))
            raise DataError(f"{self.path} has no column {name!r}. Its columns are {known}.")
        return self.columns[name]

    def numbers(self, name: str) -> Array:
        """A column that must hold a finite number in every row."""
        cells = self.cells(name)
        values = np.array([float(c) if _NUMBER.fullmatch(c) else np.nan for c in cells])
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            found = f"holds {brief(cells[bad[0]])}" if cells[bad[0]] else "is empty"
            raise DataError(
                f"{self.path}, line {self.lines[bad[0]]}: column {name!r} {found}, where a finite "
                f"number is needed ({bad.size} of its {len(cells)} rows have none)."
            )
        return values

    def why_not_data(self, name: str) -> str | None:
        """Why a column is not a measurement, if it is not."""
        cells = self.columns[name]
        if not any(_NUMBER.fullmatch(cell) for cell in cells):
            return "not numbers" if any(cells) else "empty"
        if len(self.columns) > 1 and _INDEX_NAMES.fullmatch(name):
            return "an index"
        if all(_NUMBER.fullmatch(cell) for cell in cells) and len(cells) > 2:
            with np.errstate(all="ignore"):
                steps = np.diff(np.array(cells, float))
                if steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0):
                    return "an index"
        return None


def read_csv(path: str | os.PathLike[str]) -> Table:
    """Read a file whose first row names the columns, with commas, semicolons or tabs between."""
    rows = _rows(_text(path), path)
    filled = [i for i, (row, _) in enumerate(rows) if any(row)]
    if len(filled) < 2:
        raise DataError(f"{path} is empty: it needs a header and then rows of values.")
    (header, first), *body = rows[filled[0] : filled[-1] + 1]
    _check_header(header, path)
    for row, line in body:
        if any(row) and len(row) != len(header):
            raise DataError(
                f"{path}, line {line}: {len(row)} values under a header of {len(header)} (line "
                f"{first}). Remove any title above the header, and use decimal points."
            )
    last, line = body[-1]
    if label := next(filter(_SUMMARY.fullmatch, last), None):
        raise DataError(f"{path}, line {line}: the row {label!r} is no observation. Remove it.")
    # An empty row between others may be a missing value, so it is kept, and reported when read.
    cells = zip(*(row if any(row) else [""] * len(header) for row, _ in body), strict=True)
    return Table(str(path), dict(zip(header, cells, strict=True)), [line for _, line in body])


def _text(path: str | os.PathLike[str]) -> str:
    try:
        raw = Path(path).read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error
    except UnicodeDecodeError as error:
        raise DataError(f"{path} is not a CSV file in UTF-8 ({error}). Save it as one.") from None


def _rows(text: str, path: str | os.PathLike[str]) -> list[tuple[list[str], int]]:
    """Each row's cells, and its line."""
    if declared := re.match(r"sep=(.)(?=[\r\n])", text):  # as Excel writes it
        text, separator = text[declared.end() :], declared[1]
    else:
        header = re.sub(r'"[^"]*"', "", re.split(r"[\r\n]", text.lstrip(), maxsplit=1)[0])
        separator = max(",;\t", key=header.count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        return [([cell.strip() for cell in row], reader.line_num) for row in reader]
    except csv.Error as error:
        raise DataError(f"{path}, line {reader.line_num}: {error}.") from None


def _check_header(header: Sequence[str], path: str | os.PathLike[str]) -> None:
    if all(_NUMBER.fullmatch(name) for name in header):
        raise DataError(f"{path} starts with numbers. Add a first row that names the columns.")
    if repeated := [name for name in header if header.count(name) > 1]:
        raise DataError(f"{path} has two columns named {repeated[0]!r}. Rename one.")
