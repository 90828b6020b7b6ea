"""Invented files in the layouts of agencies, and what a fit makes of them."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import covary as cv
from covary.data.codes import suspected_codes
from covary.data.observations import Observations

FILES = Path(__file__).parent / "awkward"
QUICK = {"marginal": "empirical", "order": 0}


def read(name, **options):
    return cv.read_table(FILES / name, **options)


@pytest.mark.parametrize(
    ("name", "rows", "step", "column", "mean"),
    [
        ("gauge.rdb", 60, "1D", "12345_00060_00003", 137.05),
        ("prices.csv", 60, None, "Close", 97.8333),
        ("legend_below.csv", 96, "1h", "T2m", 3.11948),
        ("weather.epw", 48, "1h", "Dry Bulb Temperature", 4.52917),
        ("one_table.zip", 90, "1D", "ave_wind", 5929.19778),
        ("hours_1_to_24.txt", 120, "1h", "STN", 999),
        ("typical_year.csv", 96, "1h", "Dry-bulb (C)", 4.20208),
        ("hour_ranges.csv", 120, "1h", "SYS", 37.48383),
        ("dotted_times.csv", 96, "1h", "CO", 2.26562),
        ("unix_time.csv", 150, None, "Temperature", 50.85333),
        ("portuguese_months.csv", 120, None, "indice", 0.54508),
        ("durations.csv", 60, None, "talk_time", 204.417),
    ],
)
def test_rows_times_and_means(name, rows, step, column, mean):
    frame = read(name)
    assert (frame[column].count(), frame.index.is_monotonic_increasing) == (rows, True)
    assert isinstance(frame.index, pd.DatetimeIndex)
    assert step is None or set(frame.index.diff()[1:]) == {pd.Timedelta(step)}
    assert frame[column].mean() == pytest.approx(
        mean, abs=10.0 ** -len(str(float(mean)).split(".")[1])
    )


@pytest.mark.parametrize(
    ("name", "measured"),
    [
        ("gauge.rdb", ("12345_00060_00003",)),
        ("prices.csv", ("Close", "High", "Low", "Open", "Volume")),
        ("hours_1_to_24.txt", ("FH", "T")),
        ("unix_time.csv", ("Temperature", "Speed")),
    ],
)
def test_only_measurements_are_fitted(name, measured):
    assert Observations.of(read(name)).names == measured


def test_a_code_is_missing_if_declared_and_otherwise_suspected():
    with pytest.warns(cv.FitWarning, match=r"'TMK', -999 .* missing=\[-999\]"):
        Observations.of(read("station.txt"))
    frame = read("station.txt", missing=[-999])
    assert (frame["TMK"].count(), frame["TMK"].mean()) == (59, pytest.approx(8.28136, abs=5e-6))
    fit = cv.fit(frame, **QUICK)
    assert fit.model.names == ("RSK", "TMK")
    assert "'STATIONS_ID' (constant), 'QN_3' (empty)" in " ".join(fit.notes)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*range(0, 360, 10), 999], [999]),
        ([*range(20), 99, 99], [99]),
        ([0, 0, 0, 0, 250, -99.9], [-99.9]),
        ([*range(-9, 20), -999, -888], [-999, -888]),
        ([*range(40, 100)], []),
        ([*range(985, 1030)], []),
        ([*range(-99, 120, 7)], []),
        ([*range(-1, 25), -1, -1], []),
        ([1, 2, 3, 5, 8, 13, 21, 45, 99], []),
    ],
)
def test_what_is_suspected_of_being_a_code(values, codes):
    assert suspected_codes(np.array(values, float)) == codes


def test_a_grid_of_years_and_months():
    grid, series = read("year_by_month.csv"), read("year_by_month.csv", stack=True)
    assert (grid["Oct"].count(), "stack=True" in grid.attrs["notes"][-1]) == (29, True)
    assert list(series.index) == list(pd.date_range("1991-01", periods=357, freq="MS"))
    assert series["value"].mean() == pytest.approx(0.03843, abs=5e-6)
    assert series["value"].autocorr() == pytest.approx(0.61, abs=0.005)


def test_a_long_table():
    frame, long = read("stores.csv", by="store"), read("stores.csv")
    expected = pd.read_csv(FILES / "stores.csv").pivot(index="date", columns="store")
    assert list(frame) == ["north", "south"]
    np.testing.assert_array_equal(frame, expected)
    for mixed in (long, long["sales"], pd.read_csv(FILES / "stores.csv")):
        with pytest.warns(cv.FitWarning, match='by="store"'):
            Observations.of(mixed)
    assert "by=" not in " ".join(Observations.of(long[long.store == "north"]).notes)


def test_the_hour_that_repeats():
    frame = read("local_clock.csv")
    found = Observations.of(frame)
    assert (len(found), found.step, found.series[0].missing) == (169, 3600, 0)
    model = cv.fit(frame, season="hour", **QUICK).model
    assert model.sample_frame(1, seed=1)["date"][0] == pd.Timestamp("2021-11-04")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Sydney"])
def test_seasons_follow_the_clock_through_its_changes(zone):
    hours = pd.date_range("2021-01-01", "2022-07-01", freq="h", tz=zone).tz_localize(None)
    found = Observations.of(pd.Series(np.sin(np.arange(len(hours))), hours))
    assert len(found) == len(hours)
    np.testing.assert_array_equal(found.on_the_clock().seasons("hour")[1], hours.hour)


def test_times_in_digits_are_no_measurements():
    frame = read("clinic.csv")
    assert frame["OUT_TIME"].iloc[-1] == pd.Timestamp("2024-03-04 21:16")
    assert frame.index[-1] == pd.Timestamp("2024-03-04 20:44")
    with pytest.raises(cv.DataError, match=r"no column to fit.*fit_arrivals"):
        cv.fit(frame)


def test_an_old_workbook():
    frame = read("flows.xls")
    np.testing.assert_array_equal(frame, [[1.125, 5400], [np.nan, 1800], [963, 90_000]])
    assert list(frame.index) == list(pd.date_range("2012-01-01", periods=3))


def test_damaged_files_are_read_or_refused():
    rng, results = np.random.default_rng(0), []
    pieces = [*(bytes([byte]) for byte in b',;\t \n\r"#:-.(*09'), b"", b"9" * 25, b"1e999", b"CET"]
    options = [{}, {}, {"stack": True}, {"by": "store"}, {"missing": [-999, "A"]}, {"header": 0}]
    for path in sorted(FILES.iterdir()) * 12:
        content = bytearray(path.read_bytes())
        if path.suffix not in (".zip", ".xls"):
            content = bytearray(b"\n".join(content.split(b"\n")[: rng.integers(2, 30)]))
        for at in rng.integers(len(content), size=rng.integers(4)):
            content[at : at + rng.choice([0, 1, 9])] = pieces[rng.integers(len(pieces))]
        try:
            frame = cv.read_table(io.BytesIO(content), **options[rng.integers(len(options))])
            results.append(len(frame) > 0 and not frame.index.hasnans)
        except cv.DataError:
            results.append(None)
    assert set(results) == {True, None}
