import jax
import numpy as np
import pandas as pd
import pytest

import covary as cv

RNG = np.random.default_rng(1)


def test_refits_spread_as_the_estimates_do():
    x = cv.ARTA(cv.Normal(5, 2), [0.6]).sample(400, seed=1)
    fit = cv.fit(x, marginal="normal", order=1)
    models, [rho], scale = (
        fit.bootstrap(100, seed=1),
        fit.model.coefficients,
        fit.model.marginal.scale,
    )
    found = models.model.marginal.loc.std(), models.model.coefficients.std()
    expected = scale * np.sqrt((1 + rho) / (1 - rho) / 400), np.sqrt((1 - rho**2) / 400)
    np.testing.assert_allclose(found, expected, rtol=4 / np.sqrt(2 * 100))
    assert jax.vmap(lambda model: model.sample(3, seed=1))(models.model).shape == (100, 3)
    assert list(fit.bootstrap(2, seed=1)) == list(models[:2])
    found = cv.replicate(lambda x: x[0], models[:5], 1, seed=1, replications=50)
    own = fit.model.sample(1, seed=1, replications=50)
    np.testing.assert_allclose(found.mean(), own.mean())
    np.testing.assert_allclose(found.standard_error(), found.values.mean(axis=1).std(ddof=1))


def test_the_automatic_choice_and_the_gaps_are_kept():
    x = RNG.poisson(3, 1600) * np.where(np.arange(1600) < 200, 1, np.nan)
    fit = cv.fit_marginal(x)
    rates = fit.bootstrap(100, seed=1).model.rate
    assert rates.std() == pytest.approx(np.sqrt(fit.model.rate / 200), rel=4 / np.sqrt(2 * 100))


@pytest.mark.slow
def test_seasons_columns_and_dates_are_kept():
    table = {
        "a": RNG.exponential(size=200) * (RNG.random(200) < 0.6),
        "b": RNG.choice([0.5, 2], 200),
    }
    fit = cv.fit(pd.DataFrame(table, pd.date_range("2024-01-01", periods=200)), season=2)
    for model in fit.bootstrap(2, seed=1):
        assert jax.tree.structure(model) == jax.tree.structure(fit.model)
        assert model != fit.model
