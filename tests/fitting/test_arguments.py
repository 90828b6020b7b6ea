import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import covary as cv
from tests.references import column

NILE = column("nile")


@pytest.mark.parametrize(
    "data",
    [NILE.astype(int), NILE.tolist(), NILE[:, None], jnp.asarray(NILE), pd.DataFrame({"x": NILE})],
    ids=["integers", "list", "column", "jax", "frame"],
)
def test_data_of_any_kind(data):
    marginal = cv.fit_marginal(data, marginal=cv.Normal).model
    np.testing.assert_allclose([marginal.loc, marginal.scale], [NILE.mean(), NILE.std()], rtol=1e-6)


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        ([], {}, "empty"),
        ([3.0] * 50, {}, "constant: every value is 3"),
        ([1, 2, 3], {}, "too short"),
        ([*NILE, np.inf], {}, r"data\[100\] is infinite"),
        (["a"] * 20, {}, "real numbers"),
        (NILE.reshape(4, 25), {}, "more columns"),
        (NILE, {"order": 60}, "too short for order 60"),
        (NILE - 1000, {"marginal": cv.Gamma}, "needs positive values"),
        (NILE, {"marginal": cv.Uniform(0, 1000)}, "not inside the support"),
    ],
)
def test_bad_data(data, keywords, message):
    with pytest.raises(cv.DataError, match=message):
        cv.fit(data, **keywords)


@pytest.mark.parametrize("keywords", [{"order": -1}, {"method": "best"}, {"marginal": "cauchy"}])
def test_bad_choices(keywords):
    with pytest.raises(cv.CovaryError, match=f"^{next(iter(keywords))}"):
        cv.fit(NILE, **keywords)


@pytest.mark.parametrize("method", ["mle", "dwls", "matching"])
@pytest.mark.slow
def test_fit_many_equals_a_fit_to_each_row(method):
    rows = cv.ARTA(cv.Lognormal(0, 0.5), [0.5]).sample(100, seed=1, replications=5)
    choices = {"marginal": cv.Lognormal, "order": 1, "method": method}
    fits = cv.fit_many(rows, **choices)
    assert (len(fits), len(fits[1:3]), fits.model.coefficients.shape) == (5, 2, (5, 1))
    for row, found in zip(rows, fits, strict=True):
        alone = cv.fit(row, **choices)
        assert found.log_likelihood == pytest.approx(alone.log_likelihood)
        np.testing.assert_allclose(found.model.coefficients, alone.model.coefficients, atol=1e-6)
    batch = jax.vmap(lambda model: model.sample(9, seed=1))(fits.model)
    np.testing.assert_allclose(batch[3], fits[3].model.sample(9, seed=1), rtol=1e-5)


def test_fit_many_names_a_bad_row():
    with pytest.raises(cv.DataError, match=r"rows\[1\] is constant"):
        cv.fit_many([NILE, np.ones(100)], marginal=cv.Normal, order=1)
