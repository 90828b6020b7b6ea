import io
import random
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from covary.errors import DataError
from covary.files.tables import load_table, read_table

TABLE = "year,flow\n1871,1120\n1872,963.5\n1873,1210\n"
EUROPEAN = TABLE.replace(",", ";").replace(".", ",")
FLOWS = [1120, 963.5, 1210]
NAN = np.nan


def load(content, **options):
    raw = content if isinstance(content, bytes) else content.encode()
    return load_table(io.BytesIO(raw), **options)


def check(table, note=None, **columns):
    assert list(table.columns) == list(columns)
    for name, values in columns.items():
        np.testing.assert_array_equal(table.columns[name], values)
    assert note in " ".join(table.notes) if note else not table.notes


def dated(cells, name="date"):
    return f"{name};x\n" + "".join(f"{cell};{i}\n" for i, cell in enumerate(cells.split("|")))


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "note"),
    [
        *((TABLE.encode(e), None) for e in ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
        *((TABLE.replace(",", s), None) for s in [";", "\t", "|", " ", "   ", ", ", ",\t", " ; "]),
        *((TABLE.replace("\n", end), None) for end in ["\r\n", "\r", ",\n"]),
        (TABLE + "\n , \n", None),
        ("sep=:\n" + TABLE.replace(",", ":"), None),
        (TABLE.replace("flow", "flow,"), None),
        ("# " + TABLE.replace(",", " "), None),
        (EUROPEAN, None),
        (EUROPEAN.replace(";", " "), None),
        (EUROPEAN.replace("1120", "1.120"), None),
        (EUROPEAN.replace("1120", "1\u00a0120"), None),
        (TABLE.replace("1120", '"1,120"'), None),
        (TABLE.replace("1120", "1'120.0"), None),
        (TABLE.replace("963.5", '"963,5"'), None),
        (TABLE.replace("1120", "１１２０"), None),
        ("Flows\n" + TABLE, "Skipped 1 line above the table, from 'Flows'"),
        ("Nile, at Aswan\n\n" + EUROPEAN, "Skipped 1 line"),
        ("Station,1234\nExported,2024-01-01\n" + TABLE, "Skipped 2 lines"),
        ("# a, b; c\n" * 100 + TABLE, "Skipped 100 lines"),
        (TABLE.replace("flow", "flow\n,m3/s"), "units on line 2"),
        (TABLE.replace("flow", "flow\n,-"), "units on line 2"),
        (TABLE.replace("1872", ",\n\n1872"), "Skipped 2 blank rows, from line 3"),
        (TABLE + "Total,3293.5\n", "totals on line 5"),
        (TABLE + "\nSource: a gauge\n", "footnote on line 6"),
        ("year,flow\n1873,1210\n1872,963.5\n1871,1120", "reversed"),
    ],
)
def test_ways_of_saving_a_table(content, note):
    check(load(content), note, year=[1871, 1872, 1873], flow=FLOWS)


