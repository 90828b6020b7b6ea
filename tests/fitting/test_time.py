"""Gaps, dates, seasons, and the patterns that a fit warns of."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import covary as cv

NOISE = np.random.default_rng(1).standard_normal(3000)
AR = signal.lfilter([0.6], [1, -0.8], NOISE)
KNOWN = {"marginal": cv.Normal(), "order": 1}


def test_the_values_around_a_gap_are_never_joined():
    gappy = np.where(np.arange(3000) % 3 == 2, np.nan, AR)
    fit, runs = cv.fit(gappy, **KNOWN), cv.fit(AR.reshape(-1, 3)[:, :2], runs=True, **KNOWN)
    assert fit.missing == 1000
    assert "1,000 missing values" in str(fit)
    np.testing.assert_allclose(fit.model.coefficients, runs.model.coefficients)
    # Joined, half of the pairs would be two steps apart, which gives 0.72.
    np.testing.assert_allclose(fit.model.coefficients, [0.8], atol=4 * 0.36 / np.sqrt(1000))


@pytest.mark.parametrize("frequency", ["D", "B", "h", "MS", "ME", "W", "15min"])
def test_a_missing_date_is_a_gap_and_a_weekend_is_not(frequency):
    dates = pd.date_range("2001-01-01", periods=202, freq=frequency)
    series = pd.Series(AR[:200], dates[:200])
    assert cv.fit(series, **KNOWN).missing == 0
    fit = cv.fit(series.drop(dates[[7, 50, 51]]), **KNOWN)
    blanked = cv.fit(np.where(np.isin(range(200), [7, 50, 51]), np.nan, AR[:200]), **KNOWN)
    assert (fit.missing, fit.log_likelihood) == (3, blanked.log_likelihood)
    assert list(fit.model.sample_frame(2, seed=1)["date"]) == list(dates[200:])


def test_columns_with_gaps_of_their_own():
    x = np.stack([AR, 0.6 * AR + 0.8 * signal.lfilter([0.6], [1, -0.8], NOISE[::-1])], axis=1)
    full = cv.fit(x, marginal=cv.Normal(), order=1, method="matching").model.base_correlation
    x[np.random.default_rng(2).random(x.shape) < 0.3] = np.nan
    np.testing.assert_allclose(cv.fit(x, **KNOWN).model.base_correlation, full, atol=0.04)


def test_dates_counters_and_text_are_left_out_and_listed():
    table = pd.DataFrame({"year": range(1900, 2000), "site": "a", "n": range(100), "x": AR[:100]})
    fit = cv.fit(table, **KNOWN)
    assert fit.model == cv.fit(AR[:100], **KNOWN).model
    assert "Left out: 'year' (an index), 'site' (text), 'n' (an index)." in str(fit)


def test_a_stray_word_is_placed():
    with pytest.raises(cv.DataError, match="Row 3 of column 'x' holds 'oops'"):
        cv.fit(pd.DataFrame({"x": [1, 2, "oops", *range(20)], "y": AR[:23]}))


def test_each_season_has_its_own_marginal_and_correlation():
    rho, means, z = np.array([0.8, -0.5, 0.2]), np.array([-5.0, 0, 20]), NOISE.copy()
    for t in range(1, 3000):
        z[t] = rho[t % 3] * z[t - 1] + np.sqrt(1 - rho[t % 3] ** 2) * z[t]
    model = cv.fit((z + np.resize(means, 3000))[:-1], season=3).model
    assert model.order == 1
    paths = model.sample(4, seed=1, replications=20_000)  # the data stop before season 2
    np.testing.assert_allclose(paths.mean(axis=0), means[[2, 0, 1, 2]], atol=4.5 / np.sqrt(1000))
    np.testing.assert_allclose(np.diagonal(np.corrcoef(paths.T), 1), rho, atol=4 / np.sqrt(1000))


DAYS = pd.date_range("2001-01-01", periods=3000)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (NOISE + 2 * np.sin(np.arange(3000) * 2 * np.pi / 12), "season=12"),
        (pd.Series(NOISE + 2 * (DAYS.month > 6), DAYS), "season='month'"),
        (pd.Series(NOISE + 3 * (DAYS.day_of_week > 4), DAYS), "season='weekday'"),
        (NOISE + np.linspace(0, 4, 3000), "a trend"),
        (np.cumsum(NOISE), "differences"),
        (np.sort(NOISE), "sorted"),
        (np.where(np.arange(3000) % 2, np.nan, NOISE), "directly follow"),
    ],
    ids=["period", "month", "weekday", "trend", "walk", "sorted", "scattered"],
)
def test_a_pattern_gets_a_warning_that_says_what_to_do(data, message):
    with pytest.warns(cv.FitWarning) as caught:
        cv.fit(data, marginal="empirical")
    assert message in str(caught[0].message)


def test_a_cycle_whose_phase_wanders_is_no_season():
    x = signal.lfilter([1], [1, -2 * 0.95 * np.cos(2 * np.pi / 12), 0.95**2], NOISE)
    assert cv.fit(x, marginal="empirical").model.order == 2  # and a warning would be an error


@pytest.mark.parametrize(
    ("season", "message"),
    [
        ("month", "dates"),
        (2000, "at least 3"),
        (0, "season"),
        ("decade", "season"),
        (2.5, "season"),
    ],
)
def test_bad_seasons(season, message):
    with pytest.raises(cv.CovaryError, match=message):
        cv.fit(AR, season=season)


def test_limits_are_stated():
    with pytest.raises(cv.CovaryError, match="1,000"):
        cv.fit(np.zeros((1200, 1001)))
    with pytest.raises(cv.CovaryError, match="500"):
        cv.fit(np.tile(AR, 4), order=501)
    with pytest.raises(cv.CovaryError, match="2,000"):
        cv.ARTA(cv.Normal(), np.zeros(2001))


@pytest.mark.parametrize("marginal", [stats.poisson(6), stats.gamma(2)], ids=["counts", "amounts"])
@pytest.mark.slow
def test_constant_seasons_leave_the_others_their_dependence(marginal):
    z = signal.lfilter([0.8], [1, -0.6], np.random.default_rng(1).standard_normal(1200))
    x = marginal.ppf(stats.norm.cdf(z)) * (np.arange(1200) % 12 < 4)
    days = cv.fit(x, season=12).model.sample(12, seed=1, replications=4000)
    assert not days[:, 4:].any()
    found = np.mean([stats.spearmanr(days[:, t], days[:, t + 1])[0] for t in range(3)])
    assert found == pytest.approx(6 / np.pi * np.arcsin(0.3), abs=3 * 0.64 / np.sqrt(300))


@pytest.mark.parametrize("share", [0.3, 0.6])
@pytest.mark.parametrize("marginal", ["auto", cv.Normal()], ids=["screened", "known"])
@pytest.mark.slow
def test_gaps_do_not_raise_the_order(marginal, share):
    rng = np.random.default_rng(1)
    paths = signal.lfilter([0.8], [1, -0.6], rng.standard_normal((20, 400)))
    paths[rng.random(paths.shape) < share] = np.nan
    orders = [cv.fit(x, marginal=marginal, method="matching").model.order for x in paths]
    assert orders.count(1) >= 15  # the BIC errs in about one series in ten


def test_a_seasonal_fit_has_the_likelihood_of_its_own_data():
    x = AR[:101] + 10 * (np.arange(101) % 2)
    dated = pd.Series(x, DAYS[:101])
    fit = cv.fit(dated, season=2, marginal=cv.Normal, order=1)
    assert fit.model.log_prob(dated) == pytest.approx(fit.log_likelihood)
    assert fit.model.log_prob(x, start=0) == pytest.approx(fit.log_likelihood)
    with pytest.raises(cv.CovaryError, match="skip"):
        fit.model.to_noise(dated.drop(DAYS[5]))


HOURS = pd.date_range("2024-01-03", periods=24 * 70, freq="h")
OPEN = (HOURS.hour >= 9) & (HOURS.hour <= 16)


@pytest.mark.parametrize(
    "kept",
    [
        OPEN & (HOURS.hour != 12) & (HOURS.day_of_week < 5),
        (HOURS.hour >= 22) | (HOURS.hour <= 3),
        OPEN & (HOURS.day_of_week + (HOURS.hour > 12) < 6),
    ],
    ids=["lunch", "nights", "half days"],
)
def test_closed_hours_are_no_gaps_and_get_no_samples(kept, tmp_path):
    dates = HOURS[kept]
    fit = cv.fit(pd.Series(AR[:300], dates[:300]).drop(dates[100]), marginal="normal", order=1)
    assert fit.missing == 1
    cv.save(fit.model, tmp_path / "model.json")
    frame = cv.load(tmp_path / "model.json").sample_frame(len(dates) - 300, seed=1)
    np.testing.assert_array_equal(frame["date"], dates[300:])


def test_clocks_that_go_back_keep_the_dates():
    hours = pd.date_range("2023-10-20", periods=501, freq="h", tz="Europe/Berlin")
    fit = cv.fit(pd.Series(AR[:500], hours[:500]), **KNOWN)
    assert (fit.missing, "standard time" in str(fit)) == (0, True)
    assert fit.model.sample_frame(1, seed=1)["date"][0] == hours[500].tz_localize(None)


def test_a_column_named_run_tells_runs_apart():
    table = {"run": np.arange(200) // 50, "t": np.arange(200) % 50, "x": AR[:200]}
    assert cv.fit(table, **KNOWN).model == cv.fit(AR[:200].reshape(4, 50), runs=True, **KNOWN).model


@pytest.mark.parametrize("marginal", ["auto", "normal"])
@pytest.mark.slow
def test_short_seasons_share_their_correlations(marginal):
    fit = cv.fit(AR[:72] + np.arange(72) % 12, season=12, marginal=marginal)
    assert "share their correlations" in str(fit)
    np.testing.assert_allclose(fit.model.base_correlation[:, 1], 0.8, atol=3 * 0.6 / np.sqrt(72))
    assert not isinstance(fit.model.marginals[0][0], cv.Uniform)


def test_a_smooth_rounded_series_gets_no_wild_base():
    shocks = np.random.default_rng(1).standard_t(3, 20_000)
    x = np.round(signal.lfilter([0.2], [1, -0.995], shocks))
    paths = cv.fit(x).model.sample(len(x), seed=1, replications=4)
    for lag in (1, 5, 20):
        ours, theirs = (np.mean((v[..., lag:] - v[..., :-lag]) ** 2) for v in (paths, x))
        assert ours == pytest.approx(theirs, rel=0.5)
