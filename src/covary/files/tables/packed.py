"""A long column whose cells stay in the file's bytes, since a string for each would be slow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from covary.engine.dates import parts
from covary.files.tables.reading import Cells, Column

WIDEST = 64  # bytes of a cell that `Packed.array` can hold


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


def distinct(cells: Cells) -> tuple[list[str], Column]:
    """The different cells, and the place of each row's among them, so each is parsed once."""
    if not isinstance(cells, Packed):
        return parts.distinct(cells)
    changes = np.append(True, cells.array[1:] != cells.array[:-1])
    different, places = parts.distinct(cells.array[changes].tolist())
    return [cell.decode() for cell in different], places[np.cumsum(changes) - 1]