@pytest.mark.parametrize(
    ("content", "options", "note", "columns"),
    [
        ("x\n1,5\n2,5", {}, "'1,5' as one number", {"x": [1.5, 2.5]}),
        ("x\n1 234,5\n2 000", {}, "as one number", {"x": [1234.5, 2000]}),
        ("Two words\nx\n1\n2", {}, "Two words", {"x": [1, 2]}),
        ("a,b\n1,5\n2,5", {}, None, {"a": [1, 2], "b": [5, 5]}),
        ("1,5\n2,5", {"decimal": ","}, "no header", {"x0": [1.5, 2.5]}),
        ("17\n16,5", {}, "no header", {"x0": [17, 16.5]}),
        ("1,5\n2,5", {"separator": ","}, "no header", {"x0": [1, 2], "x1": [5, 5]}),
        ("1,5;2\n2,5;3", {}, "no header", {"x0": [1.5, 2.5], "x1": [2, 3]}),
        ("NA,1.5\n2,3.5", {}, "no header", {"x0": [NAN, 2], "x1": [1.5, 3.5]}),
        ("1 2\n3 4", {"header": 0, "separator": "space"}, None, {"x0": [1, 3], "x1": [2, 4]}),
        ("1\t2\n3\t4", {"header": 1, "separator": "tab"}, None, {"1": [3], "2": [4]}),
        ("year,7,8\n1871,1,2", {}, None, {"year": [1871], "7": [1], "8": [2]}),
        ('"x"\n"1" 0.5\n"2" 0.7', {}, None, {"Unnamed: 0": [1, 2], "x": [0.5, 0.7]}),
        (",0\n0,0.5\n1,0.7", {}, None, {"Unnamed: 0": [0, 1], "0": [0.5, 0.7]}),
        ("<script>,'=1+1,'a\n1,2,3", {}, None, {"<script>": [1], "=1+1": [2], "'a": [3]}),
        (
            "x,y\n1,good\n2,NA\n3,average",
            {},
            None,
            {"x": [1, 2, 3], "y": ["good", None, "average"]},
        ),
        ("x\ne\u0301\n\u00e9", {}, None, {"x": ["é", "é"]}),
        ("x,y\n1,2 mm\n2,3 cm", {}, "'y' is text", {"x": [1, 2], "y": ["2 mm", "3 cm"]}),
        ("x,y\n1,2 mm\n2,NA", {}, "its unit, 'mm'", {"x": [1, 2], "y": [2, NAN]}),
        ("x;y\n1;2,5%\n2;-3%", {}, "its unit, '%'", {"x": [1, 2], "y": [2.5, -3]}),
        ('x,y\n1,"$1,200.50"\n2,$3', {}, "its unit, '$'", {"x": [1, 2], "y": [1200.5, 3]}),
        ("k,x\na,1\nb,3\nTotal x,4\nStd dev,1", {}, "'Total x 4'", {"k": ["a", "b"], "x": [1, 3]}),
        (
            "y,m,x\n2000,Jan,17\n2000,Feb,16",
            {},
            None,
            {"y": [2000] * 2, "m": ["Jan", "Feb"], "x": [17, 16]},
        ),
        ("x\n-999\n−1.5\n1e3", {}, None, {"x": [-999, -1.5, 1000]}),
        ("x\n1\n\n2\n3\n\n", {}, "blank row as missing, from line 3", {"x": [1, NAN, 2, 3]}),
        ("x\n1\n\n2\n\n3", {}, "2 blank rows as missing", {"x": [1, NAN, 2, NAN, 3]}),
        ("x,y\n1,2\n,\n\n3,4", {}, "as missing, from line 3", {"x": [1, NAN, 3], "y": [2, NAN, 4]}),
        ("x\n\n1\n2", {}, "as missing, from line 2", {"x": [NAN, 1, 2]}),
        ('x\n1\n""\n2', {}, "as missing", {"x": [1, NAN, 2]}),
        ("x\n\n1\n\n2\n\n\n\n3\n", {}, "double-spaced", {"x": [1, 2, NAN, 3]}),
        ("x\n1.125\n2.250", {}, None, {"x": [1.125, 2.25]}),
        ("x;y\n1.125;1\n2.250;2", {}, "read '1.125' as 1.125", {"x": [1.125, 2.25], "y": [1, 2]}),
        ("x;y\n1.120;1\n963;2", {}, "read '1.120' as 1120", {"x": [1120, 963], "y": [1, 2]}),
        ("x;y\n1,125;0,5", {}, None, {"x": [1.125], "y": [0.5]}),
        ("x;y\n1,125;0.5", {}, "as 1125", {"x": [1125], "y": [0.5]}),
        ("x;y\n1,125;1", {"decimal": "."}, None, {"x": [1125], "y": [1]}),
        (
            "Year;a;b;c\n1;1;1,125;2\n2;2;1;oops\n3;3;1;4",
            {"columns": ["a"]},
            None,
            {"Year": [1, 2, 3], "a": [1, 2, 3]},
        ),
    ],
)
def test_columns(content, options, note, columns):
    check(load(content, **options), note, **columns)


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "NaN", "null", "None", "#N/A", "-", "?", "."])
def test_missing_values_keep_their_rows(cell):
    check(load(TABLE.replace("963.5", cell)), year=[1871, 1872, 1873], flow=[1120, NAN, 1210])


