"""Lengths of time, such as 00:06:39, as seconds."""

import re

import numpy as np

from covary.files.tables.cells import MISSING, sample_of
from covary.files.tables.packed import distinct
from covary.files.tables.reading import Cells, Column, Reading, quoted
from covary.files.tables.words import is_named

_SECONDS = r"\d{1,9}(?:[.,]\d{1,9})?"
_COLONS = re.compile(
    r"(?:(-?\d{1,6})(?: days?,? \+?|d ?|\.(?=\d\d:\d\d:)))?(-?)"
    r"(\d{1,6}):([0-5]\d)(?::([0-5]\d))?([.,]\d{1,9})?",
    re.ASCII,
)
_LETTERS = re.compile(  # ISO 8601's PT6M39S, and 1h 6m 39s
    rf"(?:P(?=.*T)|(?=\d.*[dhm]\D{{0,3}}\d))(?:(\d{{1,6}}) ?d ?)?T?(?:(\d{{1,9}}) ?h ?)?"
    rf"(?:(\d{{1,9}}) ?m(?:in)? ?)?(?:({_SECONDS}) ?s)?",
    re.IGNORECASE | re.ASCII,
)
_LENGTH = (
    r"(.* )?(\w*(duration|dauer)|duree|duracion|duracao|durata|duur|elapsed|length|wait\w*|talk\w*"
    r"|hold|handl\w+|aht|acw|wrap|delay|lap|pace|spent|stay|queue|[ud]\w*[pn]time|runtime|latency"
    r"|(service|travel|ride|trip|cycle|lead|response|processing|total|run|moving) time)( .*)?"
)
_MOMENT = (
    r"(.* )?(start\w*|begin\w*|end|ended|stop|arriv\w*|depart\w*|entry|exit|open\w*|clos\w*|at"
    r"|sunrise|sunset|clock|of day|hhmm)( .*)?|.* (in|out)|(in|out) time|time|hours?|from|to"
)


def is_named_duration(name: str) -> bool:
    return is_named(name, _LENGTH) and not is_named(name, _MOMENT)


def read_durations(name: str, cells: Cells, lines: Column, reading: Reading) -> Column | None:
    """In seconds. None if the column holds something else, such as times of day."""
    sample = sample_of(cells)
    found = list(filter(None, map(_COLONS.fullmatch, sample)))
    in_letters = sum(bool(_LETTERS.fullmatch(cell)) for cell in sample)
    if 2 * (len(found) + in_letters) <= len(sample) or name in reading.times:
        return None
    if not (in_letters or is_named_duration(name) or _behave_as_lengths(name, found)):
        return None
    form = " ".join([name, *map(" ".join, reading.remarks)]).lower()
    in_minutes = any(own[5] or own[6] for own in found) or re.search(r"(?<!h:)\bm+:ss", form)
    if found and not in_minutes and not re.search(r"\bh+:mm", form):
        reading.note(
            f"Column {quoted(name)} is text, since {quoted(found[0][0])} may be hours or minutes. "
            "To read it as durations, add (hh:mm) or (mm:ss) to its name."
        )
        return None
    different, places = distinct(cells)
    seconds = np.array([_seconds(cell, bool(in_minutes)) for cell in different])
    given = np.array([cell not in MISSING for cell in different])
    if (bad := np.flatnonzero((np.isnan(seconds) & given)[places])).size:
        message = f"column {quoted(name)} holds {quoted(cells[bad[0]])}, which is not a duration."
        raise reading.error(f"{message} Correct it, or write NA if it is missing.", lines[bad[0]])
    example = f"{quoted(sample[0])} is {_seconds(sample[0], bool(in_minutes)):g}"
    reading.note(f"Read column {quoted(name)} as durations in seconds: {example}.")
    return seconds[places]


def _behave_as_lengths(name: str, found: list[re.Match[str]]) -> bool:
    """Times of day stay under 24 hours, and mostly rise or else spread over the day."""
    hours = np.array([int(own[3]) for own in found])
    if any(own[1] or own[2] for own in found):
        return True
    if is_named(name, _MOMENT) or not any(own[5] or own[6] for own in found):
        return False
    steps = np.diff([_seconds(own[0], True) for own in found])
    unordered = 0.2 < np.mean(np.append(steps, 0) < 0) < 0.8
    return bool(unordered and (hours.max() > 24 or np.median(hours) < 2))


def _seconds(cell: str, in_minutes: bool) -> float:
    """`in_minutes` says how to read two parts alone, as in 6:39."""
    if found := _COLONS.fullmatch(cell):
        days, sign, first, second, third, fraction = found.groups("")
        length = 60 * int(first) + int(second)
        length = 60 * length + int(third or 0) if third or not in_minutes else length
        rest = length + float(fraction.replace(",", ".") or 0)
        return 86_400 * int(days or 0) + (-rest if sign else rest)
    if found := _LETTERS.fullmatch(cell) or re.fullmatch(r"()()(?:(\d{1,9})m|(\d{1,9})s)", cell):
        counts = (float((own or "0").replace(",", ".")) for own in found.groups())
        return sum(n * unit for n, unit in zip(counts, (86_400, 3600, 60, 1), strict=True))
    return np.nan
