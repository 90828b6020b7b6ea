"""Other layouts of each kind, and ordinary files on which no guess may fire."""

# A layout reads best on one line.
# ruff: noqa: E501

import numpy as np
import pandas as pd
import pytest

from covary.errors import DataError
from covary.files.tables.formats import plain
from tests.files.test_tables import NAN, dated, load

HOURS = pd.date_range("2021-01-01", periods=72, freq="h")
DAYS = pd.date_range("2021-01-01", periods=72)
MONTHS = pd.date_range("2015-01-01", periods=72, freq="MS")
X = np.round(10 + 5 * np.sin(np.arange(72)), 1)


def table(above, row, times, below=""):
    """`row` is a format of the time t, its end e, its hour ending h, and the value x."""
    hour = pd.Timedelta("1h")
    rows = (row.format(t=t, e=t + hour, h=t.hour + 1, x=x) for t, x in zip(times, X, strict=True))
    return above + "".join(f"{own}\n" for own in rows) + below


LAYOUTS = {
    "buoy": ("#YY  MM DD hh mm WDIR x\n#yr  mo dy hr mn degT m/s\n", "{t:%Y %m %d %H %M} MM {x}", HOURS),
    "site rows": ("Source,ID,Lat\nSun,12,40.1\nYear,Month,Day,Hour,Minute,x\n", "{t.year},{t.month},{t.day},{t.hour},0,{x}", HOURS),
    "padded site rows": ("Lat,Lon,Height\n40.1,3.5,12\ndate,x,y\n", "{t:%F},{x},1", DAYS),
    "day of year": ("-BEGIN-\nLatitude 45.0, Longitude 8\n-END-\nYEAR,DOY,x\n", "{t:%Y,%j},{x}", DAYS),
    "short names": ("YEAR,MO,DY,HR,x\n", "{t:%Y,%m,%d,%H},{x}", HOURS),
    "logger": ('"TOA5","site"\n"TIMESTAMP","RECORD","x"\n"TS","RN","Deg C"\n"","","Avg"\n', '"{t}",{h},{x}', HOURS),
    "long comments": ("# station 1, at 52.1\n" * 400 + "# YYYYMMDD,x\n#\n", "{t:%Y%m%d},{x}", DAYS),
    "hours in digits": ("ID;MESS_DATUM;x;eor\n", " 44;{t:%Y%m%d%H};{x};eor", HOURS),
    "lined up": ("Town\nLat 51.4, 25m\nEstimates have a * after them.\n yyyy  mm  x   af\n      degC days\n", " {t:%Y  %m} {x}*  --- Provisional", MONTHS),
    "ranges": ('"MTU (CET/CEST)","x"\n', '"{t:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M} (CET/CEST)","{x}"', HOURS),
    "clock ranges": ("Datum;Uhrzeit;x\n", "{t:%d.%m.%Y};{t:%H:%M}-{e:%H:%M};{x}", HOURS),
    "from and to": ("Datum;Anfang;Von;Bis;x\n", "{t:%d.%m.%Y};a;{t:%H:%M};{e:%H:%M};{x}", HOURS),
    "hour ending": ("Delivery Date,Hour Ending,x\n", "{t:%m/%d/%Y},{h:02}:00,{x}", HOURS, "1h"),
    "hour ending in one": ("Hour Ending,x\n", "{t:%m/%d/%Y} {h:02}:00,{x}", HOURS, "1h"),
    "hour number": ("Fecha;Hora;x\n", "{t:%d/%m/%Y};{h};{x}", HOURS, "1h"),
    "hundreds": ("Date,Hour (PST),x\n", "{t:%F},{h:02}00,{x}", HOURS, "1h"),
    "zone column": ("datetime\ttz_cd\tx\n20d\t6s\t14n\n", "{t:%F %H:%M}\tEST\t{x}", HOURS),
    "zone name": ("time,x\n", "{t:%a %b %d %H:%M:%S} UTC {t:%Y},{x}", HOURS),
    "server log": ("time,x\n", "{t:%d/%b/%Y:%H:%M:%S} +0000,{x}", HOURS),
    "named zone": ("time,x\n", "{t:%FT%T} Europe/Paris,{x}", HOURS),
    "French hours": ("date;x\n", "{t:%F %Hh%M};{x}", HOURS),
    "units in words": ("time,x,y\nUTC,degree_C,m s-1\n", "{t:%FT%T}Z,{x},2", HOURS),
    "series details": ("Title,x,y\nUnit,a b,a b\nLast update,2024-01-01,2024-01-01\n", "{t:%F},{x},2", DAYS),
    "legend": ("date,x\n", "{t:%F},{x}", DAYS, "0h", "\nLegend\nE,Estimated\nHeight,12.5\n" + "a, b, c\n" * 30),
    "German parts": ("Jahr;Monat;Tag;x\n", "{t:%Y;%m;%d};{x}", DAYS),
    "no header": ("# A record, with notes\n", "{t:%Y %m} {x}", MONTHS),
    "unnamed months": ("Factors\n\n,x,y\n", "{t:%Y%m},{x},1", MONTHS),
    "prose above": ("# Notes\n#  date value\n#  of record mean\n", "{t:%Y %m} {x} 1 -1", MONTHS),
    "a name to spare": ("time,x,Currency,Zone A\n", "{t},{x},EUR", HOURS),
    "periods above": ("From;To;Height\n1990-01-01;2020-01-01;73\n\nDatum;Tid (UTC);x\n", "{t:%F;%T};{x}", HOURS),
    "time code": ("Date,Time code,x\n", "{t:%Y/%m/%d},{h},{x}", HOURS),
    "flags": ("period\tx\n", "{t:%Y}M{t:%m}\t{x} p", MONTHS),
}  # fmt: skip


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name):
    above, row, times, later, below = (*LAYOUTS[name], *("0h", "")[len(LAYOUTS[name]) - 3 :])
    found = load(table(above, row, times, below))
    np.testing.assert_array_equal(found.dates, times + pd.Timedelta(later))
    np.testing.assert_array_equal(found.columns.get("x", found.columns.get("x2")), X)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1er février 2020|mar. 3 mars 2020|5 août 2020", "2020-02-01 2020-03-03 2020-08-05"),
        ("3. März 2020|Mo, 4. Mai 2020|01. Dez. 2020", "2020-03-03 2020-05-04 2020-12-01"),
        ("2 de enero de 2020|3-dic-2020", "2020-01-02 2020-12-03"),
        ("gen 2020|mrt 2020|maj 2020|giugno 2020", "2020-01 2020-03 2020-05 2020-06"),
        ("5 października 2020 r.|6. marraskuuta 2020", "2020-10-05 2020-11-06"),
        ("Q4 2019|2020-W02", "2019-10-01 2020-01-06"),
        ("2021-10-31 02:00 CEST|2021-10-31 02:00 CET|2021-10-31 03:00 CET", "2021-10-31T00 2021-10-31T01 2021-10-31T02"),
        ("40909|40909,5", "2012-01-01T00 2012-01-01T12"),
        *((f"1600000000{'0' * n}|1600000060{'0' * n}", "2020-09-13T12:26:40 2020-09-13T12:27:40") for n in (0, 3, 6, 9)),
    ],
)  # fmt: skip
def test_stamps(cells, expected):
    np.testing.assert_array_equal(load(dated(cells)).dates, np.array(expected.split(), "M8[s]"))


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("k;x\na;(1.1)\nb;2.5\nc;3.5-", {}, [-1.1, 2.5, -3.5]),
        ('k,x\na,"($1,200.50)"\nb,$3.00\nc,$ -', {}, [-1200.5, 3, NAN]),
        ("k,x\na,1.5 e\nb,:\nc,2", {}, [1.5, NAN, 2]),
        ("k,x\na,1\nb,T\nc,-999.0\nd,2", {"missing": ["T", -999]}, [1, NAN, NAN, 2]),
        ("x,y\n99,99\n1,2", {"missing": {"y": 99}}, [99, 1]),
        ("# Missing: -99.9\nx\n1\n2\n3\n4\n5\n-99.9", {}, [1, 2, 3, 4, 5, NAN]),
        ("k,x\n1,PT1M3S\n2,1h 2m\n3,1 days 00:00:01", {}, [63, 3720, 86_401]),
        ("date,x\n2020-01-01,1\ndate,x\n# a pause\n2020-01-02,2", {}, [1, 2]),
        ("year   x   y\n2000  11  12\n2001      13\n2002  14  15\n2003  16  17", {}, [11, NAN, 14, 16]),
        ("x,y\n1,2\n//,3\n// a pause\n//,//\n#7,1\n4,5\n6,7", {}, [1, NAN, NAN, 4, 6]),
        ("date,x\n2020-01-01,1\n2020-01-02,dry\n2020-01-03,3", {"missing": "dry"}, [1, NAN, 3]),
    ],
)  # fmt: skip
def test_values(content, options, values):
    np.testing.assert_array_equal(load(content, **options).columns["x"], values)