@pytest.mark.parametrize(
    ("name", "encoding"), [("débit m³", "cp1252"), ("расход воды в реке", "cp1251")]
)
def test_code_pages(name, encoding):
    content = f"{name};x\n1;2\n".encode(encoding)
    check(load(content), f"read as {encoding}", **{name: [1], "x": [2]})
    check(load(content, encoding=encoding), **{name: [1], "x": [2]})


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (dated("2012-01-31|2012-01-31|2012-02-01"), "2012-01-31 2012-01-31 2012-02-01"),
        (dated("2012/1/2|2012.01.03"), "2012-01-02 2012-01-03"),
        (dated("1912-03|1912-04", "when"), "1912-03 1912-04"),
        (dated("2012Q4|2013-Q1"), "2012-10 2013-01"),
        (dated("2012-01-01 00:00:00.25"), "2012-01-01T00:00:00.25"),
        (dated("2012-01-01T00:30+01:00"), "2012-01-01T00:30"),
        (dated("2012-03-25T01:00+01:00|2012-03-25T03:00+0200"), "2012-03-25T00 2012-03-25T01"),
        (dated("2012-03-25T00:00+01:00|2012-03-26T00:00+02:00"), "2012-03-25 2012-03-26"),
        (dated("12.01.2012|13.01.2012"), "2012-01-12 2012-01-13"),
        (dated("1/13/2012 12:05 AM|1/13/2012 1:05 PM"), "2012-01-13T00:05 2012-01-13T13:05"),
        (dated("11/1/2011|12/1/2011|1/1/2012"), "2011-11 2011-12 2012-01"),
        (dated("30/12/99|31/12/99|01/01/00"), "1999-12-30 1999-12-31 2000-01-01"),
        (dated("3 March 2012|Mar 4th, 2012|Mon 5 Mar 2012"), "2012-03-03 2012-03-04 2012-03-05"),
        (dated("01-Jan-12|02-Jan-12"), "2012-01-01 2012-01-02"),
        (dated("Dec 1912|Jan 1913"), "1912-12 1913-01"),
        (dated("20120101|20120102"), "2012-01-01 2012-01-02"),
        (dated("990207|990208"), "1999-02-07 1999-02-08"),
        (dated("201212|201301"), "2012-12 2013-01"),
        (dated("201201010630"), "2012-01-01T06:30"),
        ("2012-01-01,1\n2012-01-02,2", "2012-01-01 2012-01-02"),
        ("date,Time\n2012-01-01,6:30\n2012-01-01,24:00", "2012-01-01T06:30 2012-01-02"),
        ("date,hour\n2012-01-01,0\n2012-01-01,1", "2012-01-01T00 2012-01-01T01"),
        ("year,month,day\n61,12,31\n62,1,1", "1961-12-31 1962-01-01"),
        ("Year,Month\n1912,Dec\n1913,Jan", "1912-12 1913-01"),
        ("year,month,day,hour\n2012,2,29,23", "2012-02-29T23"),
    ],
)
def test_dates(content, expected):
    np.testing.assert_array_equal(load(content).dates, np.array(expected.split(), "datetime64[us]"))


@pytest.mark.parametrize(
    ("order", "date"), [("dmy", "2003-02-01"), ("mdy", "2003-01-02"), ("ymd", "2001-02-03")]
)
def test_a_given_order_of_dates(order, date):
    assert load(dated("01/02/03"), dates=order).dates[0] == np.datetime64(date)


