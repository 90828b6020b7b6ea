import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.vector_ar.var_model import VARProcess

import covary as cv
from tests.references import assert_mean, in_scipy

# The trivariate example of Biller and Nelson (2003).
TARGETS = np.array(
    [
        [[1, 0.36459, 0.40851], [0.36459, 1, 0.25707], [0.40851, 0.25707, 1]],
        [[0.28741, 0.23215, 0.10367], [0.12960, 0.28062, 0.28992], [0.11742, 0.25951, 0.16939]],
    ]
)
A = np.array([[[0.5, 0.3], [-0.2, 0.9]], [[0.1, -0.4], [0.0, -0.3]]])
NOISE = np.array([[2, 0.5], [0.5, 1]])
LAGS = VARProcess(A, None, NOISE).acorr(40)


def whole_covariance(steps):
    def block(t, s):
        return LAGS[t - s] if t >= s else LAGS[s - t].T

    return np.block([[block(t, s) for s in range(steps)] for t in range(steps)])


@pytest.mark.parametrize(
    "marginal", [cv.Uniform(), cv.JohnsonSB(0, 0.646, -0.024, 1.048)], ids=repr
)
def test_the_papers_example(marginal):
    model = cv.VARTA([marginal] * 3, TARGETS)
    np.testing.assert_allclose(model.correlation([0, 1]), TARGETS, atol=1e-9, rtol=0)
    x = (model.sample(2000, seed=1, replications=500) - 0.5) / in_scipy(marginal).std()
    for lag, target in enumerate(TARGETS):
        assert_mean(
            np.einsum("rti,rtj->rij", x[:, lag:], x[:, : 2000 - lag]) / (2000 - lag), target
        )


def test_a_uniform_base_has_the_closed_form():
    model = cv.VARTA([cv.Uniform()] * 3, TARGETS)
    np.testing.assert_allclose(model.base_correlation, 2 * np.sin(np.pi * TARGETS / 6), atol=1e-9)


def test_the_start_is_exactly_stationary():
    model = cv.VARTA.from_coefficients([cv.Normal()] * 2, A, NOISE)
    responses = model.transform(np.eye(12).reshape(12, 6, 2)).reshape(12, 12)
    np.testing.assert_allclose(responses.T @ responses, whole_covariance(6), atol=1e-12)
    np.testing.assert_allclose(model.correlation([40, -3]), [LAGS[40], LAGS[3].T], atol=1e-12)
    rebuilt = cv.VARTA([cv.Normal()] * 2, LAGS[:3])
    np.testing.assert_allclose(rebuilt.coefficients, model.coefficients, atol=1e-10)


@pytest.mark.parametrize("steps", [1, 6])
def test_log_prob(steps):
    model = cv.VARTA.from_coefficients([cv.Lognormal(), cv.Normal()], A, NOISE)
    x = model.sample(steps, seed=1)
    z = np.stack([np.log(x[:, 0]), x[:, 1]], axis=1)
    expected = stats.multivariate_normal(cov=whole_covariance(steps)).logpdf(z.ravel())
    assert model.log_prob(x) == pytest.approx(expected - z[:, 0].sum(), rel=1e-10)


def test_singular_but_stationary_bases():
    twins = cv.VARTA([cv.Exponential(1)] * 2, [np.ones((2, 2)), np.full((2, 2), 0.5)])
    x = twins.sample(100, seed=1)
    np.testing.assert_allclose(x[:, 0], x[:, 1], rtol=1e-9)
    echo = cv.VARTA([cv.Normal()] * 2, [np.eye(2), [[0, 0], [1, 0]]]).sample(100, seed=1)
    np.testing.assert_allclose(echo[1:, 1], echo[:-1, 0], atol=1e-9)


def test_order_zero_is_a_norta_and_can_be_saved(tmp_path):
    model = cv.VARTA([cv.Uniform()] * 3, TARGETS[:1])
    cv.save(model, tmp_path / "model.json")
    expected = cv.NORTA([cv.Uniform()] * 3, TARGETS[0]).sample(9, seed=1)
    np.testing.assert_allclose(cv.load(tmp_path / "model.json").sample(9, seed=1), expected)


@pytest.mark.parametrize("steps", [1, 4])  # fewer than the order, and more
def test_a_history_gives_the_conditional_normal(steps):
    history = np.random.default_rng(0).standard_normal((steps, 2))
    whole, known = whole_covariance(steps + 2), 2 * steps
    weights = np.linalg.solve(whole[:known, :known], whole[:known, known:])
    model = cv.VARTA.from_coefficients([cv.Normal()] * 2, A, NOISE)
    x = model.sample(2, seed=1, replications=100_000, history=history).reshape(-1, 4)
    x -= history.ravel() @ weights
    assert_mean(x, 0)
    assert_mean(x[:, :, None] * x[:, None], whole[known:, known:] - whole[known:, :known] @ weights)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda m: cv.VARTA(m, np.eye(2)), "list of 2 by 2 matrices"),
        (lambda m: cv.VARTA(m, [np.eye(2), [[0, np.nan], [0, 0]]]), r"\[1\]\[0\]\[1\].*nan"),
        (lambda m: cv.VARTA(m, [np.eye(2), [[0, 0], [-0.7, 0]]]), r"'x1' with 'x0'.*-0\.645"),
        (lambda m: cv.VARTA.from_coefficients(m, [np.eye(2)], NOISE), "not stationary"),
        (lambda m: cv.VARTA.from_coefficients(m, A, [[1, 2], [2, 1]]), "positive semidefinite"),
        (lambda m: cv.VARTA(m, [np.eye(2)], names=["a", "a"]), "Two columns are named 'a'"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(cv.CovaryError, match=message):
        build([cv.Exponential(1)] * 2)
