"""What the steps of reading one file share: its options, its notes and its messages."""

import json
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covary.errors import DataError

MAX_COLUMNS = 10_000
MOST_SPREAD = 100  # cells of a table, for each value or byte that its file holds
_ANY_SPREAD = 2_000_000  # cells, up to which that is not limited
SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DATES = "dmy", "mdy", "ymd", "serial", "unix", "none"

Column = NDArray[Any]
Row = tuple[str, ...]
Cells = Sequence[str]
#: What stands for a missing value: in every column, or by the name of each.
Codes = float | str | Iterable[float | str] | Mapping[str, float | str | Iterable[float | str]]


@dataclass
class Reading:
    """One file being read. An option that is None is found from the file."""

    source: str
    columns: Sequence[str] | None
    separator: str | None
    decimal: str | None
    encoding: str | None
    header: int | None
    dates: str | None
    sheet: str | int | None
    missing: Codes = ()
    by: str | None = None
    stack: bool = False
    unit: str = "line"  # what the file's rows are called
    size: int = 0  # of the file in bytes, before any unpacking
    epoch: np.datetime64 | None = None  # a workbook's day 0
    headless: bool = False  # no header was found, which may explain a word in the first row
    indexes: list[str] = field(default_factory=list)  # columns that a saved frame had as its index
    offsets: dict[str, int] = field(default_factory=dict)  # from UTC, of times as they were read
    shifts: dict[str, Column] = field(default_factory=dict)  # each row's, if they were put in UTC
    times: list[str] = field(default_factory=list)  # columns of numbers that only tell the time
    remarks: Sequence[Row] = ()  # the header's rows, which may give a format
    standard_codes: dict[str, float] = field(default_factory=dict)  # of missing values, by column
    stated_codes: set[float] = field(default_factory=set)  # those that the file's remarks give
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if isinstance(self.columns, str):
            self.columns = [self.columns]
        if isinstance(self.separator, str):
            self.separator = SEPARATOR_NAMES.get(self.separator.lower(), self.separator)
        one = isinstance(self.separator, str) and len(self.separator) == 1
        for name, valid, expected in [
            ("separator", one and self.separator not in tuple('"\r\n'), "a character or tab"),
            ("decimal", self.decimal in (".", ","), "'.' or ','"),
            ("encoding", isinstance(self.encoding, str), "a name such as cp1252"),
            ("header", type(self.header) is int and self.header >= 0, "a line, or 0 for none"),
            ("dates", self.dates in _DATES, "dmy, mdy or ymd, or else serial, unix or none"),
            ("by", isinstance(self.by, str), "the name of a column"),
            ("stack", isinstance(self.stack, bool | np.bool_), "True or False"),
        ]:
            if (value := getattr(self, name)) is not None and not valid:
                raise DataError(f"--{name} (in Python, {name}=) must be {expected}, not {value!r}.")

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def error(self, message: str, line: int | None = None) -> DataError:
        place = self.source if line is None else f"{self.source}, {self.unit} {line}"
        return DataError(" ".join(f"{place}: {message}".splitlines()))

    def check_width(self, width: int) -> None:
        if width > MAX_COLUMNS:
            raise self.error(
                f"{width:,} columns, where the limit is {MAX_COLUMNS:,}. "
                "A series goes down a column, with one row for each time."
            )

    def check_spread(self, cells: int, held: int) -> None:
        """Refuse a vast table that is made from next to nothing."""
        if cells > max(_ANY_SPREAD, MOST_SPREAD * held):
            raise self.error(
                f"the table would have {cells:,} cells or more, nearly all empty or alike. Past "
                f"{_ANY_SPREAD:,}, the limit is {MOST_SPREAD} for each value or byte in the file."
            )


def flag(name: str, value: str | float) -> str:
    """An option in both its forms."""
    python = json.dumps(value, ensure_ascii=False)
    # The value may be a file's cell, and the advice is there to be pasted into a shell.
    shell = python if re.fullmatch(r"[\w;]*[ ;][\w ;]*", str(value)) else shlex.quote(str(value))
    return f"--{name} {shell} (in Python, {name}={python})"


def quoted(text: str) -> str:
    """A file's text for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def said(row: Row) -> str:
    """A row's text for a message."""
    return quoted(" ".join(filter(None, map(str.strip, row))))


def listed(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - 30:,} more" if len(names) > 30 else ""
    return ", ".join(map(quoted, names[:30])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