@pytest.mark.parametrize("content", [TABLE, dated("20120101", "cost"), dated("123456|654399")])
def test_numbers_that_are_not_dates(content):
    assert load(content).dates is None


def test_newest_first_reverses_every_part():
    table = load("due,date,x\n2013-01-01,2012-01-03,3\n,2012-01-02,NA\n,2012-01-01,1\n")
    due = np.array(["NaT", "NaT", "2013-01-01"], "datetime64[s]")
    check(table, "reversed", due=due, x=[1, NAN, 3])
    assert (table.date_column, table.lines.tolist()) == ("date", [4, 3, 2])
    assert str(table.dates[0]) == "2012-01-01T00:00:00"
    check(load(dated("2012-01-02|2012-01-01|2012-01-02")), x=[0, 1, 2])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (TABLE.replace("963.5", "dry"), {}, "line 3: column 'flow' holds 'dry'"),
        (TABLE.replace("1120", "dry"), {}, "line 2: column 'flow' holds 'dry'"),
        (TABLE.replace("963.5", "9_63"), {}, "line 3: column 'flow' holds '9_63'"),
        (TABLE.replace("963.5", "10³"), {}, "line 3: column 'flow' holds '10³'"),
        (TABLE.replace("963.5", "-inf"), {}, "line 3: .*not finite"),
        ('a,b\n"x\ny",1\nz,dry\nz,2', {}, "line 4: column 'b'"),
        ("id,x\na,dry\nb,1\nc,2", {}, "line 2: 'dry' is either .*--header 2"),
        ("Flows\n1871,1120\n1872,963\n1873,1210", {}, "one number or several columns"),
        ("x\ndry\n1\n2", {}, "line 2: 'dry' is either .*--header 2"),
        ("1,dry\n2,3.5\n3,4.5", {}, "line 1: column 'x1' holds 'dry'.*--header 1"),
        (TABLE.replace(".", ","), {}, "line 3: 3 cells, where the header on line 1 has 2"),
        (TABLE + "1874", {}, "line 5: 1 cell"),
        ('x,y\n1,"a\n2,b', {}, "line 2: a quotation mark"),
        ("1,5\n2,5", {}, "one number or several columns. Give --decimal ,"),
        ("x;y\n1,125;1", {}, r'1125 or 1.125.*--decimal , \(in Python, decimal=","\)'),
        ("x;y\n1.125;1\n963;2", {}, "line 2: .*1125 or 1.125"),
        ("x;y\n1,5;1\n2,5;1\n3.5;1", {}, "line 4: .*decimal mark"),
        (dated("01/02/2012|01/03/2012|01/04/2012"), {}, "2012-02-01 .* 2012-01-02 .*--dates dmy"),
        (dated("13/01/2012"), {"dates": "mdy"}, "not a date in the order month/day/year"),
        (dated("2012-02-28|2012-02-30|2012-03-01"), {}, "line 3: .*'2012-02-30'"),
        (dated("2012-02-28||2012-03-01"), {}, "line 3: .*each row needs one"),
        ("year,month,day\n2011,2,28\n2011,2,29", {}, "line 3: '2011', '2', '29'"),
        (TABLE.replace("year", "flow"), {}, "two columns are named 'flow'"),
        (TABLE, {"columns": ["Flow"]}, "no column 'Flow'. Its columns are 'year', 'flow'"),
        (TABLE, {"header": 9}, "line 9: blank or past the end"),
        (TABLE, {"decimal": ";"}, "--decimal"),
        (TABLE, {"encoding": "klingon"}, "not a text encoding"),
        (TABLE, {"sheet": "a"}, "not an xlsx"),
        ("été,é\n1,".encode() + b"\xe9", {}, "line 2: byte 0xe9 is not UTF-8"),
        ("", {}, "empty"),
        ("a,b\n", {}, "no rows"),
        (bytes(range(256)), {}, "not a table"),
        (b"\xd0\xcf\x11\xe0", {}, "xls workbook"),
        (b"PK\x03\x04", {}, "xlsx"),
        (b"PAR1\x15", {}, "Parquet"),
        pytest.param("1.5," * 10_000 + "1", {}, "10,001 columns, where the limit", id="wide"),
    ],
)
def test_what_could_be_misread_is_refused(content, options, message):
    with pytest.raises(DataError, match=message):
        load(content, **options)


