"""The ways of writing a moment, each brought to a day and a plain time of day."""

import re

from covary.engine.dates.parts import CLOCK, MONTHS
from covary.files.tables.words import in_english

_MONTH = "(?:" + "|".join(name[:3] for name in MONTHS) + ")"
_DAY, _GAP = r"\d\d?(?:st|nd|rd|th)?", r"[-/., ]{0,3}"
#: A day or a longer period, once it is `in_english`.
DAY = re.compile(
    r"\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?日?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d\d){1,2}"
    r"|\d{4}[-/m]\d\d?|\d\d?[-/]\d{4}|\d{4}[- ]?q[1-4]|q[1-4][-/ ]\d{4}|\d{4}-?w\d\d"
    rf"|(?:{_DAY}{_GAP})?{_MONTH}{_GAP}(?:\d\d){{1,2}}|{_MONTH}{_GAP}{_DAY}[-/., ]+(?:\d\d){{1,2}}"
    rf"|\d{{4}}{_GAP}{_MONTH}(?:{_GAP}{_DAY})?",
    re.ASCII,
)
#: Hours ahead of UTC. A name that stands for several zones has its best known.
ZONES = {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2}
ZONES |= {"MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11}
ZONES |= {"AWST": 8, "NZST": 12, "NZDT": 13, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6}
ZONES |= {"CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10}
_LOCAL = "CET/CEST|EET/EEST|WET/WEST|[ECMP]P?T|LST|LT|DST|IST|Uhr|h|hs|hrs"  # they give no offset
ZONE = re.compile(
    rf"[ (\[]+({'|'.join(ZONES)}|{_LOCAL}|[A-Z][a-z]+(?:/[A-Z][A-Za-z_]+)+)[)\]]?$", re.ASCII
)

_LONGEST = 100  # characters of a stamp, which bounds the patterns' work
_DASH = r"\s?[-–]\s?|\s(?:to|bis|à)\s"
_RANGE_OF_DAYS = re.compile(r"(.{6,}?)(?:\s(?:[-–]|to|bis)\s|/(?=\d{4}-))(\d.{3,})")
_RANGE_OF_HOURS = re.compile(rf"(\d\d?)(?:[:.](\d\d))?(?::00)?(?:{_DASH})\d\d?(?:[:.]\d\d){{0,2}}")
_DIGITS = re.compile(r"(\d{8})[T :_-]?(\d\d)(?::?(\d\d)(?::?(\d\d))?)?(Z?)", re.ASCII)
_YEAR_LAST = re.compile(r"([A-Za-z ]{4,14} \d\d?) (\d\d:\d\d:\d\d(?: [A-Z]+)?) (\d{4})")
_NO_COLON = re.compile(r"(.{6,}[\d.])(?:,? |T)(\d\d?[.h]\d\d(?:\.\d\d)?|\d{4}|\d\dh?|\d\d? ?[AP]M)")


def day_and_clock(cell: str) -> tuple[str, str]:
    """The day `in_english`, and any time of day. A range stands for its start."""
    cell = cell[:_LONGEST]
    if (ends := _RANGE_OF_DAYS.fullmatch(cell)) and _is_stamp(*(start := _cut(ends[1]))):
        day, clock = _cut(ends[2])
        if _is_stamp(day, clock):
            zone = ZONE.search(ends[2]) if start[1] and not ZONE.search(start[1]) else None
            return start[0], start[1] + (zone[0] if zone else "")
    return _cut(cell)


def _cut(cell: str) -> tuple[str, str]:
    if digits := _DIGITS.fullmatch(cell):
        day, hour, minute, second, zone = digits.groups("00")
        return day, f"{hour}:{minute}:{second}{zone}"
    if late := _YEAR_LAST.fullmatch(cell):  # as C's ctime writes it
        return in_english(f"{late[1]} {late[3]}"), late[2]
    if (colon := cell.find(":")) >= 3:
        if cell[colon - 4 : colon].isdigit() and cell.count(":") > 2:  # 10/Oct/2000:13:55:36
            return in_english(cell[:colon]), cell[colon + 1 :]
        start = colon - 2 if cell[colon - 2].isdigit() else colon - 1
        return day_before_clock(cell[:start]), cell[start:]
    if (parts := _NO_COLON.fullmatch(cell)) and not DAY.fullmatch(in_english(cell)):
        return in_english(parts[1]), parts[2] + "00" * (len(parts[2]) == 2)
    return in_english(cell), ""


def day_before_clock(text: str) -> str:
    return in_english(re.sub(r"(?<=\d)T$| (at|à|um|kl\.?) $", "", text).rstrip(" ,_"))


def clock_and_zone(text: str) -> tuple[str, str]:
    """A time of day in the form of `CLOCK`, if it is one, and the name of its zone."""
    if CLOCK.fullmatch(text):
        return text, ""
    text, zone = " ".join(text[:_LONGEST].split()), ""
    if named := ZONE.search(text):
        text, zone = text[: named.start()], named[1]
    text = re.sub(r"\s?\(?(?:UTC|GMT) ?([+-])(\d\d?)(:?\d\d)?\)?$", _offset, text)
    text = re.sub(r"(?i)([ap])\. ?m\.?", r"\1m", text)
    if not CLOCK.fullmatch(text) or re.fullmatch(r"\d\d?:\d\d ?- ?\d\d:\d\d", text):
        if start := _RANGE_OF_HOURS.fullmatch(text):
            return f"{start[1]}:{start[2] or '00'}", zone
        if parts := re.fullmatch(r"(?i)(\d\d?)(?:[.h]?(\d\d)(?:\.?(\d\d))?|h|( ?[ap]m))", text):
            return f"{parts[1]}:{parts[2] or '00'}:{parts[3] or '00'}{parts[4] or ''}", zone
    return text, zone


def _offset(found: re.Match[str]) -> str:
    return f"{found[1]}{found[2]:0>2}{found[3] or ''}"


def _is_stamp(day: str, clock: str) -> bool:
    if not clock:
        return bool(DAY.fullmatch(day))
    is_day = DAY.fullmatch(day) or re.fullmatch(r"(1[89]|20)\d\d(0[1-9]|1[0-2])[0-3]\d", day)
    return bool(is_day and CLOCK.fullmatch(clock_and_zone(clock)[0]))


def is_date(cell: str) -> bool:
    """Digits alone are a number, until a column's name says otherwise."""
    possible = 4 < len(cell) <= _LONGEST and not cell.isdigit() and re.search(r"\d\d", cell)
    return bool(possible and _is_stamp(*day_and_clock(cell)))


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day or a range of them, and cannot be a number."""
    possible = cell[:1].isdigit() and not re.fullmatch(r"\d+(\.\d*)?", cell)
    return bool(possible and CLOCK.fullmatch(clock_and_zone(cell)[0]))
