"""What is written around a number: the brackets of accounts, flags of quality, and units."""

import re

from covary.files.tables.cells import FLAGGED, MISSING, NO_NUMBER, OWED, is_number, sample_of
from covary.files.tables.reading import Cells, listed, quoted

_WITH_UNIT = re.compile(
    r"([-+−]?)([$€£¥]\s?)?([-+−]?[\d.,' \xa0]{0,40}\d)(\s?[%€°]\w?|\s[^\d\s]{1,6})?"
)


def bare_numbers(cells: Cells) -> tuple[Cells, list[str]] | None:
    """The cells without their marks, and what was done. None if they hold no marked numbers."""
    sample = sample_of(cells)
    marked = (NO_NUMBER, OWED, FLAGGED, _WITH_UNIT)
    if 2 * sum(is_number(c) or any(p.fullmatch(c) for p in marked) for c in sample) < len(sample):
        return None
    if set(sample) == {"M"}:  # a label, with no number to say otherwise
        return None
    done = []
    for step in (_without_blanks, _with_minus_signs, _without_flags, _without_unit):
        cells, note = step(cells)
        done += [note] * bool(note)
    return (cells, done) if done else None


def _without_blanks(cells: Cells) -> tuple[Cells, str]:
    blanks = set(filter(NO_NUMBER.fullmatch, set(cells)))
    if not blanks:
        return cells, ""
    return [
        "" if cell in blanks else cell for cell in cells
    ], f"read {listed(sorted(blanks))} as missing"


def _with_minus_signs(cells: Cells) -> tuple[Cells, str]:
    """Beside a true minus sign, brackets mean something else, such as an estimate."""
    owed = {cell: found for cell in dict.fromkeys(cells) if (found := OWED.fullmatch(cell))}
    if not owed or any(re.match(r"[-−][$€£¥]?[\d.]", cell) for cell in cells):
        return cells, ""
    signed = {cell: "-" + "".join(own.groups("")).strip() for cell, own in owed.items()}
    cell = next(iter(signed))
    return [signed.get(own, own) for own in cells], f"read {quoted(cell)} as {signed[cell]}"


def _without_flags(cells: Cells) -> tuple[Cells, str]:
    flagged = {cell: found for cell in dict.fromkeys(cells) if (found := FLAGGED.fullmatch(cell))}
    flags = {own[2].strip() for own in flagged.values()}
    # With no bare number beside them, 5 s and 3 d have units.
    if not flags or (flags & {"s", "d", "sec"} and not any(map(is_number, sample_of(cells)))):
        return cells, ""
    bare = [flagged[cell][1] if cell in flagged else cell for cell in cells]
    return bare, f"kept the numbers that are flagged {listed(sorted(flags))}, without the flag"


def _without_unit(cells: Cells) -> tuple[Cells, str]:
    """If every cell is a number with one and the same unit."""
    numbers, units = [], set()
    for cell in cells:
        if cell not in MISSING:
            if not ((match := _WITH_UNIT.fullmatch(cell)) and is_number(match[1] + match[3])):
                return cells, ""
            cell = match[1] + match[3]
            units.add(f"{match[2] or ''}{match[4] or ''}".strip())
        numbers.append(cell)
    if len(units) != 1 or units == {""}:
        return cells, ""
    return numbers, f"read each number without its unit, {quoted(units.pop())}"
