"""Reading one column of dates."""

import re
from contextlib import suppress

import numpy as np

from covary.engine.dates import parts
from covary.files.tables.cells import MISSING, absent, sample_of
from covary.files.tables.packed import Packed, distinct
from covary.files.tables.reading import Cells, Column, Reading, quoted
from covary.files.tables.stamps import DAY, day_and_clock, day_before_clock, is_date
from covary.files.tables.times import counts
from covary.files.tables.times.days import ORDERS, dates_of, orders_of, settle
from covary.files.tables.times.zones import Clocks, on_one_clock
from covary.files.tables.words import DATE, TIME, is_named, plain

_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_ISO_SHAPE = re.compile(rb"0000-00(-00([T ]00:00(:00(\.0{1,6})?)?)?)?")
_UTC = b"Z", b"+00:00"
_DIGITS = re.compile(r"\d{8}|\d{6}|\d{8}[T :_-]?\d\d(\d\d){1,2}Z?", re.ASCII)
_YEAR_FIRST = re.compile(
    r"(1[89]|20)\d\d(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])(T?([01]\d|2[0-4])([0-5]\d){0,2})?)?"
)
_UNNAMED = rf"x\d|unnamed \d+|data|dt|(.* )?({TIME})( .*)?"


def is_written_as_dates(name: str, cells: Cells, reading: Reading) -> bool:
    """Whether most cells look like dates. Digits alone do only under a name that suggests it."""
    sample = sample_of(cells, 60)
    if 2 * sum(map(is_date, sample)) > len(sample):
        # "gen 10" and "set 12" are labels, unless the word changes as a month does.
        words = {re.sub(r"\W?\d\d$", "", cell.lower()) for cell in sample}
        return len(words) > 1 or not min(words).isalpha() or is_named(name, DATE)
    if not sample or reading.dates in ("none", "unix", "serial"):
        return False
    named = is_named(name, DATE) and plain(name) != "data"
    if all(map(_YEAR_FIRST.fullmatch, sample)):
        return named or (is_named(name, _UNNAMED) and len(set(sample)) > 2)
    return named and 2 * sum(is_date(c) or bool(_DIGITS.fullmatch(c)) for c in sample) > len(sample)


def read_dates(
    name: str, cells: Cells, lines: Column, reading: Reading, *, timed: bool = False
) -> Column | None:
    """A column's dates, with NaT for missing ones, or None if it holds something else.

    They are `timed` if another column has the time of day.
    """
    if counts.has_serial_days(name, cells, reading):
        cells = counts.with_serial_days(name, cells, reading)
    if is_written_as_dates(name, cells, reading):
        dates = _iso(name, cells, reading)
        if (
            dates := _written(name, cells, lines, timed, reading) if dates is None else dates
        ) is not None:
            return dates
    if unit := counts.unix_unit(name, cells, reading):
        dates = counts.unix_times(name, cells, unit, reading)
        if (bad := np.flatnonzero(np.isnat(dates) & ~absent(cells))).size:
            raise _fault(name, cells[bad[0]], lines[bad[0]], "", reading)
        return dates
    return None


def _iso(name: str, cells: Cells, reading: Reading) -> Column | None:
    """The common case, at NumPy's speed. It would also take 1871 or "now", so shapes go first."""
    zone = b""
    texts: Cells | Column
    if isinstance(cells, Packed):
        zone = next((end for end in _UTC if np.strings.endswith(cells.array, end).all()), b"")
        texts = (cells.cut(cells.ends - cells.starts - len(zone))[0] if zone else cells).array
        zeros = texts.tobytes().translate(_ZEROS)
        alike = zeros == zeros[: texts.itemsize] * len(texts)
        shapes = set(np.frombuffer(zeros, texts.dtype)[: 1 if alike else None].tolist())
    else:
        texts, shapes = cells, set("\0".join(cells).encode().translate(_ZEROS).split(b"\0"))
    if all(map(_ISO_SHAPE.fullmatch, shapes)):
        with suppress(ValueError):
            dates = np.array(texts, "M8[us]" if any(b"." in shape for shape in shapes) else "M8[s]")
            whole = dates.astype("M8[s]")
            reading.offsets |= {name: 0} if zone else {}
            return whole if (whole == dates).all() else dates
    return None


