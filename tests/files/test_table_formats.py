"""Archives, workbooks and Parquet, and the limits on what they may unpack to."""

import gzip
import io
import struct
import warnings
import zipfile

import numpy as np
import pytest

from covary.errors import DataError
from covary.files.tables.formats import unpacking
from tests.files.test_tables import FLOWS, TABLE, check, load, workbook

SHEET = "xl/worksheets/sheet2.xml"
YEARS = [1871, 1872, 1873]


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def edited(part, old, new):
    """A small workbook, with some of its XML replaced."""
    with zipfile.ZipFile(io.BytesIO(workbook(data=[["x"], [1], [2]]))) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    assert old in members[part]
    return zipped(members | {part: members[part].replace(old, new)})


def with_cells(*places):
    rows = (f'<row r="{r}"><c r="{column}{r}"><v>3</v></c></row>' for column, r in places)
    return edited(SHEET, "</sheetData>", "".join(rows) + "</sheetData>")


def claiming(archive, size, name):
    """With another size for a member in the archive's directory."""
    at = archive.rindex(name.encode()) - 22
    return archive[:at] + struct.pack("<I", size) + archive[at + 4 :]


@pytest.mark.parametrize(
    ("places", "message"),
    [
        ([("A", 2_000_000_000)], "row 2,000,000,000, where the limit is 1,048,576"),
        ([("XFD", 4)], "16,384 columns"),
        ([("NAA", row) for row in range(4, 5000)], "nearly all empty"),
    ],
    ids=["row", "column", "both"],
)
def test_a_cell_far_away_is_refused(places, message):
    with pytest.raises(DataError, match=message):
        load(with_cells(*places))


def test_a_far_row_without_values_is_no_part_of_the_table():
    content = edited(SHEET, "</sheetData>", '<row r="2000000000"/></sheetData>')
    check(load(content, sheet="data"), x=[1, 2])


def test_parquet_of_vast_size_is_refused():
    pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    for column, message in [(pyarrow.nulls(5_000_000), "cells or more"), (["x" * 2**24], "MiB")]:
        parquet.write_table(pyarrow.table({"x": column}), file := io.BytesIO(), compression="zstd")
        with pytest.raises(DataError, match=message):
            load(file.getvalue())


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_quoted_carriage_return_stays_in_its_cell(end):
    table = load(end.join(['"a\r=1+1",b', '1,"x\ry"', "2,z", ""]))
    check(table, "several lines", **{"a\r=1+1": [1, 2], "b": ["x\ry", "z"]})
    check(load('"a\rb"\n1\n2\n'), "several lines", **{"a\rb": [1, 2]})


@pytest.mark.parametrize(
    ("part", "old", "new"),
    [
        ("xl/styles.xml", '<cellStyle name="Normal" xfId="0" builtinId="0" hidden="0" />', ""),
        (SHEET, "</worksheet>", '<extLst><ext uri="{0}"/></extLst></worksheet>'),
    ],
    ids=["no default style", "an extension"],
)
def test_the_unread_parts_of_a_workbook_give_no_warning(part, old, new):
    content, filters = edited(part, old, new), list(warnings.filters)
    check(load(content, sheet="data"), x=[1, 2])
    assert warnings.filters == filters


@pytest.mark.parametrize(
    ("content", "options", "note"),
    [
        (gzip.compress(TABLE.encode("utf-16")), {}, None),
        (gzip.compress(TABLE[:15].encode()) + gzip.compress(TABLE[15:].encode()), {}, None),
        (zipped({"d/": "", "d/t.csv": TABLE, "__MACOSX/d/._t.csv": "x"}), {}, "Read 'd/t.csv'"),
        (zipped({"Metadata_t.csv": "a,b", "t.txt": TABLE}), {}, "and not 'Metadata_t.csv'"),
        (zipped({"t.csv.gz": gzip.compress(TABLE.encode())}), {}, "from the archive"),
        (zipped({"a.csv": "x\n1", "b.csv": TABLE}), {"sheet": "b.csv"}, "Read 'b.csv'"),
        (zipped({"a.csv": "x\n1", "b.csv": TABLE}), {"sheet": 2}, "Read 'b.csv'"),
    ],
    ids=range(7),
)
def test_packed_tables(content, options, note):
    check(load(content, **options), note, year=YEARS, flow=FLOWS)


def test_a_workbook_in_an_archive():
    content = zipped({"t.xlsx": workbook(a=[["y"], [5], [6]], b=[["x"], [1], [2]])})
    check(load(content, sheet="b"), "Read 't.xlsx'", x=[1, 2])


BOMB = b"0\n" * (5 << 20)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gzip.compress(BOMB) * 1000, "more than the limit, which is 256 MiB"),
        (lambda: gzip.compress(gzip.compress(BOMB)), "more than the limit"),
        (lambda: claiming(zipped({"t.csv": BOMB}), 10, "t.csv"), "more than the limit"),
        (lambda: edited(SHEET, "<sheetData>", " " * len(BOMB) + "<sheetData>"), "than the limit"),
        (lambda: claiming(with_cells(), 10, SHEET), "larger than it claims"),
        (lambda: zipped({"t.csv": TABLE}, zipfile.ZIP_BZIP2), "not packed by deflate"),
        (lambda: gzip.compress(gzip.compress(gzip.compress(b"x\n1"))), "more than 2 times"),
        (lambda: zipped({"a.csv": TABLE, "b.csv": TABLE}), "'a.csv', 'b.csv'.*--sheet 1"),
        (lambda: zipped({"mimetype": "", "content.xml": ""}), "OpenDocument"),
        (lambda: zipped({}), "empty"),
        (lambda: gzip.compress(TABLE.encode())[:-9], "cannot be read as gzip"),
        (lambda: b"<html><table><tr><td>1</td></tr></table>", "web page"),
    ],
    ids=range(12),
)
def test_what_cannot_be_unpacked_is_refused(make, message):
    with pytest.raises(DataError, match=message):
        load(make())


def test_the_limit_holds_however_little_a_file_grows(monkeypatch):
    monkeypatch.setattr(unpacking, "MOST_UNPACKED", len(TABLE))
    np.testing.assert_array_equal(load(gzip.compress(TABLE.encode())).columns["flow"], FLOWS)
    with pytest.raises(DataError, match="more than the limit"):
        load(gzip.compress(TABLE.encode() + b"\n"))
