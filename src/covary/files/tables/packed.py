"""A long column whose cells stay in the file's bytes, since a string for each would be slow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from covary.engine.dates import parts
from covary.files.tables.reading import Cells, Column

WIDEST = 64  # bytes of a cell that `Packed.array` can hold
_EXACT_DIGITS = 15
_POWERS = np.array([float(10**places) for places in range(_EXACT_DIGITS + 1)])


@dataclass(frozen=True, eq=False)
class Packed(Sequence[str]):
    """It serves wherever a list of cells does, and the busiest steps use its `array` instead."""

    content: bytes  # in UTF-8, with `WIDEST` bytes to spare at the end
    starts: Column
    ends: Column

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice):
            return list(Packed(self.content, self.starts[rows], self.ends[rows]))
        return self.content[self.starts[rows] : self.ends[rows]].decode()

    def __iter__(self) -> Iterator[str]:
        places = map(slice, self.starts.tolist(), self.ends.tolist())
        return map(bytes.decode, map(self.content.__getitem__, places))

    @cached_property
    def array(self) -> Column:
        """The cells as NumPy's bytes, of one width."""
        lengths = self.ends - self.starts
        width = max(int(lengths.max()), 1)
        windows = np.ndarray(len(self.content) - width + 1, f"S{width}", self.content, strides=1)
        cells = windows[self.starts]
        if (shortest := int(lengths.min())) < width:
            letters = cells.view(np.uint8).reshape(-1, width)
            for i in range(shortest, width):
                letters[:, i] *= lengths > i
        return cells

    def numbers(self, given: Column, mark: str) -> Column | None:
        """Those of the rows `given`, and NaN in the rest. None unless all are plainly written."""
        texts = self.array if given.all() else self.array[given]
        content = texts.tobytes()
        if content.translate(None, b"0123456789+-eE\0" + mark.encode()):
            return None
        values = np.full(len(self), np.nan)
        if (short := _short_decimals(texts, mark)) is not None:
            values[given] = short
            return values
        try:
            with np.errstate(over="ignore"):
                values[given] = np.frombuffer(content.replace(b",", b"."), texts.dtype)
        except ValueError:
            return None
        return values

    def cut(self, places: Column) -> tuple["Packed", "Packed"]:
        """Each cell's bytes before its place, and the rest."""
        at = self.starts + places
        return Packed(self.content, self.starts, at), Packed(self.content, at, self.ends)


def _short_decimals(texts: Column, mark: str) -> Column | None:
    """Up to 15 digits and their power of ten are both exact, so one division rounds rightly."""
    if texts.itemsize > _EXACT_DIGITS:
        return None
    letters = np.ascontiguousarray(texts.view(np.uint8).reshape(-1, texts.itemsize).T)
    digits, is_mark, negative = letters - ord("0"), letters == ord(mark), letters[0] == ord("-")
    is_digit = digits < 10
    known = is_digit | is_mark | (letters == 0)
    known[0] |= negative
    if not (known.all() and is_digit.any(0).all()) or (is_mark.sum(0, np.uint8) > 1).any():
        return None
    whole, places, past = np.zeros(len(texts)), np.zeros(len(texts), np.uint8), is_mark[0].copy()
    for digit, counts, marked in zip(digits, is_digit, is_mark, strict=True):
        whole *= 1 + 9 * counts.view(np.uint8)
        whole += digit * counts
        past |= marked
        places += past & counts
    whole /= _POWERS[places]
    return np.negative(whole, where=negative, out=whole)


def distinct(cells: Cells) -> tuple[list[str], Column]:
    """The different cells, and the place of each row's among them, so each is parsed once."""
    if not isinstance(cells, Packed):
        return parts.distinct(cells)
    changes = np.append(True, cells.array[1:] != cells.array[:-1])
    different, places = parts.distinct(cells.array[changes].tolist())
    return [cell.decode() for cell in different], places[np.cumsum(changes) - 1]