def test_remarks_beside_the_table_are_left_out():
    lines = table("date;x;;Period:\n", "{t:%F};{x}", DAYS).splitlines()
    lines[1:3] = [f"{line};;From 2021, checked" for line in lines[1:3]]
    found = load("\n".join(lines))
    assert {name: own.tolist() for name, own in found.columns.items()} == {"x": X.tolist()}
    assert "remarks beside the table" in found.notes[0]
    with pytest.raises(DataError, match="2 cells"):  # a number there may be data
        load("\n".join(lines).replace("From 2021, checked", "7"))


def test_a_short_sunday_skips_an_hour_and_says_so():
    days = {"2021-03-27": 24, "2021-03-28": 23, "2021-03-29": 24}
    rows = [f"{day},{h + 1},{h % 7}" for day, hours in days.items() for h in range(hours)]
    found = load("\n".join(["date,period,x", *rows]))
    expected = pd.date_range("2021-03-27", periods=71, freq="h", tz="Europe/Paris")
    np.testing.assert_array_equal(found.dates, expected.tz_localize(None))
    assert "change at 02:00" in found.notes[0]


def test_names_that_repeat_are_joined_with_those_above():
    above = "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,\n"
    found = load(table(above, "{t:%F},{x},1,2,3", DAYS))
    assert (found.date_column, *found.columns) == ("Date", "Close A", "Close B", "Open A", "Open B")


