"""Inputs at the edge of a model's range, where a wrong answer could pass for a right one."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import covary as cv
from covary.engine.dates.inference import calendar_of
from covary.numerics.marquardt import Marquardt


def test_a_point_mass_has_no_variance_alone_or_in_a_mixture():
    assert cv.Discrete([5], [1]).var() == 0
    mixture = cv.Mixture([cv.Discrete([5], [1]), cv.Normal(1, 2)], [0.5, 0.5])
    assert mixture.var() == pytest.approx(6)
    assert mixture.skewness() == pytest.approx(0.5 * 3 * -2 * 4 / 6**1.5)


def test_a_shifted_grid_gives_its_own_draws_their_probability():
    model = cv.Shifted(cv.Rounded(cv.Normal(), 0.1), 100)
    x = model.sample(50, seed=1)
    expected = stats.norm.cdf(x - 99.95) - stats.norm.cdf(x - 100.05)
    np.testing.assert_allclose(np.exp(model.log_prob(x)), expected, rtol=1e-9)


def test_counts_truncated_far_in_their_tail_keep_their_atoms():
    model, k = cv.Truncated(cv.Poisson(3), 35), np.arange(35, 60)
    p = stats.poisson.pmf(k, 3) / stats.poisson.sf(34, 3)
    assert model.var() == pytest.approx(p @ k**2 - (p @ k) ** 2, rel=1e-6)
    listed = cv.Discrete(k, p / p.sum())
    assert cv.match_correlation(model, model, 0.3) == pytest.approx(
        cv.match_correlation(listed, listed, 0.3), abs=1e-6
    )


def test_a_u_shaped_law_keeps_its_moments_when_truncated():
    law = stats.beta(0.05, 0.05)
    mean = 0.5 * stats.beta(1.05, 0.05).sf(1e-9) / law.sf(1e-9)
    assert cv.Truncated(cv.Beta(0.05, 0.05), 1e-9).mean() == pytest.approx(mean, rel=1e-8)


def test_g_and_h_has_a_density_beyond_the_last_representable_tail():
    x = np.array([-100.0, 50.0])
    np.testing.assert_allclose(cv.GAndH(0, 1, 0, 0).log_prob(x), stats.norm.logpdf(x))


def test_a_history_must_end_with_its_latest_date():
    history = pd.Series([0.1, 0.5, 2.0], pd.date_range("2024-01-01", periods=3))
    with pytest.raises(cv.DataError, match="oldest first"):
        cv.ARTA(cv.Normal(), [0.5]).sample(2, seed=1, history=history[::-1])


def test_a_history_that_skips_a_date_warns_if_those_rows_are_used():
    model = cv.ARTA(cv.Normal(), [0.6, 0.2])
    days = pd.date_range("2024-01-01", periods=200)
    record = pd.Series(model.sample(200, seed=1), days)
    model = cv.fit(record, marginal=cv.Normal, order=2).model
    skipping = record.drop(days[-2])
    with pytest.warns(cv.FitWarning, match="from 2024-07-16 to 2024-07-18"):
        x = model.sample(2, seed=1, history=skipping)
    np.testing.assert_array_equal(x, model.sample(2, seed=1, history=skipping.to_numpy()))
    model.sample(2, seed=1, history=record.drop(days[-3]))  # any warning is an error

    frame = model.sample_frame(3, seed=1, replications=2)
    model.sample(2, seed=1, replications=2, history=frame)
    with pytest.warns(cv.FitWarning, match="from 2024-07-19 to 2024-07-21"):
        model.sample(2, seed=1, replications=2, history=frame.drop([0, 4]))


@pytest.mark.parametrize(
    ("build", "field"),
    [
        (lambda x: cv.Empirical(x, "linear"), "data"),
        (lambda x: cv.EmpiricalSpline([-1, 0, 1], x, [1, 1]), "values"),
    ],
)
def test_atoms_that_appear_after_construction_are_reported(build, field):
    def changed(x):
        return eqx.tree_at(lambda m: getattr(m, field), build([1, 2, 3]), np.array(x))

    assert changed([1.0, 2, 4]).cdf(2) == pytest.approx(0.5)
    with pytest.warns(cv.FitWarning, match="built without atoms"):
        x = changed([1.0, 2, 2]).sample(20, seed=1)
    np.testing.assert_allclose(x, build([1, 2, 2]).sample(20, seed=1))


def test_values_within_rounding_of_their_bound_are_fitted_without_a_numpy_warning():
    x = np.append(np.random.default_rng(0).exponential(size=200), 1e-30)
    assert cv.fit(x, order=0).model.marginal.mean() == pytest.approx(x.mean(), rel=0.1)


def test_five_weekly_dates_with_a_gap_are_not_monthly():
    dates = np.delete(np.datetime64("2024-01-01") + np.timedelta64(35, "D") * np.arange(12), 4)
    np.testing.assert_array_equal(calendar_of(dates).steps(dates), np.delete(np.arange(12), 4))


def test_labelled_weights_follow_the_matrix():
    names = list("abc")
    matrix = pd.DataFrame([[1, 0.9, 0.1], [0.9, 1, 0.9], [0.1, 0.9, 1]], names, names)
    weights = pd.Series({"c": 1.0, "a": 100.0, "b": 100.0})
    assert cv.nearest_correlation(matrix, weights).loc["a", "b"] == pytest.approx(0.9, abs=0.01)


def test_a_seasonal_process_reads_labelled_matrices_by_name():
    lags = np.array([[[1, 0.2], [0.2, 1]], [[0.6, 0.1], [0.0, -0.3]]])
    turned = [pd.DataFrame(m[::-1, ::-1], ["b", "a"], ["b", "a"]) for m in lags]
    model = cv.SeasonalVARTA([{"a": cv.Normal(), "b": cv.Normal()}] * 2, [turned] * 2)
    np.testing.assert_allclose(model.base_correlation[0], lags, atol=1e-9)


@pytest.mark.parametrize(
    "build",
    [
        lambda x: cv.GaussianCopula.from_kendall(2 * x),
        lambda x: cv.BivariateBezier(
            [0, 0.5, 1], [0, 0.5, 1], jnp.array([[0, 0, 0], [0, x, 0.5], [0, 0.5, 1]])
        ),
    ],
)
def test_an_invalid_traced_argument_gives_nan(build):
    sample = jax.jit(lambda x: build(x).sample(2, seed=1))
    assert np.isfinite(sample(0.4)).all()
    assert np.isnan(sample(0.6)).all()


def test_a_gaussian_copula_has_the_normal_density_for_a_far_outlier():
    joint, x = cv.Joint(cv.GaussianCopula(0.5), [cv.Normal()] * 2), [50.0, 0.0]
    expected = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).logpdf(x)
    assert joint.log_prob(x) == pytest.approx(expected)
    outside = cv.Joint(cv.GaussianCopula(0.5), [cv.Exponential()] * 2).to_noise([-1.0, 1.0])
    assert outside[0] == -np.inf


def test_an_invalid_conditional_is_never_hidden():
    model = cv.Sequential([cv.Normal(2.5, 1), lambda x0: cv.Normal(0, x0)])
    assert np.isnan(model.to_noise([-1.0, 1.0])[1])
    with pytest.raises(cv.CovaryError, match="outside its range"):
        cv.replicate(lambda x: jnp.sum(x > 0), model, 100, seed=1, replications=64)
    with pytest.raises(cv.CovaryError, match="outside its range"):
        model.sample(100, seed=1, replications=64, mesh=jax.make_mesh((1,), ("r",)))


def test_a_kernel_too_wide_for_its_reflections_has_no_density():
    model = cv.KernelDensity([0.1, 0.9], bandwidth=4, correct=False, bounds=(0, 1))
    with pytest.raises(cv.CovaryError, match="smaller bandwidth"):
        model.log_prob([0.5])


@pytest.mark.parametrize("kernel", ["epanechnikov", "triangular", "uniform"])
def test_a_compact_kernels_density_is_that_of_its_draws(kernel):
    model, grid = cv.KernelDensity([0.0, 1.0, 3.0], kernel=kernel), np.linspace(-3, 6, 4001)
    cdf = integrate.cumulative_trapezoid(np.exp(model.log_prob(grid)), grid, initial=0)
    draws = model.sample(20_000, seed=1)
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf)).pvalue > 1e-3


def test_a_pair_copula_refuses_three_marginals():
    with pytest.raises(cv.CovaryError, match="2 columns"):
        cv.Joint.from_correlation(cv.EllipticalCopula, [cv.Uniform()] * 3, 0.5)


def test_a_bounded_binomial_is_at_its_own_maximum():
    x = np.random.default_rng(0).binomial(6, 0.2, 4000)
    x = x[x > 0]
    found = cv.fit_marginal(x, marginal=cv.Binomial, bounds=(1, None)).model.marginal

    def loss(p):
        law = stats.binom(int(found.n), p)
        return len(x) * law.logsf(0) - law.logpmf(x).sum()

    assert found.p == pytest.approx(optimize.minimize_scalar(loss, bounds=(0.01, 0.9)).x, abs=1e-4)


def test_a_search_without_slopes_has_not_converged():
    search = Marquardt(lambda _: 1.0, lambda _: (np.ones(3), np.full((1, 3), np.nan)), np.zeros(1))
    assert not search.sweep([np.arange(1)], 1e-3)


def test_a_first_column_named_value_is_still_checked_by_name():
    model = cv.NORTA({"value": cv.Normal(), "price": cv.Normal()}, np.eye(2))
    data = pd.DataFrame(model.sample(50, seed=1), columns=["price", "cost"])
    with pytest.raises(cv.DataError, match="Choose the data's columns"):
        cv.check(model, data)


def test_a_workbooks_number_is_never_read_as_thousands(tmp_path):
    pd.DataFrame({"x": [1.234, "2,5", "3,5", 7]}).to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.raises(cv.DataError, match=r"1\.234"):
        cv.read_table(tmp_path / "a.xlsx")


def test_a_tensor_that_needs_gradients_is_refused_as_data():
    torch = pytest.importorskip("torch")
    with pytest.raises(cv.DataError, match="Detach it"):
        cv.fit(torch.linspace(0, 1, 50, requires_grad=True))


def test_only_values_that_are_atoms_make_a_conditional_law_approximate():
    wet = cv.ZeroInflated(cv.Exponential(1.0), 0.3)
    model = cv.NORTA([wet] * 3, np.eye(3) * 1e-4 + (1 - 1e-4), measure="spearman")
    drawn = model.sample(20, seed=1, given={"x0": 1.0, "x1": 1.0})  # a warning would be an error
    np.testing.assert_allclose(drawn[:, 2], 1, atol=0.1)
    with pytest.warns(RuntimeWarning, match="only approximated"):
        model.sample(20, seed=1, given={"x0": 0.0, "x1": 0.0})


def test_a_path_in_place_of_data_points_to_the_reader():
    with pytest.raises(cv.DataError, match="use read_table"):
        cv.fit("nile.csv")


def test_bins_that_weaken_a_correlation_are_named_as_the_cause():
    series = cv.ARTA(cv.Normal(), [0.9]).sample(2000, seed=1)
    coarse, fine = (cv.fit_empirical_series(series, bins=bins) for bins in (2, 20))
    assert "More bins" in str(coarse)
    assert "More bins" not in str(fine)
    assert "Try more bins" in cv.check(coarse, series, replications=199).verdict


def test_data_closer_to_the_model_than_any_replication_are_not_outside_their_band():
    exact = np.random.default_rng(1).permutation(stats.norm.ppf((np.arange(200) + 0.5) / 200))
    report = cv.check(cv.Normal(), exact, replications=199)
    assert report.statistic("KS").data < report.statistic("KS").low
    [row] = (line for line in str(report).split("\n") if line.split()[:1] == ["KS"])
    assert row.endswith("1.000")


@pytest.mark.parametrize("x", [30.0, 1e7, 1e17])
def test_a_gamma_outlier_has_the_right_gradient_in_the_shape(x):
    with jax.enable_x64():
        found = jax.grad(lambda shape: cv.Gamma(shape).log_prob(x))(2.5)
    assert float(found) == pytest.approx(np.log(x) - special.digamma(2.5), rel=1e-12)


def test_a_huge_history_leaves_no_trace_where_cores_share_a_path():
    model, n = cv.ARTA.from_coefficients(cv.Normal(), [0.9978]), 1_000_000
    after = model.sample(n, seed=3, history=[1e30]) - model.sample(n, seed=3, history=[0.0])
    assert after[0] == pytest.approx(0.9978e30)
    np.testing.assert_allclose(after[100_000:], 0, atol=1e-12)


def test_a_probability_at_the_limits_of_floats_is_a_number():
    assert cv.Triangular(0, 0, 1).cdf(1e-17) == pytest.approx(2e-17, rel=1e-12, abs=0)
    assert cv.NegativeBinomial(3, 0.5).cdf(1e160) == cv.Gamma(2, 1e-200).cdf(1e300) == 1
