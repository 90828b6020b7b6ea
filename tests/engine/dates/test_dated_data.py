"""The order of dated rows, calendars that pandas can name, and time zones."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.tseries import offsets
from pandas.tseries.holiday import USFederalHolidayCalendar
from scipy import signal

import covary as cv

AR = signal.lfilter([0.6], [1, -0.8], np.random.default_rng(1).standard_normal(9000))
KNOWN = {"marginal": cv.Normal(), "order": 1}


def dated(dates):
    return pd.Series(AR[: len(dates)], dates)


def named(frequency):
    """pandas 2 cannot read this one name."""
    return offsets.LastWeekOfMonth(weekday=2) if frequency == "LWOM-WED" else frequency


def dates_of(model, n=1, **options):
    return list(model.sample_frame(n, seed=1, **options)["date"])


def test_irregular_dates_are_sorted():
    g = np.random.default_rng(0)
    x = signal.lfilter([1], [1, -0.9], g.normal(size=400))
    series = pd.Series(x, pd.to_datetime(300 * np.arange(400) + g.integers(0, 7, 400), unit="s"))
    fit = cv.fit(series.sample(frac=1, random_state=0), order=1)
    assert fit.model.coefficients[0] == pytest.approx(0.88, abs=0.005)
    assert "sorted by date" in str(fit)


EVENTS = pd.to_datetime(np.cumsum(np.random.default_rng(2).integers(1, 90, 400)), unit="s")


@pytest.mark.parametrize("rows", [np.s_[::-1], np.r_[200:400, :200], np.argsort(AR[:400])])
@pytest.mark.filterwarnings("ignore:The rows look like a log")
def test_events_in_any_order_give_one_fit(rows):
    series, known = dated(EVENTS).iloc[rows], KNOWN | {"method": "mle"}
    expected = cv.fit(AR[:400], **known).model.coefficients
    table = pl.DataFrame({"when": series.index.to_numpy("M8[us]"), "x": series.to_numpy()})
    for fit in (cv.fit(series, **known), cv.fit(table, **known), cv.fit_many([series], **known)[0]):
        np.testing.assert_allclose(fit.model.coefficients, expected)


@pytest.mark.filterwarnings("ignore:The rows look like a log")
def test_shuffled_dates_that_sometimes_repeat_are_sorted():
    series = dated(EVENTS.floor("10s")).sample(frac=1, random_state=0)
    assert not series.index.is_unique
    in_order = series.sort_index(kind="stable").to_numpy()
    assert cv.fit(series, **KNOWN).model == cv.fit(in_order, **KNOWN).model


def test_rows_that_go_over_their_dates_again_stay_in_turn():
    dates = np.tile(pd.date_range("2020-01-01", periods=200), 2)
    assert cv.fit(dated(dates), **KNOWN).model == cv.fit(AR[:400], **KNOWN).model


def test_a_clock_that_goes_back_keeps_its_rows_in_turn_and_its_dates():
    dates = pd.date_range("2023-10-27", periods=401, freq="15min", tz="Europe/Berlin")
    *seen, following = dates.tz_localize(None)
    model, plain = (
        cv.fit(dated(pd.DatetimeIndex(seen)), **KNOWN).model,
        cv.fit(AR[:400], **KNOWN).model,
    )
    np.testing.assert_array_equal(model.coefficients, plain.coefficients)
    assert dates_of(model) == [following]


def test_a_path_out_of_order_is_refused():
    path, model = dated(EVENTS[:5]).iloc[[0, 3, 2, 1, 4]], cv.ARTA(cv.Normal(), [0.5, 0.1])
    for call in (model.log_prob, model.to_noise, lambda x: model.sample(1, seed=1, history=x)):
        with pytest.raises(cv.DataError, match="oldest first"):
            call(path)


FREQUENCIES = """BME BMS 2BME SMS SME SMS-10 SME-20 BQE BQS-FEB BYE-JUN BYS QE-NOV YS 4YS 2W-TUE
SME-27 SMS-2 WOM-3FRI
LWOM-WED RE-N-DEC-SAT REQ-L-JAN-SAT-4 2B 3B 5B bh 3bh C CBME 36h 7min 250ms 1500ms 10us"""


@pytest.mark.parametrize("told", [True, False], ids=["with freq", "with gaps"])
@pytest.mark.parametrize("frequency", FREQUENCIES.split())
def test_dates_continue_as_in_pandas(frequency, told, tmp_path):
    dates = pd.date_range(
        "1850-01-01" if "Y" in frequency else "1990-01-03", periods=80, freq=named(frequency)
    )
    fit = cv.fit(dated(dates[:60]) if told else dated(dates[:60]).drop(dates[[7, 30]]), **KNOWN)
    cv.save(fit.model, tmp_path / "model.json")
    model = cv.load(tmp_path / "model.json")
    assert (fit.missing, dates_of(model, 20)) == (0 if told else 2, list(dates[60:]))
    assert dates_of(model, 2, history=dated(dates[:30])) == list(dates[30:32])
    assert dates_of(model, 2, start=dates[70]) == list(dates[70:72])


@pytest.mark.parametrize(
    "offset",
    [
        offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"),
        offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar()),
        offsets.CustomBusinessMonthBegin(calendar=USFederalHolidayCalendar()),
        offsets.BusinessHour(start="08:30", end="16:00"),
        offsets.BusinessHour(start="22:00", end="06:00"),
        offsets.CustomBusinessHour(holidays=["2020-01-20"]),
        offsets.BusinessMonthEnd(),
        pd.DateOffset(months=1),
    ],
    ids=str,
)
def test_an_index_with_its_own_offset_continues_by_it(offset):
    dates = pd.date_range(
        "2020-01-06 12:30:00.5" if offset == offsets.BusinessMonthEnd() else "2020-01-06",
        periods=200,
        freq=offset,
    )
    assert dates_of(cv.fit(dated(dates[:12]), **KNOWN).model, 188) == list(dates[12:])


def test_last_trading_days_are_followed_by_business_days():
    offset = offsets.CustomBusinessMonthEnd(calendar=USFederalHolidayCalendar())
    dates = pd.date_range("2004-01-01", "2019-12-31", freq=offset).to_numpy()
    fit = cv.fit(dated(dates), **KNOWN)
    assert dates_of(fit.model, 12) == list(pd.date_range("2020-01-01", periods=12, freq="BME"))


@pytest.mark.parametrize(
    ("frequency", "season"), [("SMS", "month"), ("BME", "month"), ("2B", "weekday")]
)
def test_seasons_follow_such_a_calendar(frequency, season):
    dates = pd.date_range("2000-01-01", periods=300, freq=frequency)
    level = 100 * (dates.month if season == "month" else dates.day_of_week).to_numpy()
    series = (dated(dates) + level)[:240]
    model = cv.fit(series, season=season, marginal=cv.Normal, order=0).model
    np.testing.assert_allclose(model.sample(60, seed=1), level[240:], atol=8)


def test_dates_go_on_past_the_range_of_pandas():
    model = cv.fit(dated(pd.date_range("2000-01-01", periods=12, freq="BME")), **KNOWN).model
    days = model.calendar.dates(np.arange(200_000)).astype("M8[D]")
    following = np.busday_offset(days, 1)  # which refuses a weekend
    np.testing.assert_array_equal(following.astype("M8[M]")[:-1], days.astype("M8[M]")[1:])


def standard(dates):
    """Berlin's winter time."""
    return list(dates.tz_convert("Etc/GMT-1").tz_localize(None))


