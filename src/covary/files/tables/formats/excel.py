"""The cells of xlsx and xls workbooks, with the saved value of each formula."""

import io
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np

from covary.files.tables.formats.libraries import library
from covary.files.tables.formats.workbooks import Sheet, sheet_rows
from covary.files.tables.reading import Reading, Row

XLS = b"\xd0\xcf\x11\xe0"


def xlsx_rows(raw: bytes, reading: Reading) -> list[Row]:
    """By the parts of openpyxl that read values.

    Its `load_workbook` makes every row up to the last, however far that is. It also warns of styles
    and extensions that it could not save, and a warning cannot be silenced for one thread alone.
    """
    with library("openpyxl", "an xlsx workbook", reading):
        from openpyxl.reader.excel import ExcelReader
        from openpyxl.styles.stylesheet import Stylesheet
        from openpyxl.xml.functions import fromstring

        book = ExcelReader(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
        book.read_manifest()
        book.read_strings()
        book.read_workbook()
        styles = Stylesheet()
        if "xl/styles.xml" in book.valid_files:
            styles = Stylesheet.from_tree(fromstring(book.archive.read("xl/styles.xml")))
        reading.epoch = np.datetime64(book.wb.epoch, "s")
        sheets = {
            sheet.name: partial(_xlsx_sheet, book, styles, part.target, reading)
            for sheet, part in book.parser.find_sheets()
            if part.target in book.valid_files and "chartsheet" not in part.Type
        }
        return sheet_rows(sheets, reading)


def _xlsx_sheet(book: Any, styles: Any, part: str, reading: Reading) -> Sheet:
    from openpyxl.worksheet._reader import FORMULA_TAG, ROW_TAG, WorkSheetParser
    from openpyxl.xml.functions import iterparse

    formats = {"date_formats": styles.date_formats, "timedelta_formats": styles.timedelta_formats}
    parser = WorkSheetParser(None, book.shared_strings, True, book.wb.epoch, **formats)
    unsaved = None
    with book.archive.open(part) as stream:
        for _, row in iterparse(stream):
            if row.tag != ROW_TAG:
                continue
            line, cells = parser.parse_row(row)
            for cell, element in zip(cells, row, strict=True):
                if cell["value"] is None and element.find(FORMULA_TAG) is not None:
                    unsaved = unsaved or element.get("r", f"{cell['column']} of row {line}")
            row.clear()
            yield line, {cell["column"]: cell["value"] for cell in cells}
    if unsaved:
        reading.note(
            f"Formulas without a saved value, from cell {unsaved}, were read as empty. Saving the "
            "workbook from a spreadsheet calculates them."
        )


def xls_rows(raw: bytes, reading: Reading) -> list[Row]:
    with library("xlrd", "an xls workbook", reading):
        import xlrd

        if "EncryptedPackage".encode("utf-16-le") in raw:
            raise reading.error("the workbook has a password. Save it without one.")
        options = {"logfile": io.StringIO(), "on_demand": True, "ragged_rows": True}
        book = xlrd.open_workbook(file_contents=raw, **options)
        reading.epoch = np.datetime64("1904-01-01" if book.datemode else "1899-12-30", "s")
        sheets = {title: partial(_xls_sheet, book, title) for title in book.sheet_names()}
        return sheet_rows(sheets, reading)


def _xls_sheet(book: Any, title: str) -> Sheet:
    import xlrd

    def value_of(kind: int, value: Any) -> Any:
        if kind == xlrd.XL_CELL_DATE and value < 366:  # a time of day, or a duration
            return timedelta(milliseconds=round(86_400_000 * value))
        if kind == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(value, book.datemode)
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[value]
        return bool(value) if kind == xlrd.XL_CELL_BOOLEAN else value

    sheet = book.sheet_by_name(title)
    for i in range(sheet.nrows):
        cells = enumerate(zip(sheet.row_types(i), sheet.row_values(i), strict=True), 1)
        yield i + 1, {column: value_of(kind, value) for column, (kind, value) in cells if kind}
