import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import covary as cv

torch = pytest.importorskip("torch")

X, NORMAL = np.array([0.5, -1, 2]), cv.Normal(1, 2)
PAIR = cv.NORTA({"a": NORMAL, "b": cv.Normal()}, np.eye(2))
INDEX = pd.date_range("2024-01-01", periods=3, name="day")


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.bfloat16])
def test_a_tensor_comes_back_as_it_went_in(dtype):
    found = NORMAL.cdf(torch.tensor(X, dtype=dtype))
    torch.testing.assert_close(found, torch.tensor(stats.norm(1, 2).cdf(X), dtype=dtype))
    assert NORMAL.sample(3, seed=1, like=found).dtype == dtype


def test_a_tensor_does_not_lose_its_gradient_in_silence():
    with pytest.raises(cv.CovaryError, match=r"covary\.bridges\.torch"):
        NORMAL.cdf(torch.tensor(X, requires_grad=True))


def test_a_jax_array_stays_on_its_device():
    given = jax.device_put(jnp.zeros(3), device := jax.devices()[2])
    assert NORMAL.cdf(given).devices() == NORMAL.sample(3, seed=1, like=given).devices() == {device}
    assert type(NORMAL.sample(3, seed=jax.random.key(1), like=X)) is np.ndarray


def test_a_series_keeps_its_name_index_and_type():
    given = pd.Series(X, INDEX, np.float32, "flow")
    pd.testing.assert_series_equal(NORMAL.to_normal(given), (given - 1) / 2)
    given = pl.Series("flow", X, pl.Float32)
    assert NORMAL.to_normal(given).equals((given - 1) / 2, check_dtypes=True, check_names=True)


def test_a_frame_keeps_its_columns_in_their_order():
    given = pd.DataFrame({"b": X, "other": 0, "a": X}, INDEX)
    expected = given[["b"]].assign(a=(X - 1) / 2)
    pd.testing.assert_frame_equal(PAIR.to_noise(given), expected)
    assert PAIR.to_noise(pl.from_pandas(given)).equals(pl.from_pandas(expected))
    densities = stats.norm(1, 2).logpdf(X) + stats.norm.logpdf(X)
    pd.testing.assert_series_equal(PAIR.log_prob(given), pd.Series(densities, INDEX))
    pd.testing.assert_series_equal(PAIR.to_noise(given.iloc[0]), expected.iloc[0][["a", "b"]])


def test_a_tidy_frame_keeps_its_rows():
    model = cv.ARTA(cv.Normal(), [0.6])
    given = model.sample_frame(4, seed=1, replications=3).sort_values(["step", "replication"])
    noise = cv.Normal().sample_frame(4, seed=1, replications=3).loc[given.index]
    pd.testing.assert_frame_equal(model.to_noise(given), noise)
    assert model.log_prob(given).shape == (3,)


@pytest.mark.parametrize("given", [torch.tensor, pl.Series, lambda x: pl.DataFrame({"x": x})])
def test_any_library_can_be_fitted(given):
    x = np.random.default_rng(1).normal(size=100)
    model = cv.fit_marginal(given(x), marginal="empirical").model
    assert model == cv.fit_marginal(x, marginal="empirical").model


@pytest.mark.parametrize("like", [[1.0], np.arange(3), torch.arange(3)])
def test_like_must_be_a_floating_array(like):
    with pytest.raises(cv.CovaryError, match="like must be"):
        NORMAL.sample(3, seed=1, like=like)
