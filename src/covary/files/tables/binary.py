"""Workbooks, written out as cells so that one set of rules reads them all."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from typing import Any

from covary.errors import DataError
from covary.files.tables.cells import is_number
from covary.files.tables.reading import Reading, Row, flag, listed, quoted


@contextmanager
def library(package: str, kind: str, reading: Reading) -> Iterator[None]:
    """While another package reads a binary file."""
    reading.unit, reading.separator = "row", None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and other unread parts
            yield
    except ImportError as error:
        raise reading.error(f"reading {kind} needs {package}: pip install {package}") from error
    except DataError:
        raise
    except Exception as error:  # a damaged file fails in too many ways to list
        raise reading.error(f"cannot be read as {kind} ({quoted(str(error))}).") from error


def workbook_rows(raw: bytes, reading: Reading) -> list[Row]:
    """The rows of one sheet, all of one width, with the saved value of each formula."""
    with library("openpyxl", "an xlsx workbook", reading):
        import openpyxl  # type: ignore[import-untyped, unused-ignore]

        def opened(values: bool) -> Any:
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
            return closing(book)

        with opened(values=True) as book:
            title, rows = _chosen_sheet(book, reading)
            _convert_day_numbers(rows, book.epoch, reading)
        if any("" in row for row in rows) or len(set(map(len, rows))) > 1 or not rows:
            with opened(values=False) as book:
                _note_unsaved(book[title], rows, reading)
    width = max(map(len, rows), default=0)
    blank = ("",) * width
    return [row + blank[len(row) :] if row else blank[:1] for row in rows]


def _chosen_sheet(book: Any, reading: Reading) -> tuple[str, list[Row]]:
    titles = [sheet.title for sheet in book.worksheets]
    choices = titles
    if reading.sheet is not None:
        by_name = {str(i): title for i, title in enumerate(titles, 1)} | {t: t for t in titles}
        if str(reading.sheet) not in by_name:
            wanted = quoted(str(reading.sheet))
            raise reading.error(f"there is no sheet {wanted}. Its sheets are {listed(titles)}.")
        choices = [by_name[str(reading.sheet)]]
    others = []
    for title in choices:
        book[title].reset_dimensions()  # the stated size is often wrong
        rows = [_row(values, reading) for values in book[title].iter_rows(values_only=True)]
        if sum(any(map(is_number, row)) for row in rows[:300]) > 1:  # not a cover sheet
            break
        if any(rows):
            others.append((title, rows))
    else:
        title, rows = others[0] if others else (title, rows)
    if len(choices) > 1:
        other = next(other for other in titles if other != title)
        hint = f"Choose another as in {flag('sheet', titles.index(other) + 1)}."
        reading.note(f"Read sheet {quoted(title)} of {listed(titles)}. {hint}")
    return title, rows


def _row(values: tuple[Any, ...], reading: Reading) -> Row:
    width = max((i + 1 for i, value in enumerate(values) if value is not None), default=0)
    reading.check_width(width)
    return tuple(as_cell(value, reading) for value in values[:width])


def as_cell(value: Any, reading: Reading) -> str:
    """A value as text."""
    if isinstance(value, float):  # a true number must read as itself whatever the decimal mark
        text = repr(value).removesuffix(".0")
        text += "0" * bool(re.fullmatch(r"-?\d+\.\d{3}", text))  # or it could pass for thousands
        return text.replace(".", reading.decimal or ".")
    return "" if value is None else str(value).replace("\0", " ").strip()


def _convert_day_numbers(rows: list[Row], epoch: datetime, reading: Reading) -> None:
    """A date that has lost its format is a count of days, of five digits since 1927."""
    for top, row in enumerate(rows[:20]):
        for i in (i for i, name in enumerate(row) if name.lower() in ("date", "datetime")):
            for r, below in enumerate(rows[top + 1 :], top + 1):
                if i < len(below) and re.fullmatch(r"[0-9]{5}([.,][0-9]+)?", below[i]):
                    seconds = round(86400 * float(below[i].replace(",", ".")))
                    rows[r] = (*below[:i], str(epoch + timedelta(seconds=seconds)), *below[i + 1 :])
                    reading.note(f"Read the numbers in {quoted(row[i])} as the workbook's dates.")


def _note_unsaved(sheet: Any, rows: list[Row], reading: Reading) -> None:
    """A workbook that no spreadsheet has calculated holds formulas without values."""
    sheet.reset_dimensions()
    for row, cells in zip(rows, sheet.iter_rows(), strict=False):
        for i, cell in enumerate(cells):
            if cell.data_type == "f" and not any(row[i : i + 1]):
                reading.note(
                    f"Formulas without a saved value, from cell {cell.coordinate}, were read as "
                    "empty. Saving the workbook from a spreadsheet calculates them."
                )
                return
