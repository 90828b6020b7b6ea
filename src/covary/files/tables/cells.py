"""What one cell looks like: missing, a number, a date, a time of day or a word."""

import re
import unicodedata
from itertools import islice

import numpy as np

from covary.files.tables.packed import Packed
from covary.files.tables.reading import Cells, Column
from covary.files.tables.stamps import is_clock, is_date

_SPELLINGS = ["", "NA", "N/A", "N.A.", "#N/A", "#NA", "<NA>", "NaN", "-NaN", "NaT", "Null", "None"]
_SPELLINGS += ["(null)", "\\N", "Nil", "Missing", "-", "--", "---", "–", "—", "?", ".", "..", "..."]
MISSING = frozenset(form for s in _SPELLINGS for form in (s, s.lower(), s.upper(), s.title()))
#: What agencies write for a missing number. Among words, it may be a label like any other.
NO_NUMBER = re.compile(r"\*+|-{4,}|/{2,}|:( [a-z]{1,3})?|MM?|n/e|N/E|ND|n\.[ad]\.?|k\.A\.|[$€£] ?-")

SWAP_MARKS = str.maketrans(".,", ",.")
_LONGEST = 400  # characters of a value, which bounds the patterns' work
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf|infinity"
    r"|[1-9]\d{0,2}([,' ])(?:\d{3}\1|\d\d,)*\d{3}(?:\.\d*)?)",  # 1,234.5, 1'234, 1 234, 1,23,456
    re.IGNORECASE | re.ASCII,
)
_TYPOGRAPHY = str.maketrans("−–’", "--'")
_AMOUNT = r"[$€£¥]? ?[\d.,' \xa0]{0,40}\d(?: ?[%€])?"
#: A negative number as accounts write it, and a number with a flag of its quality.
OWED = re.compile(rf"([$€£¥]? ?)\(({_AMOUNT})\)|({_AMOUNT})[-−]")
FLAGGED = re.compile(
    r"([-+−]?[\d.,]{0,40}\d)( ?[*#†]{1,3}| [bcdefnprsuz]{1,3}| ?[(\[][a-zA-Z][)\]])"
)


def number(cell: str) -> float | None:
    """The value of a number written with a decimal point, and perhaps thousands separators."""
    if not cell.isascii() and not re.search("[²³¹⁰-₉]", cell):  # NFKC would make 10³ into 103
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    if len(cell) > _LONGEST or not (match := _NUMBER.fullmatch(cell)):
        return None
    return float(cell.replace(match[1], "").replace(",", "") if match[1] else cell)


def is_number(cell: str) -> bool:
    if cell.endswith(","):  # a separator, although 12. is a number
        return False
    return number(cell) is not None or number(cell.translate(SWAP_MARKS)) is not None


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time, as no name in a header is."""
    marked = OWED.fullmatch(cell) or FLAGGED.fullmatch(cell)
    return bool(marked) or is_number(cell) or is_date(cell) or is_clock(cell)


def is_word(cell: str) -> bool:
    return cell not in MISSING and not is_value(cell)


def absent(cells: Cells) -> Column:
    """Which cells are missing."""
    if not isinstance(cells, Packed):
        return np.fromiter(map(MISSING.__contains__, cells), bool, len(cells))
    lengths = cells.ends - cells.starts
    digit_last = np.frombuffer(cells.content, np.uint8)[cells.ends - 1] - ord("0") < 10
    found = lengths == 0
    if (rows := np.flatnonzero(~found & ~digit_last & (lengths < 8))).size:
        found[rows] = np.isin(cells.array[rows], [word.encode() for word in MISSING])
    return found


def sample_of(cells: Cells, size: int = 200) -> list[str]:
    """Cells that are not missing, from the whole length of a column."""
    spread = [cell for cell in cells[:: len(cells) // size + 1] if cell not in MISSING]
    if len(spread) > size // 4:
        return spread
    if isinstance(cells, Packed):
        return [cells[i] for i in np.flatnonzero(~absent(cells))[:size]]
    return list(islice((cell for cell in cells if cell not in MISSING), size))
