"""The rows of observations, without the totals, legends and comments around and among them."""

import re
from itertools import compress

import numpy as np

from covary.files.tables.cells import is_value, is_word
from covary.files.tables.layout.conventions import LONE_CODE
from covary.files.tables.layout.header import Header
from covary.files.tables.layout.top import Top
from covary.files.tables.reading import Column, Reading, Row, counted, flag, said

LONGEST_FOOTER = 200  # rows
_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?(?: \w+)?|sum|summe|gesamt|(mean|average|avg|median|count|variance"
    r"|m(?:in|ax)(?:imum)?|sd|st(?:an)?d?(?:ard)?\.? ?dev(?:iation)?|std))[.:]?",
    re.IGNORECASE,
)


def body_of(
    rows: list[Row], lines: Column, header: Header, reading: Reading
) -> tuple[list[Row], Column]:
    """They, and their lines."""
    end = _end(rows, lines, header.start, header.top, reading)
    body, lines = rows[header.start : end], lines[header.start : end]
    above = set() if header.place is None else set(rows[header.place : header.start])
    firsts = {row[0] for row in body}
    # A # that begins a row of full width is a label's, unless the column holds values.
    marked = {cell for cell in firsts if cell[:1] in "#%/!" and header.top.is_comment((cell,))}
    if marked or any(row[0] in firsts for row in above):
        full = header.top.width * (0 not in header.top.valued or header.top.width == 1)
        asides = np.array(
            [
                (row in above and any(header.top.valued))
                or (row[0] in marked and _is_aside(row, full, header.top))
                for row in body
            ]
        )
        if asides.any():
            first, count = int(asides.argmax()), counted(int(asides.sum()), reading.unit)
            reading.note(
                f"Skipped {count} of comments or repeated headers, from {said(body[first])} on "
                f"{reading.unit} {lines[first]}."
            )
            body, lines = list(compress(body, ~asides)), lines[~asides]
    if not body:
        raise reading.error("it is empty: there are no rows of values below the header.")
    return body, lines


def _is_aside(row: Row, full: int, top: Top) -> bool:
    return top.is_comment(row) and (len(row) != full or row[0].startswith("# "))


def _end(rows: list[Row], lines: Column, start: int, top: Top, reading: Reading) -> int:
    """Where the observations stop, and totals and footnotes begin."""
    end, lowest, notes = len(rows), max(start + 1, len(rows) - LONGEST_FOOTER), []
    apart = next((i for i in range(end - 1, lowest - 1, -1) if top.fits(_stripped(rows[i]))), None)
    gaps = [i for i in range(lowest if apart is None else apart + 1, end) if _follows_gap(i, lines)]
    while end > lowest:
        row = _stripped(rows[end - 1])
        if _is_summary(row, rows[start : end - 1], top):
            reading.note(
                f"Left out the row of totals on {reading.unit} {lines[end - 1]}, {said(row)}."
            )
        elif _is_remark(row, top, set_apart=bool(gaps) and end > gaps[0]):
            notes.append(end - 1)
        else:
            break
        end -= 1
    if notes:
        what = f"{len(notes)} {reading.unit}s of footnotes from" if notes[1:] else "the footnote on"
        reading.note(f"Left out {what} {reading.unit} {lines[notes[-1]]}, {said(rows[notes[-1]])}.")
    return end


def _stripped(row: Row) -> Row:
    return tuple(map(str.strip, row))


def _follows_gap(place: int, lines: Column) -> bool:
    return bool(lines[place] > lines[place - 1] + 1)


def _is_remark(row: Row, top: Top, *, set_apart: bool) -> bool:
    """Whether a row at the end is prose. One that could be faulty data is kept, and so refused."""
    if row[0] == "```" or (top.is_title(row) and (len(row) == 1 or 0 in top.valued)):
        return True
    if not any(top.valued):
        return False
    if top.width > 3 and len(row) == 1 and LONE_CODE.fullmatch(row[0]):
        return True
    values, words = top.tally(row)
    misshapen = len(row) != top.width
    if top.is_comment(row) or not any(map(is_value, row)):
        return misshapen or bool(words and (set_apart or 0 in top.valued))
    if 0 in top.valued and is_word(row[0]) and not row[0][0].isdigit():
        return misshapen or set_apart or values < words
    undated = not any(is_value(row[i]) for i in top.dated if i < len(row))
    return set_apart and undated and values < words


def _is_summary(row: Row, above: list[Row], top: Top) -> bool:
    for i, cell in enumerate(row):
        # In a column of text, "average" may be a category like any other.
        if (match := _SUMMARY.fullmatch(cell)) and (not match[1] or i == 0 or i in top.valued):
            unique = not any(other[i].strip() == cell for other in above if i < len(other))
            return any(map(is_value, row)) and (unique or i in top.valued)
    return False


def without_margin(names: Row, body: list[Row], width: int, reading: Reading) -> Row:
    """Take off remarks that stand beside the header and a few rows, past an empty column."""
    if not any(names[width + 1 :]) or names[width]:
        return names
    wide = [i for i, row in enumerate(body) if "".join(row[width:]).strip()]
    if any(body[i][width].strip() or any(map(is_value, body[i][width:])) for i in wide):
        return names
    reading.note(f"Left out the remarks beside the table, from {said(names[width + 1 :])}.")
    for i in wide:
        body[i] = body[i][:width]
    return names[:width]


def even_out(
    body: list[Row], lines: Column, names: Row, header_line: int | None, reading: Reading
) -> None:
    """Give every row the header's width, where that only adds or removes empty cells."""
    width, remarks = len(names), []
    needed = max((i + 1 for i, name in enumerate(names) if name), default=width)
    for i in np.flatnonzero(np.fromiter(map(len, body), int) != width):
        row = body[i]
        extra = "".join(row[width:]).strip()
        if reading.separator == " " and extra.isalpha() and all(map(_is_no_label, row[:width])):
            remarks.append((lines[i], row[width:]))  # such as "Provisional"
        elif len(row) < needed or extra:
            raise reading.error(_unevenness(len(row), width, header_line, reading), lines[i])
        body[i] = (row + ("",) * width)[:width]
    if remarks:
        (line, words), count = remarks[0], counted(len(remarks), "row")
        reading.note(f"Left out a remark at the end of {count}, from {said(words)} on line {line}.")


def _is_no_label(cell: str) -> bool:
    return not is_word(cell)


def _unevenness(found: int, width: int, header_line: int | None, reading: Reading) -> str:
    against = f"the header on {reading.unit} {header_line} has" if header_line else None
    advice = "Check the row, or give --separator or --header (separator=, header=)."
    if reading.separator == "," and found > width:
        advice = "Put numbers that hold commas in quotes, or give --header (header=)."
    elif reading.separator == "," and width == 2:
        advice = f"If the file is one column, give {flag('decimal', ',')}."
    return f"{counted(found, 'cell')}, where {against or 'other rows have'} {width}. {advice}"
