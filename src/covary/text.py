"""Paragraphs, numbers and tables in plain text."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

_WIDTH = 100
_FRACTIONS = {2: "twice", 1 / 2: "half", 1 / 3: "a third", 1 / 4: "a quarter", 1 / 10: "a tenth"}
_UNITS = {"year": 365.25 * 86400, "day": 86400, "hour": 3600, "minute": 60}  # in seconds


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
    return "\n".join("  ".join(row).rstrip() for row in cells)


def duration(steps: float, step: float | None) -> str:
    """So many steps, as a time if a step lasts so many seconds."""
    steps = float(steps)
    length, name = steps, "step"
    if step:
        name, unit = next((u for u in _UNITS.items() if steps * step >= 0.99 * u[1]), ("second", 1))
        length = steps * step / unit
    shown = f"{length:,.0f}" if length >= 100 else f"{length:.2g}".replace("1e+02", "100")
    return f"{shown} {name}{'s' * (shown != '1')}"


def proportion(ratio: float) -> str:
    """A positive ratio in the words that go before "as much"."""
    for size, words in _FRACTIONS.items():
        if abs(ratio / size - 1) < 0.04:
            return words
    return f"{ratio:,.0f} times" if ratio >= 10 else f"{ratio:.{2 + (0.9 < ratio < 1.1)}g} times"
