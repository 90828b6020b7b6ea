"""The ends and the grid of a fitted marginal, and seasons with few values or one."""

import numpy as np
import pytest
from scipy import optimize, stats

import covary as cv

rng = np.random.default_rng
pytestmark = pytest.mark.xdist_group("support")  # it compiles little, so it needs no other


def alone(x, **keywords):
    return cv.fit_marginal(x, method="matching", **keywords)


def by_season(x, season, **keywords):
    return [own for [own] in cv.fit(x, season=season, order=0, **keywords).model.marginals]


def has_a_ceiling(marginal):
    while hasattr(marginal, "marginal"):
        marginal = marginal.marginal
    if isinstance(marginal, cv.EmpiricalSpline):
        return marginal.tails[1] == 0
    reflected = isinstance(marginal, cv.JohnsonSL) and marginal.lam < 0
    bounded = cv.Binomial | cv.Discrete | cv.Uniform | cv.Triangular | cv.JohnsonSB | cv.Beta
    return reflected or isinstance(marginal, bounded)


@pytest.mark.parametrize("seed", range(3))
def test_short_seasons_of_poisson_counts_are_poisson(seed):
    x = rng(seed).poisson(5, 140)
    rates = [own.rate for own in by_season(x, 7) if isinstance(own, cv.Poisson)]
    np.testing.assert_allclose(rates, x.reshape(-1, 7).mean(axis=0), rtol=1e-4)


@pytest.mark.parametrize(
    "draw",
    [
        lambda g: g.poisson(2, 40),
        lambda g: g.negative_binomial(6, 0.7, 80),
        lambda g: g.normal(10, 2, 60),
        lambda g: g.normal(0, 1.6, 60).round(),
        lambda g: g.weibull(3, 100) / 2.2,
    ],
    ids=["Poisson", "negative binomial", "normal", "rounded", "below 1"],
)
def test_an_open_tail_seldom_gets_a_ceiling(draw):
    assert sum(has_a_ceiling(alone(draw(rng(seed))).model) for seed in range(10)) <= 1


@pytest.mark.parametrize(
    ("x", "top"),
    [
        (rng(1).binomial(10, 0.6, 300), 10),
        (rng(1).integers(1, 7, 120), 6),
        (rng(1).choice([1, 2, 3, 4, 5], 200, p=[0.05, 0.15, 0.3, 0.35, 0.15]), 5),
        (rng(1).uniform(2, 5, 100), 5),
        (rng(1).beta(4, 1.5, 200), 1),
    ],
    ids=["binomial", "die", "ratings", "uniform", "shares"],
)
def test_a_ceiling_that_the_data_show_is_kept(x, top):
    assert alone(x).model.ppf(1 - 1e-9) == pytest.approx(top, rel=0.1)


def test_binomial_seasons_share_their_size():
    x = rng(1).binomial(12, np.resize([0.5, 0.6, 0.7, 0.9], 160))
    assert {float(own.n) for own in by_season(x, 4)} == {12}


def test_a_season_may_give_a_value_that_it_lacks_by_chance():
    x = rng(1).choice([1.5, 2, 7], 140, p=[0.5, 0.45, 0.05])
    assert not (x.reshape(-1, 7) == 7).any(axis=0).all()
    assert all(own.probabilities[2] > 0 for own in by_season(x, 7))


def test_counts_that_vary_too_much_in_every_season_are_not_poisson():
    found = by_season(rng(1).negative_binomial(8, 0.6, 12 * 20), 12)
    assert not isinstance(found[0], cv.Poisson)


@pytest.mark.parametrize(
    ("marginal", "draw", "constant"),
    [
        ("poisson", lambda g: g.poisson(5, 140), 0),
        ("auto", lambda g: g.poisson(5, 140), 0),
        ("gamma", lambda g: g.gamma(5, size=140), 0),
        ("auto", lambda g: g.normal(5, size=140), 2.5),
    ],
)
def test_a_day_that_never_varies_stays_so(marginal, draw, constant):
    x = draw(rng(0))
    x[6::7] = constant
    fit = cv.fit(x, season=7, marginal=marginal, order=0)
    for model in (fit.model, fit.bootstrap(1, seed=1)[0]):
        assert model.marginals[6] == (cv.Discrete([constant], [1]),)
    means = [own.mean() for [own] in fit.model.marginals]
    weeks = x.reshape(-1, 7)
    assert np.all(np.abs(means - weeks.mean(axis=0)) <= 0.08 * weeks.std(axis=0))
    assert "single value" in str(fit)


@pytest.mark.parametrize(
    ("x", "step", "offset"),
    [
        (np.floor(rng(1).weibull(2, 300) * 7) + 0.5, 1, 0.5),
        (5 * np.floor(rng(1).exponential(3, 300)) + 2.5, 5, 2.5),
        (rng(1).lognormal(3, 0.5, 300).round(2), 0.01, 0),
        (rng(1).lognormal(7, 0.5, 300).round(2).astype(np.float32), 0.01, 0),
        (rng(1).lognormal(3, 0.5, 300).round() + 0.99, 1, 0.99),
        (rng(1).lognormal(12, 0.5, 300).round(-3), 1000, 0),
        (rng(1).gamma(3, 20, 300).round() / 60, 1 / 60, 0),
        ((rng(1).normal(50, 8, 300).round() - 32) * 5 / 9, 5 / 9, 0),
    ],
    ids=["halves", "classes", "cents", "float32", ".99", "thousands", "minutes", "Fahrenheit"],
)
def test_samples_lie_on_the_grid_of_the_data(x, step, offset):
    model = alone(x).model
    draws = model.sample(20_000, seed=1)
    places = (draws - offset) / step
    np.testing.assert_allclose(places, places.round(), rtol=0, atol=1e-9)
    assert np.gcd.reduce(np.diff(places.round().astype(int))) == 1
    assert draws.min() >= 0 or x.min() < 0
    assert draws.mean() == pytest.approx(x.mean(), abs=0.08 * float(x.std()))
    assert np.isfinite(model.log_prob(np.append(x, draws[:100]))).all()


