"""Columns that keep their order."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import covary as cv

WEATHER = cv.read_table(cv.example_path("seattle_weather.csv"))[["temp_max", "temp_min"]]
ORDER = ["temp_min", "temp_max"]
Z = signal.lfilter([0.8], [1, -0.6], np.random.default_rng(1).standard_normal((4, 600)))
PAIR = pd.DataFrame({"low": Z[0], "high": Z[0] + np.exp(Z[1] / 2)})
NAMED = {"marginal": ["normal", "lognormal"], "ordered": ["low", "high"]}


@pytest.mark.parametrize(
    "fit",
    [
        lambda: cv.fit(WEATHER, season="month"),
        lambda: cv.fit(PAIR.rename(columns={"low": "temp_min", "high": "temp_max"}), order=0),
    ],
    ids=["seasons", "rows"],
)
def test_a_model_that_breaks_an_order_says_so(fit):
    with pytest.warns(cv.FitWarning, match=r"ordered=\['temp_min', 'temp_max'\]"):
        assert "which the data never do" in " ".join(str(fit()).split())


def test_a_copula_says_so_too():
    with pytest.warns(cv.FitWarning, match="'low' above 'high'"):
        cv.fit_copula(PAIR, "gaussian", marginal="linear")


def test_columns_that_are_far_apart_get_no_warning():
    assert not cv.fit({"a": Z[0], "b": Z[1] + 9}, marginal="normal", order=0).notes


def test_the_minimum_never_passes_the_maximum():
    model = cv.fit(WEATHER, season="month", ordered=ORDER).model
    frame = model.sample_frame(len(WEATHER), seed=1, replications=40)
    assert (frame["temp_min"] <= frame["temp_max"]).all()
    assert (frame[ORDER] == frame[ORDER].round(1)).all(axis=None)
    assert model.sample_frame(1, seed=1, history=WEATHER)["date"][0] == pd.Timestamp("2016-01-01")
    ours, theirs = (
        frame[ORDER].groupby(frame["date"].dt.month),
        WEATHER[ORDER].groupby(WEATHER.index.month),
    )
    np.testing.assert_allclose(ours.mean(), theirs.mean(), atol=0.1 * theirs.std().max(axis=None))
    np.testing.assert_allclose(ours.std() / theirs.std(), 1, atol=0.2)
    assert frame[ORDER].corr().iloc[0, 1] == pytest.approx(WEATHER.corr().iloc[0, 1], abs=0.02)


def test_the_density_is_that_of_the_lowest_and_the_gap():
    fit = cv.fit(PAIR, order=0, **NAMED)
    low, gap = fit.model.inner.marginals
    rho = fit.model.inner.base_correlation[0, 1]
    logs = np.log(PAIR["high"] - PAIR["low"])
    covariance = np.outer(*[[low.scale, gap.sigma]] * 2) * [[1, rho], [rho, 1]]
    law = stats.multivariate_normal([low.loc, gap.mu], covariance)
    expected = law.logpdf(np.c_[PAIR["low"], logs]) - logs
    np.testing.assert_allclose(fit.model.log_prob(PAIR), expected)
    assert fit.log_likelihood == pytest.approx(expected.sum())
    assert fit.model.log_prob([1.0, 0.5]) == -np.inf


def test_given_values_come_back_and_need_those_below():
    model = cv.fit(PAIR, order=0, **NAMED).model
    x = model.sample(1000, seed=1, given={"low": 2.0})
    assert (x[:, 0] == 2).all()
    assert (x[:, 1] > 2).all()
    with pytest.raises(cv.CovaryError, match="only with that"):
        model.sample(1, seed=1, given={"high": 2.0})


def test_a_history_sets_the_gap():
    model = cv.fit(PAIR, order=1, **NAMED).model
    x = model.sample(1, seed=1, replications=4000, history={"low": [0.0], "high": [np.exp(1.5)]})
    assert np.log(np.diff(x)).mean() == pytest.approx(0.6 * 1.5, abs=0.15)


def test_chains_may_share_columns_and_keep_a_bound():
    shares = stats.norm.cdf(Z)
    low = 60 * shares[0]
    middle = low + (100 - low) * shares[1:3] * 0.7
    high = middle.max(axis=0) + (100 - middle.max(axis=0)) * shares[3]
    table = pd.DataFrame({"high": high, "open": middle[0], "close": middle[1], "low": low}).round()
    chains = [["low", "open", "high"], ["low", "close", "high"]]
    fit = cv.fit(table, ordered=chains, bounds={"high": (0, 100)}, order=0, marginal="empirical")
    x = fit.model.sample_frame(20_000, seed=1)[list(table)]
    assert x.eval("0 <= low <= open <= high <= 100 and low <= close <= high").all()
    assert (x == x.round()).all(axis=None)
    np.testing.assert_array_less(np.abs(x.mean() - table.mean()), 0.1 * table.std())


def test_it_saves_bootstraps_and_is_checked(tmp_path):
    fit = cv.fit(PAIR, order=1, **NAMED)
    cv.save(fit.model, tmp_path / "model.json")
    assert cv.load(tmp_path / "model.json") == fit.model
    assert np.diff(fit.bootstrap(1, seed=1)[0].sample(500, seed=1)).min() > 0
    assert cv.check(fit, PAIR, replications=99).passed
    assert "high - low" in str(fit)


@pytest.mark.parametrize(
    ("ordered", "message"),
    [
        ("low", "two or more"),
        (["low"], "two or more"),
        (["low", "top"], "no column 'top'"),
        (["high", "low"], "lowest first"),
        (["low", "high", "low"], "above itself"),
    ],
)
def test_bad_orders(ordered, message):
    with pytest.raises(cv.CovaryError, match=message):
        cv.fit(PAIR, ordered=ordered)


def test_a_history_out_of_order_is_refused():
    with pytest.raises(cv.DataError, match="'low' above 'high'"):
        cv.fit(PAIR, order=1, **NAMED).model.sample(1, seed=1, history={"low": [2], "high": [1]})
