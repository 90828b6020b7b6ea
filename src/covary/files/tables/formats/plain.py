"""The quick way through a long file whose rows are all alike."""

import copy
from itertools import pairwise

import numpy as np

from covary.errors import DataError
from covary.files.tables.formats.delimited import split
from covary.files.tables.layout.columns import Located, locate, named_columns
from covary.files.tables.packed import WIDEST, Packed
from covary.files.tables.reading import Cells, Column, Reading

FEWEST_LINES = 5_000
_AT_EACH_END = 1_000  # lines
_SPACE, _QUOTE, _NEWLINE = b' "\n'


def plain_columns(text: str, reading: Reading) -> tuple[dict[str, Cells], Column] | None:
    """What `arrange` would give. None if the file is short, or anything in it is irregular.

    The two ends of the file are laid out as any file is, and NumPy cuts up the lines between.
    """
    content = text.encode(errors="replace") + b"\n" + bytes(WIDEST)
    breaks = np.append(-1, np.flatnonzero(np.frombuffer(content, np.uint8) == _NEWLINE))
    if len(breaks) <= FEWEST_LINES or "\r" in text:
        return None
    trial, hidden = copy.deepcopy(reading), len(breaks) - 1 - 2 * _AT_EACH_END
    ends = content[: breaks[_AT_EACH_END]] + content[breaks[-1 - _AT_EACH_END] : breaks[-1]]
    try:
        rows, lines = split(ends.decode(), trial)
        found = locate(rows, lines + hidden * (lines > _AT_EACH_END), trial)
    except DataError:
        return None
    first, last = found.lines[[0, -1]]
    unbroken = first - found.top_line <= 1 and last - first + 1 == len(found.rows) + hidden
    if not unbroken or len(rows) != lines[-1] or not first <= _AT_EACH_END // 2:
        return None
    cells = _cut(content, breaks[first - 1 : last + 1], found, str(trial.separator))
    if cells is None:
        return None
    vars(reading).update(vars(trial))
    return named_columns(found.names, cells, reading), np.arange(first, last + 1)


def _cut(content: bytes, breaks: Column, found: Located, separator: str) -> list[Cells] | None:
    """The columns of the lines between `breaks`, unless only `csv` could tell them."""
    low, high, width = int(breaks[0]) + 1, int(breaks[-1]), len(found.rows[0])
    letters = np.frombuffer(content, np.uint8)
    if separator == " " or not separator.isascii():
        return None
    marks = low + np.flatnonzero(letters[low:high] == ord(separator))
    if len(marks) != (len(breaks) - 1) * (width - 1):
        return None
    edges = [breaks[:-1], *marks.reshape(len(breaks) - 1, width - 1).T, breaks[1:]]
    if (edges[1] <= edges[0]).any() or (edges[-1] <= edges[-2]).any():
        return None
    columns, quotes = [], content.count(b'"', low, high) if b'"' in content else 0
    for before, after in pairwise(edges):
        starts, ends = before + 1, after.copy()
        if quotes:
            wrapped = (
                (letters[starts] == _QUOTE) & (letters[ends - 1] == _QUOTE) & (ends > starts + 1)
            )
            starts, ends, quotes = starts + wrapped, ends - wrapped, quotes - 2 * wrapped.sum()
        columns.append(Packed(content, *_trimmed(letters, starts, ends)))
    if quotes or not _are_all_data(columns, found):
        return None
    ascii_only = content.isascii()
    return [own if _is_simple(own, ascii_only) else list(map(str.strip, own)) for own in columns]


def _trimmed(letters: Column, starts: Column, ends: Column) -> tuple[Column, Column]:
    for edge, inside, step in ((starts, 0, 1), (ends, -1, -1)):
        rows = np.flatnonzero(letters[edge + inside] == _SPACE)
        while (rows := rows[starts[rows] < ends[rows]]).size:
            edge[rows] += step
            rows = rows[letters[edge[rows] + inside] == _SPACE]
    return starts, ends


def _are_all_data(columns: list[Packed], found: Located) -> bool:
    """Whether no line is blank, a comment or the header again."""
    first = columns[0]
    letters = np.frombuffer(first.content, np.uint8)
    if np.logical_and.reduce([own.starts == own.ends for own in columns]).any():
        return False
    doubtful = np.zeros(256, bool)
    doubtful[list(b"#%/!\t\xc2\xe2")] = True
    if doubtful[letters[first.starts]].any():
        return False
    name, column = max(
        zip(found.names or [""], columns, strict=False), key=lambda pair: len(pair[0])
    )
    same = np.flatnonzero(column.ends - column.starts == len(own := name.encode()))
    same = same[letters[column.starts[same]] == own[0]] if own else same[:0]
    return not any(column[row] == name for row in same)


def _is_simple(cells: Packed, ascii_only: bool) -> bool:
    """Whether the cells are short, and have nothing at their ends that `strip` would take off."""
    lengths, letters = cells.ends - cells.starts, np.frombuffer(cells.content, np.uint8)
    if lengths.max() > WIDEST:
        return False
    outer = letters[cells.starts], letters[cells.ends - 1]
    odd = [(own < _SPACE) if ascii_only else (own < _SPACE) | (own > 127) for own in outer]
    return not ((odd[0] | odd[1]) & (lengths > 0)).any()
