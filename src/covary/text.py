"""Paragraphs, numbers and tables in plain text."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

_WIDTH = 100


def paragraph(sentences: Iterable[str], indent: str = "") -> str:
    """Sentences, wrapped."""
    text = " ".join(sentences)
    indents: Any = {"initial_indent": indent, "subsequent_indent": indent}
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False, **indents)


def number(value: Any, spread: float | None = None, digits: int = 5) -> str:
    """So many digits, or as many more as show a `spread` that is small beside the value."""
    value = float(value) + 0.0
    ratio = abs(value) / spread if spread else 0
    if 10**digits <= abs(value) < 1e9 and ratio < 100:
        return f"{value:.0f}"
    return f"{value:.{int(math.log10(ratio)) + 3 if 100 <= ratio < 1e15 else digits}g}"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Columns of text: the first to the left, and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    cells = ([r[0].ljust(widths[0]), *map(str.rjust, r[1:], widths[1:])] for r in (header, *rows))
    return "\n".join(map("  ".join, cells))
