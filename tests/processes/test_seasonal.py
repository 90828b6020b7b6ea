import numpy as np
import pandas as pd
import pytest
from scipy import stats

import covary as cv
from tests.references import assert_mean

N = cv.Normal()
LAGS = np.array(
    [
        [[[1, 0.5], [0.5, 1]], [[0.5, 0.3], [0.1, 0.4]], [[0.2, 0.0], [0.1, 0.3]]],
        [[[1, -0.2], [-0.2, 1]], [[0.3, -0.1], [0.2, 0.5]], [[0.1, 0.1], [-0.1, 0.2]]],
        [[[1, 0.1], [0.1, 1]], [[-0.4, 0.2], [0.0, 0.6]], [[0.0, 0.2], [0.1, 0.3]]],
    ]
)
MEANS = np.array([[0.0, 10], [1, 20], [2, 30]])
PAIR = cv.SeasonalVARTA([{"a": cv.Normal(a), "b": cv.Normal(b)} for a, b in MEANS], LAGS)


def covariance(first):
    """Of three steps from season `first`, the earliest first."""

    def block(i, j):
        return LAGS[(first + i) % 3, i - j] if i >= j else block(j, i).T

    return np.block([[block(i, j) for j in range(3)] for i in range(3)])


@pytest.mark.parametrize("step", [0, 7])
def test_each_season_has_its_marginals_and_correlations_from_the_first_step(step):
    x = PAIR.sample(10, seed=1, replications=20_000, start=1)[:, step : step + 3]
    first = (1 + step) % 3
    z = (x - np.roll(MEANS, -first, axis=0)).reshape(-1, 6)
    assert_mean(z, 0)
    assert_mean(z[:, :, None] * z[:, None], covariance(first))


def test_the_density_is_the_normal_one():
    x = PAIR.sample(10, seed=1, replications=20_000)[0, :3]
    expected = stats.multivariate_normal(MEANS.ravel(), covariance(0)).logpdf(x.ravel())
    assert PAIR.log_prob(x) == pytest.approx(expected)


@pytest.mark.parametrize("known", [1, 2])
def test_a_history_gives_the_conditional_law(known):
    history = MEANS[2 - known : 2] + np.array([[1.5, -1], [0.5, 2]])[:known]
    x = PAIR.sample(1, seed=1, replications=20_000, start=2, history=history)[:, 0]
    joint = covariance(0)[4 - 2 * known :, 4 - 2 * known :]
    weights = np.linalg.solve(joint[:-2, :-2], joint[:-2, -2:])
    errors = x - MEANS[2] - (history - MEANS[2 - known : 2]).ravel() @ weights
    assert_mean(errors, 0)
    assert_mean(errors[:, :, None] * errors[:, None], joint[-2:, -2:] - joint[-2:, :-2] @ weights)


def test_targets_are_matched_across_unlike_marginals():
    model = cv.SeasonalVARTA([cv.Lognormal(0, 1), cv.Lognormal(0, 0.5)], [0.5, 0.3])
    spread = np.sqrt(np.expm1(1) * np.expm1(0.25))
    np.testing.assert_allclose(
        model.base_correlation[:, 1].ravel(), np.log1p(np.array([0.5, 0.3]) * spread) / 0.5
    )
    np.testing.assert_allclose(model.correlation([0, 1]), [[1, 0.5], [1, 0.3]])
    assert model.correlation(1, season=1) == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("season", "frequency", "count", "n"),
    [("month", "D", 12, 3000), ("weekday", "B", 5, 50), ("month", "ME", 12, 50)],
)
def test_seasons_and_frames_follow_the_dates(season, frequency, count, n, tmp_path):
    dates = pd.date_range("2095-11-17", periods=40 + n, freq=frequency)  # 2100 is no leap year
    marginals = [cv.Normal(100 * s) for s in range(count)]
    model = cv.SeasonalVARTA(marginals, [0.5] * count, season=season, dates=dates[:40])
    cv.save(model, tmp_path / "model.json")
    assert cv.load(tmp_path / "model.json") == model
    frame = model.sample_frame(n, seed=1)
    assert frame["date"].tolist() == dates[40:].tolist()
    expected = dates[40:].month - 1 if season == "month" else dates[40:].day_of_week
    np.testing.assert_array_equal(np.round(frame["value"] / 100), expected)
    later = model.sample_frame(n, seed=1, history=frame.iloc[:9])
    assert later["date"][0] == dates[49] == model.sample_frame(n, seed=1, start=dates[49]).date[0]


def test_variances_stay_one_where_long_seasons_change():
    dates = pd.date_range("2024-01-01", periods=96, freq="15min")
    lags = [[0.9, 0.7], [-0.8, 0.6]] * 12
    model = cv.SeasonalVARTA([N] * 24, lags, season="hour", dates=dates)
    assert_mean(model.sample(16, seed=1, replications=20_000) ** 2, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cv.SeasonalVARTA([N, N], [[0.9, -0.9], [0.9, 0]]), "No normal base.*season 0"),
        (lambda: cv.SeasonalVARTA([N, N], [0.5] * 3), "each of 2 seasons"),
        (lambda: cv.SeasonalVARTA([N, N], [0.5] * 2, season="month"), "needs regular dates"),
        (lambda: PAIR.sample(5, seed=1, start=3), "one of the seasons"),
        (lambda: PAIR.sample(5, seed=1, start="2024-01-01"), "no dates"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(cv.CovaryError, match=message):
        call()


def test_correlations_look_back_across_the_edges_of_long_seasons():
    dates = np.arange("2020-01-01", "2020-01-03", 30, "M8[m]")
    model = cv.SeasonalVARTA([cv.Normal()] * 24, [0.9, 0.3] * 12, season="hour", dates=dates)
    # An AR(1)'s correlation is the product along the way. Each hour has two steps.
    expected = [0.9, (0.9 * 0.3 + 0.9**2) / 2, (0.9 * 0.3**2 + 0.9**2 * 0.3) / 2]
    np.testing.assert_allclose(model.correlation([1, 2, 3], season=4), expected)
    x = model.sample(12, seed=1, replications=20_000)  # steps 8 and 9 are in hour 4
    assert_mean(
        np.stack([(x[:, 8:10] * x[:, 8 - h : 10 - h]).mean(1) for h in (1, 2, 3)], 1), expected
    )