@pytest.mark.parametrize(
    ("content", "name", "values"),
    [
        ("time,x\n1500000000,1\n900000000,2\n1700000000,3\n800000000,1", "time", [15e8, 9e8, 17e8, 8e8]),
        ("epoch,x\n1,5\n2,4\n3,2", "epoch", [1, 2, 3]),
        ("time,x\n40000,5\n40010,4\n40025,2", "time", [40000, 40010, 40025]),
        ("year,mm\n2000,5\n2001,11\n2002,3", "mm", [5, 11, 3]),
        ("date,hours\n2020-01-01,8\n2020-01-02,7\n2020-01-03,9", "hours", [8, 7, 9]),
        ("date,time\n2020-01-01,130\n2020-01-02,245\n2020-01-03,112", "time", [130, 245, 112]),
        ("date,time\n2020-01-01,12.31\n2020-01-02,12.05", "time", [12.31, 12.05]),
        ("k,x\ngen 10,1\ngen 11,2", "k", ["gen 10", "gen 11"]),
        ("k,x\n#1,5\n#2,6", "k", ["#1", "#2"]),
        ("# of calls,x\n1,5\n2,6", "# of calls", [1, 2]),
        ("k,x\nM,5\nM,6", "k", ["M", "M"]),
        ("x,start\n1,08:00:00\n2,07:10:00", "start", ["08:00:00", "07:10:00"]),
    ],
)  # fmt: skip
def test_no_guess_fires_on_an_ordinary_file(content, name, values):
    found = load(content)
    assert (found.columns[name].tolist(), found.times) == (values, ())
    assert found.dates is None or (found.dates == found.dates.astype("M8[D]")).all()


def grid(names, rows):
    return "\n".join(",".join(map(str, row)) for row in [names, *rows])


def test_grids():
    values = np.arange(72.0) ** 2
    rows = [[day.date(), *own] for day, own in zip(DAYS, values.reshape(3, 24), strict=False)]
    for names, later in [(range(24), 0), ([f"H{h + 1}" for h in range(24)], 1)]:
        found = load(grid(["date", *names], rows), stack=True)
        np.testing.assert_array_equal(found.dates, HOURS + pd.Timedelta(hours=later))
        np.testing.assert_array_equal(found.columns["value"], values)
    rows = [[2021, 1, *values[:31]], [2021, 2, *values[31:59], "", "", ""]]
    found = load(grid(["year", "month", *(f"d{d + 1}" for d in range(31))], rows), stack=True)
    np.testing.assert_array_equal(found.dates, DAYS[:59])
    np.testing.assert_array_equal(found.columns["value"], values[:59])