def test_damaged_files_raise_nothing_else():
    rng = random.Random(0)
    pieces = [bytes([byte]) for byte in b',;\t \n\r"\0\xe9.-/:19'] + [b""] * 5
    for _ in range(500):
        cells = [bytes([b]) for b in rng.choice([TABLE, dated("1/2/12 3:04|1/3/12")]).encode()]
        for i in rng.sample(range(len(cells)), 4):
            cells[i] = rng.choice(pieces)
        with suppress(DataError):
            table = load(b"".join(cells))
            assert all(len(column) == len(table.lines) for column in table.columns.values())


def test_paths_standard_input_and_text_files(tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text(TABLE)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TABLE.encode("utf-16"))))
    for source in [tmp_path / "t.csv", "-", io.StringIO(TABLE)]:
        assert load_table(source).columns["flow"].tolist() == FLOWS
    with pytest.raises(DataError, match=r"absent\.csv: cannot be read"):
        load_table(tmp_path / "absent.csv")


def test_workbooks():
    days = pd.date_range("2012-01-01", periods=3).to_pydatetime()
    rows = [["Flows"], [], ["date", "x"], [days[0], 1.125], [days[1], "=1+1"], [40911, 963]]
    content = workbook(cover=[["Read me"]], first=rows, second=[["y"], [1.5], [], [2], [3]])
    table = load(content, decimal=",")
    check(table, "Formulas without a saved value, from cell B5", x=[1.125, NAN, 963])
    assert table.dates.tolist() == list(days)
    assert "Read sheet 'first'" in table.notes[0]
    check(load(content, sheet="second"), "missing, from row 3", y=[1.5, NAN, 2, 3])
    with pytest.raises(DataError, match=r"no sheet 'third'.*'first', 'second'"):
        load(content, sheet="third")


def test_parquet():
    pytest.importorskip("pyarrow")
    days = pd.date_range("2012-01-01", periods=3, tz="Europe/Paris", name="date")
    frame = pd.DataFrame({"x": [1 / 3, NAN, 1.125], "kind": ["a", None, "b"]}, days)
    table = load(frame[::-1].to_parquet())
    check(table, "reversed", x=[1 / 3, NAN, 1.125], kind=["a", None, "b"])
    np.testing.assert_array_equal(table.dates, days.tz_localize(None))


@pytest.mark.parametrize("package", ["openpyxl", "xlrd", "pyarrow"])
def test_extras_are_needed_only_for_their_formats(monkeypatch, package):
    content = {"xlrd": b"\xd0\xcf\x11\xe0", "pyarrow": b"PAR1\x15"}.get(package) or workbook()
    parts = [name for name in sys.modules if name.startswith(f"{package}.")]
    for name in [package, *parts, "pandas", "charset_normalizer"]:
        monkeypatch.setitem(sys.modules, name, None)
    check(load(dated("2012-01-01")), x=[0])
    with pytest.raises(DataError, match=f"pip install {package}"):
        load(content)


def test_read_table_equals_pandas_on_a_clean_file():
    path = Path(__file__).parents[2] / "examples/data/seattle_weather.csv"
    frame, expected = read_table(path), pd.read_csv(path, index_col="date", parse_dates=True)
    pd.testing.assert_frame_equal(frame, expected.set_axis(expected.index.as_unit("s")))
    assert frame.attrs["notes"] == ()