FORMS = {
    "index": dated,
    "column": lambda dates: dated(dates).rename("x").reset_index(),
    "Arrow": lambda dates: dated(pd.Index(dates, "timestamp[us, tz=Europe/Berlin][pyarrow]")),
    "Polars": lambda dates: pl.from_pandas(dated(dates).rename("x").reset_index()),
    "text": lambda dates: dated([date.isoformat() for date in dates]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("first", "last", "frequency"),
    [
        ("2022-10-01", "2023-07-01 12:00", "h"),
        ("2023-03-01", "2023-04-20", "h"),
        ("2023-03-01", "2023-04-20", "2h"),
        ("2023-10-25", "2023-11-02", "15min"),
    ],
)
def test_a_record_across_a_change_of_the_clocks_is_whole(first, last, frequency, form):
    dates = pd.date_range(first, last, freq=frequency, tz="Europe/Berlin")
    data = FORMS[form](dates[:-2])
    fit = cv.fit(data, **KNOWN)
    assert (fit.missing, "standard time" in str(fit)) == (0, True)
    assert dates_of(fit.model, 2) == standard(dates[-2:])
    if form in ("index", "Arrow", "text"):
        assert dates_of(fit.model, 2, history=data.iloc[-5:]) == standard(dates[-2:])
    for start in (dates[-1], dates[-1].tz_convert("Asia/Tokyo"), dates[-1].isoformat()):
        assert dates_of(fit.model, start=start) == standard(dates[-1:])


def test_days_and_opening_hours_follow_the_local_clock():
    hours = pd.date_range("2023-03-01", "2023-11-20", freq="h", tz="America/New_York")
    for dates in (hours[hours.hour == 0], hours[(hours.hour >= 9) & (hours.hour < 17)]):
        fit = cv.fit(dated(dates[:-30]), **KNOWN)
        assert (fit.missing, dates_of(fit.model, 30)) == (0, list(dates[-30:].tz_localize(None)))


def test_a_check_of_summer_data_meets_the_right_hours():
    dates = pd.date_range("2023-03-10", periods=24 * 40, freq="h", tz="Europe/Berlin")
    series = dated(dates) + 50 * (dates.tz_convert("UTC").hour == 11)
    fit = cv.fit(series, season="hour", marginal=cv.Normal, order=0)
    found = cv.check(fit, series["2023-04-01":], replications=99)
    assert (
        found.statistic("Worst season's mean, in standard errors").data < 10
    )  # an hour off gives 200


def test_a_local_grid_in_summer_still_continues_a_model_of_winter():
    winter, summer = (
        pd.date_range(first, periods=1000, freq="2h", tz="Europe/Berlin")
        for first in ("2020-01-01", "2020-07-01")
    )
    model = cv.fit(dated(winter), **KNOWN).model
    assert dates_of(model, history=dated(summer[:-1])) == [summer[-1].tz_localize(None)]


def test_a_date_that_is_only_a_detail_does_not_place_the_rows():
    model, table = cv.ARTA(cv.Normal(), [0.5]), pd.DataFrame({"value": AR[:5]})
    assert model.log_prob(table.assign(due=EVENTS[[3, 1, 4, 0, 2]])) == model.log_prob(AR[:5])


def test_fine_steps_refuse_a_date_that_they_cannot_count_to():
    model = cv.fit(dated(pd.date_range("2020-01-01", periods=50, freq="100ms")), **KNOWN).model
    with pytest.raises(cv.CovaryError, match="2200"):
        model.sample(1, seed=1, start="2300-01-01")


def test_a_level_of_dates_or_an_index_of_years_places_the_rows():
    days, years = pd.date_range("2020-01-01", periods=200), pd.Index(range(1800, 2000), name="year")
    expected = cv.fit(np.where(np.arange(200) == 9, np.nan, AR[:200]), **KNOWN).model.coefficients
    for index in (pd.MultiIndex.from_product([["site"], days]), years):
        series = dated(index).drop(index[9]).sample(frac=1, random_state=0)
        np.testing.assert_allclose(cv.fit(series, **KNOWN).model.coefficients, expected)


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, pd.DataFrame.to_parquet])
def test_files_with_offsets_and_zoned_frames_continue_each_other(write, tmp_path):
    dates = pd.date_range("2021-10-20", periods=901, freq="h", tz="America/New_York", name="time")
    frame = dated(dates[:-1]).to_frame("x")
    for name, part in (("whole", frame), ("recent", frame.tail(20))):
        write(part, tmp_path / name)
    whole, recent = cv.read_table(tmp_path / "whole"), cv.read_table(tmp_path / "recent")
    for data, clock in ((frame, "Etc/GMT+5"), (whole, "UTC")):
        model, expected = cv.fit(data, **KNOWN).model, dates[-1].tz_convert(clock).tz_localize(None)
        for history in (None, frame, whole, recent, frame.reset_index()):
            assert dates_of(model, history=history) == [expected]
