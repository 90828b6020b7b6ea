"""Cutting text into rows of cells, and finding the separator that does so."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from statistics import mode

import numpy as np

from covary.files.tables.cells import MISSING, NO_NUMBER, is_value, number
from covary.files.tables.formats.aligned import fill_blanks
from covary.files.tables.reading import MAX_COLUMNS, Column, Reading, Row, flag, quoted
from covary.files.tables.stamps import is_date

_SEPARATORS = "\t;|, "
_ONE_COLUMN = "\x1f"  # a separator that no table holds
_REMARK = re.compile("# (?!of )")
_SAMPLE_LINES, _SAMPLE_CELLS = 300, 40


def split(text: str, reading: Reading) -> tuple[list[Row], Column]:
    """Every row, blank or not, and the line on which each starts."""
    if declared := re.match(r'"?sep=([^"\r\n])"?(?=[\r\n])', text):  # as Excel writes it
        text = text[declared.end() :]
        reading.separator = reading.separator or declared[1]
    separator = reading.separator = reading.separator or _separator(text, reading)
    # The added blank line is a row of its own unless a quotation mark is left open.
    text = text.removesuffix("\r") + "\n\n"
    rows: list[Row] = []
    try:
        rows.extend(map(tuple, _reader(io.StringIO(text, newline=""), separator)))
    except csv.Error:
        raise reading.error(
            f"a cell of over {csv.field_size_limit():,} characters. Look for a quotation mark "
            "that is not closed, or give --separator (in Python, separator=).",
            _starts(rows)[-1],
        ) from None
    reading.check_width(max(map(len, rows)))
    if len(rows) == sum(map(text.count, "\r\n")):
        if separator == " ":
            fill_blanks(rows, text, reading)
        return rows, np.arange(1, len(rows) + 1)
    starts = _starts(rows)
    if rows[-1]:
        raise reading.error("a quotation mark is opened and never closed.", starts[-2])
    first = next(line for line, after in pairwise(starts) if after > line + 1)
    reading.note(f"A quoted cell on line {first} runs over several lines.")
    return rows, np.array(starts[:-1])


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _starts(rows: list[Row]) -> list[int]:
    """The line of each row, and the one after the last."""
    starts = [1]
    for row in rows:
        starts.append(starts[-1] + 1 + sum(map("".join(row).count, "\r\n")))
    return starts


def _separator(text: str, reading: Reading) -> str:
    stream: Iterator[str] = io.StringIO(text[: 1 << 22], newline=None)
    stream = islice(stream, max((reading.header or 1) - 1, 0), None)
    filled = (line.rstrip("\n") for line in stream if line.strip() and not _REMARK.match(line))
    lines = list(islice(filled, _SAMPLE_LINES))
    longest = max(lines, key=len, default="")
    if len(longest) > MAX_COLUMNS:
        reading.check_width(max(map(re.sub(r'"[^"]*"', "", longest).count, "\t;|")) + 1)
        lines = lines[: max((1 << 19) // len(longest), 5)]
    scores = {mark: score for mark in _SEPARATORS if (score := _score(_cut(lines, mark), mark))}
    best = max(scores, key=scores.__getitem__, default=_ONE_COLUMN)
    cut_short = reading.header is None and len(lines) == _SAMPLE_LINES
    if best == _ONE_COLUMN and cut_short and not any(map(is_value, lines)):
        _refuse_a_lower_table(text, reading)
    if best not in "\t;|":
        return _whole_or_cut(lines, best, reading)
    return best


def _refuse_a_lower_table(text: str, reading: Reading) -> None:
    """If the text ends in rows of values, although its first lines are prose."""
    last = [line for line in text[-(1 << 16) :].splitlines() if line.strip()][-5:]
    scores = (_score(_cut(last, mark), mark) for mark in _SEPARATORS)
    if any(score and score[2] >= 0.5 for score in scores):
        raise reading.error(
            "the table begins too far down to be found. Give the header's line with --header "
            "(in Python, header=)."
        )


def _cut(lines: list[str], separator: str) -> list[list[str]]:
    try:
        return [[cell.strip() for cell in row] for row in _reader(lines, separator)]
    except csv.Error:
        return []


def _score(rows: list[list[str]], separator: str) -> tuple[bool, bool, float, float] | None:
    """Whether the cells are all values, whether a header fits, and the shares of values and of
    rows of one width. None if the separator does not cut most rows."""
    valued = [i for i, row in enumerate(rows) if any(map(is_value, row[:_SAMPLE_CELLS]))]
    body = [rows[i] for i in valued] or rows
    if not body or (width := mode(map(len, reversed(body[-100:])))) < 2:
        return None
    even = [row for row in body if len(row) == width]
    cells = [cell for row in even[-30:] for cell in row[:_SAMPLE_CELLS]]
    blank = sum(cell in MISSING or bool(NO_NUMBER.fullmatch(cell)) for cell in cells)
    share = (blank + sum(map(is_value, cells))) / len(cells)
    first = rows.index(even[0])
    spare = separator != " " and width > 2  # a header may end with a remark
    named = bool(valued) and first > 0 and len(rows[first - 1]) in (width, width + spare)
    # Spaces also stand between words, and between a number and its unit.
    if separator == " " and not (valued and (named or share == 1 or first == 0 or width > 2)):
        return None
    return share == 1, named, share, len(even) / len(rows)


def _whole_or_cut(lines: list[str], best: str, reading: Reading) -> str:
    """Lines such as 1,5 or 1 234 may be one number or two. The line above them tells."""
    whole = [row[0] if row else "" for row in _cut(lines, _ONE_COLUMN)]
    first = next((i for i, cell in enumerate(whole) if is_value(cell)), len(whole))
    body = [cell for cell in whole[first:] if cell not in MISSING]
    if len(whole) != len(lines) or sum(map(is_value, body)) <= 0.8 * len(body):
        return best
    mark = "," if best == _ONE_COLUMN else best
    rows = _cut(lines[first:], mark)
    widths = set(map(len, rows))
    named = first and any(len(row) in widths - {1} for row in _cut([lines[first - 1]], mark))
    if widths <= {1} or reading.decimal == mark:
        return _ONE_COLUMN
    if named and (mark == "," or not is_date(body[0])):
        return mark
    if len(widths) > 1 or is_date(body[0]):
        return _ONE_COLUMN
    several = flag("separator", mark.replace(" ", "space"))
    if first and not _counts_up([row[0] for row in rows]):
        reading.note(f"Read {quoted(body[0])} as one number. For columns, give {several}.")
        return _ONE_COLUMN
    if reading.decimal == "." and mark == ",":
        return mark
    one = flag("decimal", ",") if mark == "," else flag("separator", ";")
    raise reading.error(
        f"{quoted(body[0])} may be one number or several columns. "
        f"Give {one} for one number, or {several} for columns."
    )


def _counts_up(cells: list[str]) -> bool:
    """Whether cells are years or row numbers, which suggests a title above two unnamed columns."""
    values = np.array(list(map(number, cells)), float)
    return len(cells) > 2 and bool((values[1:] == values[:-1] + 1).all())
