import numpy as np
import pytest
from scipy import linalg, optimize

import covary as cv

HIGHAM = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
UNIFORMS = [cv.Uniform()] * 3


def matrix(r12, r13, r23):
    return np.array([[1, r12, r13], [r12, 1, r23], [r13, r23, 1]])


def nearest_by_angles(loss):
    """The least loss over singular 3 by 3 correlation matrices: three unit vectors in a plane."""

    def at(t):
        return loss(matrix(np.cos(t[0]), np.cos(t[1]), np.cos(t[0] - t[1])))

    starts = [(a, b) for a in (0.5, 2) for b in (-2, -0.5, 0.6, 2.1)]
    return min(optimize.minimize(at, start, tol=1e-14).fun for start in starts)


def test_highams_example():
    expected = matrix(0.76068985, 0.15729811, 0.76068985)
    np.testing.assert_allclose(cv.nearest_correlation(HIGHAM), expected, atol=1e-8, rtol=0)


def test_a_valid_matrix_is_unchanged():
    np.testing.assert_array_equal(cv.nearest_correlation(matrix(1, 0.3, 0.3)), matrix(1, 0.3, 0.3))


@pytest.mark.parametrize("weights", [matrix(30, 1, 2), matrix(1, 0, 1), np.array([100, 1, 4])])
def test_weights(weights):
    full = weights if weights.ndim == 2 else np.sqrt(np.outer(weights, weights))

    def loss(found):
        return np.sum((full * (found - HIGHAM)) ** 2)

    found = cv.nearest_correlation(HIGHAM, weights)
    assert np.linalg.eigvalsh(found)[0] > -1e-14
    assert loss(found) == pytest.approx(nearest_by_angles(loss), abs=1e-7)


def test_a_large_matrix_meets_the_conditions_for_the_nearest():
    wanted = np.triu(np.random.default_rng(0).uniform(-1, 1, (60, 60)), 1)
    wanted += wanted.T + np.eye(60)
    found = cv.nearest_correlation(wanted)
    multiplier = found - wanted
    multiplier -= np.diag(np.diagonal(multiplier @ found))
    assert min(np.linalg.eigvalsh(found)[0], np.linalg.eigvalsh(multiplier)[0]) > -1e-8
    np.testing.assert_allclose(multiplier @ found, 0, atol=1e-8)


def test_three_uniforms_beyond_a_normal_base():
    with pytest.warns(
        cv.RepairWarning, match=r"beyond a normal base.*-0\.015.*change is 0\.00742"
    ) as seen:
        model = cv.NORTA(UNIFORMS, matrix(-0.49, -0.49, -0.49))
    np.testing.assert_allclose(model.correlation(), matrix(*[-0.48258] * 3), atol=5e-6, rtol=0)
    assert seen[0].filename == __file__
    assert model.repair.cause == "base"
    with pytest.raises(cv.InfeasibleError, match=r"beyond a normal base.*-0\.0092"):
        cv.NORTA(UNIFORMS, matrix(-0.4, 0.2, 0.8), repair=False)


def test_the_output_is_what_is_brought_nearest(tmp_path):
    sigma, target = np.array([0.5, 1, 1.5]), matrix(0.8, -0.2, 0.8)
    spread = np.sqrt(np.expm1(sigma**2))

    def loss(base):
        return np.sum(
            (np.expm1(base * np.outer(sigma, sigma)) / np.outer(spread, spread) - target) ** 2
        )

    with pytest.warns(cv.RepairWarning, match="not positive semidefinite"):
        model = cv.NORTA([cv.Lognormal(0, s) for s in sigma], target, names=["a", "b", "c"])
    assert loss(model.base_correlation) == pytest.approx(nearest_by_angles(loss), abs=1e-7)
    worst = np.unravel_index(np.argmax(np.triu(np.abs(model.correlation() - target))), (3, 3))
    assert (model.repair.cause, model.repair.pair) == ("target", tuple("abc"[i] for i in worst))
    assert model.repair.change == pytest.approx(np.abs(model.correlation() - target).max())
    cv.save(model, tmp_path / "model.json")
    assert cv.load(tmp_path / "model.json").repair == model.repair


def test_an_arta_is_repaired_to_a_stationary_one():
    with pytest.warns(cv.RepairWarning, match="not positive semidefinite"):
        model = cv.ARTA(cv.Normal(), [0.9, 0.2])
    # The singular AR(2) has ρ₂ = 2ρ₁² − 1.
    best = optimize.minimize_scalar(lambda r: (r - 0.9) ** 2 + (2 * r * r - 1.2) ** 2, (0.5, 1)).x
    np.testing.assert_allclose(model.correlation([1, 2]), [best, 2 * best**2 - 1], atol=3e-3)
    assert np.linalg.eigvalsh(linalg.toeplitz(model.correlation([0, 1, 2])))[0] > 9e-4
    assert abs(model.correlation(50_000)) < 1e-6
    with pytest.raises(cv.InfeasibleError, match="not stationary"):
        cv.ARTA(cv.Normal(), [1], repair=False)


@pytest.mark.slow
def test_a_varta_is_repaired_to_a_stationary_one():
    targets = np.array([[[1, 0.9], [0.9, 1]], [[0.8, -0.3], [0.5, 0.8]]])
    with pytest.warns(cv.RepairWarning):
        model = cv.VARTA([cv.Exponential(1), cv.Poisson(4)], targets)
    lag0, lag1 = model.base_correlation
    assert np.linalg.eigvalsh(np.block([[lag0, lag1], [lag1.T, lag0]]))[0] == pytest.approx(
        1e-3, rel=0.01
    )
    assert np.abs(model.correlation([0, 1]) - targets).max() == pytest.approx(model.repair.change)


def test_events_that_exclude_one_another():
    # Each target is at its bound, where the curve is flat.
    with pytest.warns(cv.RepairWarning):
        model = cv.NORTA([cv.Bernoulli(0.2)] * 3, matrix(-0.25, -0.25, -0.25), measure="kendall")
    np.testing.assert_allclose(model.base_correlation, matrix(-0.5, -0.5, -0.5), atol=1e-4)
