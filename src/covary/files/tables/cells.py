"""What one cell looks like: missing, a number, a date, a time of day or a word."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import islice

from covary.engine.dates.parts import CLOCK, MONTHS

_SPELLINGS = ["", "NA", "N/A", "N.A.", "#N/A", "#NA", "<NA>", "NaN", "-NaN", "NaT", "Null", "None"]
_SPELLINGS += ["(null)", "\\N", "Nil", "Missing", "-", "--", "---", "–", "—", "?", ".", "..", "..."]
MISSING = frozenset(form for s in _SPELLINGS for form in (s, s.lower(), s.upper(), s.title()))

SWAP_MARKS = str.maketrans(".,", ",.")
_LONGEST = 400  # characters of a value, which bounds the patterns' work
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf|infinity"
    r"|[1-9]\d{0,2}([,' ])(?:\d{3}\1|\d\d,)*\d{3}(?:\.\d*)?)",  # 1,234.5, 1'234, 1 234, 1,23,456
    re.IGNORECASE | re.ASCII,
)
_TYPOGRAPHY = str.maketrans("−–’", "--'")

_MONTH = "(?:" + "|".join(f"{name[:3]}(?:{name[3:]})?" for name in MONTHS) + "|sept)"
_DAY, _GAP = r"\d\d?(?:st|nd|rd|th)?", r"[-/., ]{0,3}"
DAY = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?(?:"
    r"\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?[.日]?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d\d){1,2}"
    r"|\d{4}[-/m]\d\d?|\d\d?[-/]\d{4}|\d{4}[- ]?q[1-4]"
    rf"|(?:{_DAY}{_GAP})?{_MONTH}{_GAP}(?:\d\d){{1,2}}|{_MONTH}{_GAP}{_DAY}[-/., ]+(?:\d\d){{1,2}}"
    rf"|\d{{4}}{_GAP}{_MONTH}(?:{_GAP}{_DAY})?)",
    re.IGNORECASE | re.ASCII,
)

YEAR_NAME = re.compile(r"year|yr", re.IGNORECASE)
DATE_NAME = re.compile(
    r"(.*[ _.])?(dates?|datetime|timestamp|datum|fecha)([ _.].*)?|day|month|period|(yy)+mm(dd)?",
    re.IGNORECASE,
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


def day_and_clock(cell: str) -> tuple[str, str]:
    """A date-time cut before its hour. The second part is empty if there is no time of day."""
    if (colon := cell.find(":")) < 3:
        return cell, ""
    start = colon - 2 if cell[colon - 2].isdigit() else colon - 1
    return cell[:start].rstrip("T ,_"), cell[start:]


def is_date(cell: str) -> bool:
    day, clock = day_and_clock(cell[:_LONGEST])
    return bool(DAY.fullmatch(day) and (not clock or CLOCK.fullmatch(clock)))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time, as no name in a header is."""
    return is_number(cell) or is_date(cell) or bool(CLOCK.fullmatch(cell))


def is_time_name(cell: str) -> bool:
    return bool(DATE_NAME.fullmatch(cell) or YEAR_NAME.fullmatch(cell))


def sample_of(cells: Sequence[str], size: int = 200) -> list[str]:
    """Cells that are not missing, from the whole length of a column."""
    spread = [cell for cell in cells[:: len(cells) // size + 1] if cell not in MISSING]
    if len(spread) > size // 4:
        return spread
    return list(islice((cell for cell in cells if cell not in MISSING), size))
