import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.tsa.arima_process import arma_acf

import covary as cv
from tests.references import assert_mean


def logistic_map(n):
    """Example 3 of Strelen and Nassaj (2007)."""
    x = [0.3]
    for u in np.random.default_rng(0).random(n + 99):
        x.append(0.5 * (1 - 4 * (x[-1] - 0.5) ** 2) + 0.5 * u)
    return np.array(x[100:])


DATA = logistic_map(4000)


def parabola(x):
    return np.corrcoef(x[1:], (x[:-1] - 0.5) ** 2)[0, 1]


def test_the_default_keeps_the_parabola_without_replaying():
    model = cv.EmpiricalSeries(DATA)
    x = model.sample(400_000, seed=1)
    assert parabola(x) == pytest.approx(parabola(DATA), abs=0.02)
    cells = pd.Series(model.boxes[:, 0])
    ways = pd.Series(np.roll(cells, -1)).groupby(cells).transform("nunique")
    assert model.repetition == (ways == 1).mean() < 0.05


def test_it_is_stationary_and_has_its_stated_correlations_despite_gaps():
    data = np.c_[DATA[1:601], DATA[:600] + np.random.default_rng(1).normal(0, 0.1, 600)]
    data[::37, 0] = np.nan
    model = cv.EmpiricalSeries(data, 3, 3, marginal=cv.Normal())
    x = model.sample(40, seed=1, replications=8000)
    for step in (0, 1, 39):
        assert stats.kstest(x[:, step, 0], "norm").pvalue > 1e-3
        for lag in range(min(step, 3) + 1):
            assert_mean(x[:, step, :, None] * x[:, step - lag, None], model.correlation(lag))
    assert model.correlation(1)[1, 0] > 0.5 > model.correlation(-1)[1, 0]


def test_history_and_log_prob_follow_the_counts_of_windows():
    model = cv.EmpiricalSeries(DATA, 3, 4, marginal=cv.Uniform())
    bins = (stats.rankdata(DATA, "ordinal") - 1) // 1000
    counts = np.histogramdd(np.c_[bins, np.roll(bins, -1), np.roll(bins, -2)], 4)[0]
    for history, own in (([0.5, 0.1, 0.9], counts[0, 3]), ([0.3], counts[:, 1].sum(axis=0))):
        x = model.sample(1, seed=1, replications=8000, history=history)[:, 0]
        assert (
            stats.chisquare(
                np.bincount((4 * x).astype(int), minlength=4)[own > 0],
                8000 * own[own > 0] / own.sum(),
            ).pvalue
            > 1e-3
        )
    path = model.sample(4, seed=2)
    a, b, c, d = (4 * path).astype(int)
    chance = counts[a, b, c] / 4000 * counts[b, c, d] / counts[b, c].sum()
    assert model.log_prob(path) == pytest.approx(np.log(chance * 4**4))


def test_replaying_and_a_strange_history_are_warned_of():
    with pytest.warns(cv.FitWarning, match="mostly replays.*100%"):
        model = cv.EmpiricalSeries(DATA[:50], 3, 50, marginal="step")
    np.testing.assert_array_equal(model.sample(5, seed=1, history=DATA[:10]), DATA[10:15])
    with pytest.warns(cv.FitWarning, match="never passed"):
        model.sample(1, seed=1, history=DATA[[3, 3]])


def test_dates_carry_on_and_counts_stay_whole():
    counts = pd.Series(np.round(9 * DATA[:100]), pd.date_range("2024-01-01", periods=100))
    frame = cv.EmpiricalSeries(counts).sample_frame(50, seed=1)
    assert frame["date"][0] == pd.Timestamp("2024-04-10")
    assert set(frame["value"]) <= set(counts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 1}, "at least 2"),
        ({"window": 60}, "longest stretch without a gap is 50"),
        ({"bins": 51}, "at most 50"),
        ({"marginal": "gamma"}, "fit_empirical_series"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(cv.CovaryError, match=message):
        cv.EmpiricalSeries(DATA[:50], **options)


def test_gaps_neither_invent_nor_lose_dependence():
    rng = np.random.default_rng(0)
    gaps = np.where(rng.random(20_000) < 0.2, np.nan, 0)
    coins = cv.EmpiricalSeries(rng.integers(2, size=20_000) + gaps)
    assert abs(coins.correlation(1)) < 4 / np.sqrt(0.64 * 20_000)
    waves = signal.lfilter([1], [1, -1.3, 0.7], rng.normal(size=20_000))
    found = cv.EmpiricalSeries(waves + gaps, 3).correlation([1, 2, 3])
    np.testing.assert_allclose(found, arma_acf([1, -1.3, 0.7], [1], 4)[1:], atol=0.05)