def _written(
    name: str, cells: Cells, lines: Column, timed: bool, reading: Reading
) -> Column | None:
    """None if most cells only look like dates."""
    days, places, clocks = _cut_at_colons(cells) or _cut_one_by_one(cells)
    seconds, given = clocks.seconds[clocks.places], ~absent(cells)
    tried = {order: dates_of(days, order) for order in orders_of(days, reading)}
    readings = {order: parts.later(dates[places], seconds) for order, (dates, _) in tried.items()}
    faults = {order: np.flatnonzero(np.isnat(d) & given) for order, d in readings.items()}
    order = min(faults, key=lambda order: faults[order].size)
    if (bad := faults[order]).size:
        if 2 * bad.size > given.sum() and reading.dates not in ORDERS:
            return None
        form = (
            f" in the order {ORDERS[order]}" if is_date(cells[bad[0]]) and order in ORDERS else ""
        )
        raise _fault(name, cells[bad[0]], lines[bad[0]], form, reading)
    if any(not np.array_equal(d, tried[order][0], equal_nan=True) for d, _ in tried.values()):
        valid = {order: dates for order, dates in readings.items() if not faults[order].size}
        timed = (timed or len(clocks.seconds) > 2) and len(cells) > 2 * len(days)
        order = settle(name, cells, lines, valid, timed, reading)
    dates, row = readings[order], int(given.argmax())
    first = cells[row].lower()
    if tried[order][1] or order == "ym" or re.search(r"\d (-|–|to) \d|w\d\d$", first):
        moment = np.datetime_as_string(dates[row], "auto").replace("T", " ")
        reading.note(f"In column {quoted(name)}, read {quoted(cells[row])} as {moment}.")
    return on_one_clock(name, dates, clocks, reading)


def _fault(name: str, cell: str, line: int, form: str, reading: Reading) -> Exception:
    message = f"column {quoted(name)} holds {quoted(cell)}, which is not a date{form}."
    return reading.error(message, line)


def _cut_at_colons(cells: Cells) -> tuple[list[str], Column, Clocks] | None:
    """The different days, each row's place among them, and the clocks; if all cells are plain."""
    before: Cells
    after: Cells
    if isinstance(cells, Packed):
        colons = np.strings.find(cells.array, b":")
        if colons.min() < 3:
            return None
        letters = np.frombuffer(cells.content, np.uint8)[cells.starts + colons - 2]
        before, after = cells.cut(colons - 1 - (letters - ord("0") < 10))
    else:
        found = [(cell, cell.find(":")) for cell in cells]
        if min(colon for _, colon in found) < 3:
            return None
        starts = [(cell, colon - 1 - cell[colon - 2].isdigit()) for cell, colon in found]
        before, after = [c[:at] for c, at in starts], [c[at:] for c, at in starts]
    if (day_before_clock(before[0]), after[0]) != day_and_clock(cells[0]):
        return None
    heads, places = distinct(before)
    days, clocks = list(map(day_before_clock, heads)), Clocks.of(*distinct(after))
    plain = all(map(DAY.fullmatch, days)) and not np.isnan(clocks.seconds).any()
    return (days, places, clocks) if plain else None


def _cut_one_by_one(cells: Cells) -> tuple[list[str], Column, Clocks]:
    different, rows = distinct(cells)
    pieces = [("", "") if cell in MISSING else day_and_clock(cell) for cell in different]
    days, places = distinct([day for day, _ in pieces])
    clocks, others = distinct([clock for _, clock in pieces])
    return days, places[rows], Clocks.of(clocks, others[rows])
