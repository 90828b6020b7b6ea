"""Finding the header among titles, comments, details of the site, and rows of units."""

import re
from itertools import accumulate
from typing import NamedTuple

from covary.files.tables.cells import MISSING, is_number, is_value
from covary.files.tables.layout.top import COMMENT, Top
from covary.files.tables.reading import Reading, Row, counted, flag, quoted, said
from covary.files.tables.words import is_time_name

_UNIT = re.compile(
    r"|\(.*\)|\[.*\]|[-=_:+ ]+|%|[°º].?|deg(rees?)?[ _]?\w{0,9}|[mck]?[mgl][23²³]?|units?|[kmg]wh?"
    r"|[hk]?pa|mb|mbar|cfs|pp[mbt]|[a-zµμ°$€]{1,4}\^?[23²³]?/[a-z]{1,3}\^?[23²³]?|.{1,6} [a-z]+-\d"
    r"|s|sec|min|h|hours|days|ft|in|kts?|knots|mph|nmi|volts|percent|meters|metres|celsius|utc|usd"
    r"|eur|[$€£]|[ymd]{2,4}\W?(mm|dd)(\W?[dy]{2,4})?( hh.*)?|hh:mm(:ss)?|\d{1,3}[sdn]|<\w+>"
    r"|yr|mo|dy|hr|mn",
    re.IGNORECASE,
)


class Header(NamedTuple):
    top: Top
    place: int | None  # among the rows
    names: Row
    start: int  # the place of the first row of data


def find_header(rows: list[Row], lines: list[int], reading: Reading) -> Header:
    if reading.header == 0:
        return Header(top := Top(rows), None, ("",) * top.width, 0)
    if reading.header is None:
        top = Top(rows)
        place, start = _guess(top, lines, reading)
    elif reading.header in lines:
        place = lines.index(reading.header)
        top, start = Top(rows, place + 1), place + 1
    else:
        raise reading.error("blank or past the end, so it is not the header.", reading.header)
    if skipped := start if place is None else place:
        title = said(top.rows[0])
        reading.note(f"Skipped {counted(skipped, reading.unit)} above the table, from {title}.")
    if place is None:
        return Header(top, None, ("",) * top.width, start)
    while start < len(top.rows) - 1 and _is_units(top, top.rows[start], top.rows[place]):
        start += 1
    names = _names(top, place, start, lines, reading)
    if _has_a_name_to_spare(top, names, start) and reading.separator != " ":
        reading.note(f"Left out the header's last name, {quoted(names[-1])}, which has no cells.")
        names = names[:-1]
    return Header(top, place, names, start)


def _has_a_name_to_spare(top: Top, names: Row, start: int) -> bool:
    """Whether a header ends with a remark, and is not one in which a name was cut at its comma."""
    rows = top.rows[start:]
    if not top.dated or len(rows) < 10 or {len(row) + 1 for row in rows} != {len(names)}:
        return False
    return not any(_UNIT.fullmatch(n) or n.count("(") != n.count(")") for n in names)


def _guess(top: Top, lines: list[int], reading: Reading) -> tuple[int | None, int]:
    rows = top.rows
    if not top.valued:  # all text: the first row of full width
        header = next(i for i, row in enumerate(rows) if len(row) == top.width)
        return header, header + 1
    data = _first_data(top)
    numbers = tuple(map(str, range(top.width)))
    if top.width > 1 and rows[0] == ("", *numbers[:-1]):  # pandas, unnamed columns
        return 0, 1
    above = [i for i in range(data) if not top.is_title(rows[i])]
    names = [i for i in above if _is_names(top, rows[i])]
    names = names or [i for i in above if top.is_labelled(rows[i]) and _is_whole(top, rows[i])]
    if not names:
        # R leaves the column of row numbers out of the header, which may then look like a title.
        if data and len(rows[data - 1]) == 1 and top.width == 2 and rows[data][0] == "1":
            return data - 1, data
        whole = (i for i in above if len(rows[i]) == top.width and not top.is_comment(rows[i]))
        return None, min(whole, default=data)
    header = last = names[-1]
    if header - 1 in names and not _is_units(top, rows[header], rows[header - 1]):
        upper, lower = rows[header - 1], rows[header]
        adjacent = lines[header] == lines[header - 1] + 1 and not top.is_comment(upper)
        if adjacent and len(top.valued) == 1 and len(upper) == len(lower) > top.valued[0]:
            _check_not_stray(upper[top.valued[0]], lower[top.valued[0]], lines[header], reading)
        elif sum(map(bool, upper)) > sum(map(bool, lower)) == 1 and not is_time_name(lower[0]):
            return header - 1, header  # one word in an otherwise empty row of data
    header = _first_of_several(top, last, lines)
    while last + 1 < data and (top.is_labelled(rows[last + 1]) or top.is_comment(rows[last + 1])):
        last += 1
    return header, last + 1


def _first_data(top: Top) -> int:
    """Numbers above a full row of names are details of the site, unless they fit the table."""
    rows = top.rows
    data = next((i for i, row in enumerate(rows) if top.is_data(row)), 1)
    sure = next((i for i in range(data, len(rows)) if top.fits(rows[i])), data)
    for i in range(sure - 1, data, -1):
        words = top.tally(rows[i])[1]
        full = words >= max(0.8 * len(top.valued), 2) and len(rows[i]) >= top.width - 1
        if full or top.names_periods(rows[i]) or (words and is_time_name(rows[i][0])):
            return next(j for j in range(i + 1, sure + 1) if top.is_data(rows[j]))
    # Without a header, the table begins where its rows take their width.
    apart = all(
        3 * len(row) < top.width or (len(row) != top.width and not is_value(row[0]))
        for row in rows[data:sure]
    )
    return sure if apart and top.valued[0] == 0 else data