def test_a_grid_with_no_header_and_its_code_below():
    rows = [f"{1990 + i} " + " ".join(map(str, own)) for i, own in enumerate(X.reshape(6, 12))]
    content = "\n".join(["1990 1996", *rows, "1996" + " -99.99" * 12, "-99.99", "An index"])
    np.testing.assert_array_equal(load(content, stack=True).columns["value"], X)


def test_a_long_table_of_years_with_an_empty_column():
    found = load("geo,period,x,flag\nA,2000,1,\nA,2001,3,\nB,2001,5,\nB,2002,4,\n", by="geo")
    assert list(found.columns) == ["period", "A", "B"]
    expected = [[2000, 2001, 2002], [1, 3, NAN], [NAN, 5, 4]]
    np.testing.assert_array_equal(list(found.columns.values()), expected)


def test_years_across_make_a_series_of_each_row():
    above = '"Source","Indicators",\n\n"Updated","2024-01-01",\n\n"Country","Code","1960","1961","1962",\n'
    found = load(above + '"Aruba","A","","5","7",\n"Chad","C","1","3","2",\n', stack=True)
    assert list(found.columns) == ["year", "Aruba", "Chad"]
    expected = [[1960, 1961, 1962], [NAN, 5, 7], [1, 3, 2]]
    np.testing.assert_array_equal(list(found.columns.values()), expected)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("date,k,x\n2020-01-01,a,1\n2020-01-01,a,2", {"by": "k"}, "line 3: 'a' has a row .* line 2"),
        ("k,x\na,1\n,2", {"by": "k"}, "line 3: .*no series"),
        ("a,b\n1,2", {"stack": True}, "named for periods"),
        ("a,b\n1,2", {"missing": {"c": 1}}, "no column 'c'"),
        ("a,b\n1,2", {"missing": [None]}, "numbers or words"),
        ("k,x\na,(1.1)\nb,-2\nc,3", {}, r"line 2: .*'\(1.1\)'"),
        ("k,x\na,1\nb,T\nc,3", {}, "--missing T"),
        ("x,y\n1,2\n#DIV/0!,3\n4,5\n6,7", {}, "line 3: .*--missing '#DIV/0!'"),
        ("k,x\na,1\nb,$(pwd)\nc,3", {}, r"--missing '\$\(pwd\)'"),
        pytest.param("Some prose\n" * 299 + table("date,x\n", "{t:%F},{x}", DAYS), {}, "--header", id="low"),
    ],
)  # fmt: skip
def test_what_is_refused(content, options, message):
    with pytest.raises(DataError, match=message):
        load(content, **options)


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("%F %T", {}),
        ("%FT%TZ", {"quoting": 2, "na_rep": "NA"}),
        ("%d.%m.%Y %H:%M", {"sep": ";", "decimal": ","}),
    ],
)
@pytest.mark.parametrize("aside", ["", "\n", "# a pause\n"])
def test_a_long_file_reads_as_a_short_one_does(form, options, aside):
    rng, count = np.random.default_rng(0), plain.FEWEST_LINES + 100
    x = np.where(rng.random(count) < 0.1, NAN, rng.normal(size=count))
    times = pd.date_range("2020-01-01", periods=count, freq="h", name="time")
    frame = pd.DataFrame(
        {"x": x, "y": (1000 * x).round(2), "kind": rng.choice(["é", "rain"], count)}, times
    )
    lines = frame.to_csv(date_format=form, **options).splitlines(keepends=True)
    found = load("".join(["Title\n", *lines[:2500], aside, *lines[2500:], "Source: a gauge\n"]))
    np.testing.assert_array_equal(found.dates, times)
    np.testing.assert_array_equal(found.columns["x"], x)
    np.testing.assert_array_equal(found.columns["y"], frame["y"])
    assert found.columns["kind"].tolist() == frame["kind"].tolist()
    assert found.lines[-1] == count + 2 + bool(aside)