def test_cents_are_as_typed_and_the_family_keeps_its_parameters():
    x = rng(1).lognormal(3, 0.5, 500).round(2)
    model = cv.fit(x, order=0).model
    draws = model.sample(1000, seed=1)
    assert draws.tolist() == [float(f"{value:.2f}") for value in draws]
    assert model.marginal.sigma == pytest.approx(np.log(x).std(), rel=1e-4)


def test_a_draw_that_is_rounded_to_zero_can_be_continued():
    model = cv.ARTA.from_coefficients(cv.Rounded(cv.Weibull(1.2), 0.01, fine=True), [0.5])
    score = stats.norm.ppf(stats.weibull_min(1.2).cdf(0.005))
    assert model.to_noise([0.0])[0] == pytest.approx(score)
    assert model.log_prob([-0.01]) == -np.inf
    following = model.sample(1, seed=1, replications=4000, history=[0.0])
    expected = stats.weibull_min(1.2).ppf(stats.norm.cdf(score / 2))
    assert np.median(following) == pytest.approx(expected, abs=0.02)


def test_fine_rounding_adds_no_zeros():
    x = (rng(1).gamma(0.5, 10, 4000) * (rng(2).random(4000) < 0.5)).round(2)
    draws = alone(x).model.sample(400_000, seed=1)
    assert np.mean(draws == 0) == pytest.approx(np.mean(x == 0), abs=0.003)


def test_a_weibull_takes_rounded_zeros_as_an_interval():
    model = cv.fit_marginal((6 * rng(1).weibull(2, 720)).round(), marginal="weibull").model
    assert (model.shape, model.scale) == pytest.approx((2.0156, 5.954), abs=5e-4)


@pytest.mark.parametrize(
    ("family", "law", "step", "bounds"),
    [
        ("gamma", lambda a, b: stats.gamma(a, scale=b), 0.1, None),
        ("lognormal", lambda a, b: stats.lognorm(b, scale=np.exp(a)), 1, None),
        ("beta", stats.beta, 0.05, None),
        ("beta", lambda a, b: stats.beta(a, b, 0, 100), 1, (0, 100)),
    ],
)
def test_so_does_any_family_that_begins_at_zero(family, law, step, bounds):
    x = (law(0.8, 1.5).rvs(600, random_state=1) / step).round() * step
    assert x.min() == 0

    def loss(point):
        return -np.log(np.diff(law(*point).cdf([x - step / 2, x + step / 2]), axis=0)).sum()

    best = optimize.minimize(loss, [0.8, 1.5], method="Nelder-Mead")
    fit = cv.fit_marginal(x, marginal=family, bounds=bounds)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-3)


def test_a_zero_among_unrounded_values_is_still_refused():
    with pytest.raises(cv.DataError, match="needs positive values"):
        cv.fit_marginal(np.append(rng(1).weibull(2, 50), 0), marginal="weibull")


@pytest.mark.parametrize("method", ["auto", "matching"])
@pytest.mark.parametrize(
    ("x", "bounds"), [(np.linspace(11, 29, 50), (10, 30)), (100 * rng(1).beta(2, 5, 300), (0, 100))]
)
def test_a_beta_takes_the_bounds_as_its_ends(x, bounds, method):
    model = cv.fit_marginal(x, marginal=cv.Beta, bounds=bounds, method=method).model
    expected = stats.beta.fit(x, floc=bounds[0], fscale=np.ptp(bounds))[:2]
    assert (model.a, model.b, model.low, model.high) == pytest.approx((*expected, *bounds), 1e-3)


def test_a_beta_without_bounds_says_to_give_them():
    with pytest.raises(cv.DataError, match="bounds="):
        cv.fit_marginal(np.linspace(11, 29, 50), marginal=cv.Beta)


def test_a_beta_of_shares_stays_from_0_to_1_under_wider_bounds():
    x = rng(0).beta(2, 5, 300)
    model = cv.fit_marginal(x, marginal=cv.Beta, bounds=(0, 100)).model
    expected = stats.beta.fit(x, floc=0, fscale=1)[:2]
    assert (model.a, model.b, model.high) == pytest.approx((*expected, 1), 1e-3)


def test_small_variations_about_a_round_number_are_no_grid():
    x = 50 + 1e-6 * rng(0).standard_normal(300)
    assert alone(x).model.sample(4000, seed=1).std() == pytest.approx(x.std(), rel=0.06)


@pytest.mark.parametrize("seed", range(3))
def test_six_weeks_of_counts_are_not_listed(seed):
    x = rng(seed).poisson(4, 42)
    x[6::7] = 0
    assert not any(map(has_a_ceiling, by_season(x, 7)[:6]))