def _is_names(top: Top, row: Row) -> bool:
    values, words = top.tally(row)
    if top.is_comment(row):
        # A lone # names a column of row numbers, unless it is one comment among others.
        numbers = row[0] == "#" and sum(map(top.is_comment, top.rows)) == 1
        return top.width == len(row if numbers and len(row) <= top.width else _uncommented(row))
    if (is_time_name(row[0]) and len(row) >= top.width - 1) or top.names_periods(row):
        return True
    # Beside a word, a missing value marks a row of data; so does a text cell seen again below.
    marked = sum(cell in MISSING for cell in row if cell) >= words
    texts = [(i, c) for i, c in enumerate(row[:40]) if c and i not in top.valued]
    repeated = any(sum(r[i : i + 1] == (cell,) for r in top.rows) > 1 for i, cell in texts)
    first = row is top.rows[0]
    return words > values and (first or not (marked or (repeated and words == 1)))


def _is_whole(top: Top, row: Row) -> bool:
    """Whether a row gives each column of values a name of its own. The first may lack one."""
    row = _uncommented(row) if len(row) > top.width else row
    names = [row[i] for i in top.valued if i < len(row) and (i or row[i])]
    return len(row) >= top.width and all(names) and len(set(names)) == len(names)


def _is_units(top: Top, row: Row, names: Row) -> bool:
    """Whether a row below these names holds their units or formats."""
    values, words = top.tally(row)
    if top.width > 2 and row == tuple(f"({i})" for i in range(1, top.width + 1)):
        return True
    if is_time_name(row[0]) and not is_time_name(_uncommented(names)[0]):
        return False
    # Dashes alone are missing values, unless the first column, of dates or years, is empty.
    undated = not row[0] and (0 in top.dated or any(is_time_name(r[0]) for r in top.rows[:20]))
    known = [bool(_UNIT.fullmatch(cell)) for cell in _uncommented(row) if cell]
    most = all(known) or (words > 1 and 2 * sum(known) >= len(known)) or undated
    return not values and (words > 0 or undated) and most


def _first_of_several(top: Top, last: int, lines: list[int]) -> int:
    """The row at which a header begins, if `last` is its lowest row of words."""
    rows, block = top.rows, [last]
    for i in range(last - 1, max(last - 6, -1), -1):
        wide = top.width in (len(rows[i]), len(_uncommented(rows[i])))
        wide = wide or (i == last - 1 and _is_units(top, rows[last], rows[i]))
        if not wide or lines[i + 1] > lines[i] + 1 or top.is_title(rows[i]):
            break
        block.append(i)
    named = [i for i in block if i == block[-1] or not _is_units(top, rows[i], rows[i - 1])]
    for i in sorted(named, key=lambda i: not (0 in top.dated and is_time_name(rows[i][0]))):
        if _is_whole(top, rows[i]) and _is_names(top, rows[i]):
            return i
    # Names that repeat are told apart by the rows above, as Close and High are by their tickers.
    joined = (i for i in named if _is_whole(top, _joined([rows[j] for j in named[::-1] if j >= i])))
    return next(joined, named[0])


def _joined(rows: list[Row]) -> Row:
    """One name from several rows. A name over merged cells goes on to the right."""
    rows = [row for row in rows if any(row[1:])] or rows
    spread = [tuple(accumulate(row, _own_or_left)) for row in rows[:-1]]
    columns = zip(*spread, rows[-1], strict=False)
    return tuple(" ".join(dict.fromkeys(filter(None, parts))) for parts in columns)


def _own_or_left(left: str, own: str) -> str:
    return own or left


def _names(top: Top, place: int, start: int, lines: list[int], reading: Reading) -> Row:
    """Those of the header's rows, from `place` up to the data."""
    names, *others = top.rows[place:start]
    if _has_comment_mark(top, place, reading):
        names = _uncommented(names)
    details = [row for row in others if not _is_units(top, row, names)]
    if details and not _is_whole(top, names):
        names = _joined([names, *details])
        reading.note(f"Joined the names on {reading.unit}s {lines[place]} to {lines[start - 1]}.")
        others = [row for row in others if row not in details]
    for row in others:
        kind, line = "details" if row in details else "units", lines[top.rows.index(row, place)]
        reading.note(f"Skipped the {kind} on {reading.unit} {line}, {said(row)}.")
    # A lower row may name the dates, as in a saved frame with several levels of names.
    lower = [row[0] for row in details if is_time_name(row[0])]
    if lower and not is_time_name(top.rows[place][0]):
        names = (lower[0], *names[1:])
    return names


def _has_comment_mark(top: Top, place: int, reading: Reading) -> bool:
    """Whether a mark before the first name is no part of it, as it is of "# of calls"."""
    row = top.rows[place]
    if not top.is_comment(row) or row[0] in (reading.columns or ()):
        return False
    if COMMENT.fullmatch(row[0]):
        return len(row) > top.width
    near = any(map(top.is_comment, top.rows[max(place - 1, 0) : place] + top.rows[place + 1 :][:1]))
    return near or is_time_name(row[0]) or bool(re.match("# (?!of )", row[0]))


def _uncommented(row: Row) -> Row:
    if not (mark := COMMENT.match(row[0])):
        return row
    first = row[0][mark.end() :]
    return (first, *row[1:]) if first or len(row) == 1 else row[1:]


def _check_not_stray(upper: str, lower: str, line: int, reading: Reading) -> None:
    """Two words above a lone series are a title and a name, or a name and a bad value."""
    if upper.isidentifier() or any(map(is_number, lower.lstrip("<>~").split())):
        raise reading.error(
            f"{quoted(lower)} is either a stray word in column {quoted(upper)} or the header. "
            f"Correct it, or give {flag('header', line)}.",
            line,
        )
