import numpy as np
import pandas as pd
import pytest
from scipy import stats

import covary as cv
from tests.references import BEYOND_A_NORMAL_BASE, assert_mean

RNG = np.random.default_rng(0)
X = RNG.normal(size=600)
BENT = np.c_[X, X**2 + 0.3 * RNG.normal(size=600), RNG.normal(size=600)]


def test_density_and_cdf_are_the_papers_when_the_bins_divide_the_data():
    copula, u = cv.EmpiricalCopula(BENT, 6), RNG.random((200, 3))
    counts = np.histogramdd(stats.rankdata(BENT, axis=0) - 0.5, [np.arange(0, 601, 100)] * 3)[0]
    expected = counts[*(u * 6).astype(int).T] / 600 * 6**3
    np.testing.assert_allclose(np.exp(copula.log_prob(u)), expected)
    covered = np.clip(u[..., None] * 6 - np.arange(6), 0, 1).swapaxes(0, 1)
    np.testing.assert_allclose(copula.cdf(u), np.einsum("abc,na,nb,nc->n", counts / 600, *covered))
    assert copula.repetition == pytest.approx(np.sum(counts == 1) / 600)

    given = copula.sample(20_000, seed=1, given={0: 0.9, 2: 0.5})  # a bin holds its upper edge
    shares = counts[5, :, 2] / counts[5, :, 2].sum()
    conditional = lambda v: np.interp(v, np.linspace(0, 1, 7), np.append(0, shares.cumsum()))  # noqa: E731
    assert stats.kstest(given[:, 1], conditional).pvalue > 1e-3


@pytest.mark.parametrize(("size", "bins"), [(11, 4), (97, 97), (600, 7)])
def test_marginals_are_uniform_for_any_size_and_with_ties(size, bins):
    copula, u = cv.EmpiricalCopula(np.c_[BENT[:, :2], X > 1][:size], bins), np.linspace(0, 1, 41)
    for column in np.eye(3, dtype=bool):
        np.testing.assert_allclose(copula.cdf(np.where(column, u[:, None], 1)), u, atol=1e-14)


def test_ties_invent_no_dependence():
    sorted_rows = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], [12, 36, 4, 12], axis=0)
    copula, u = cv.EmpiricalCopula(sorted_rows, 16), RNG.random((20, 2))
    np.testing.assert_allclose(copula.cdf(u), u.prod(axis=1))


def test_kendalls_tau_of_a_rising_pair_is_that_of_its_samples():
    copula = cv.EmpiricalCopula(np.c_[X, X + BENT[:, 2]], 5)
    taus = [stats.kendalltau(*u.T)[0] for u in copula.sample(500, seed=1, replications=60)]
    assert np.mean(taus) > 0.4
    assert_mean(taus, copula.correlation(measure="kendall")[0, 1])


def test_samples_have_the_stated_correlations_and_keep_the_bend():
    copula = cv.EmpiricalCopula(BENT)
    parts = copula.sample(500, seed=1, replications=60)
    assert_mean(
        [stats.kendalltau(*u.T[:2])[0] for u in parts], copula.correlation(measure="kendall")[0, 1]
    )
    assert_mean(
        12 * np.mean((parts[..., 0] - 0.5) * (parts[..., 1] - 0.5), 1), copula.correlation()[0, 1]
    )
    x = cv.Joint(copula, [cv.Empirical(c, "linear") for c in BENT.T]).sample(20_000, seed=1)
    bend = stats.spearmanr(BENT[:, 0] ** 2, BENT[:, 1])[0]
    assert stats.spearmanr(x[:, 0] ** 2, x[:, 1])[0] == pytest.approx(bend, abs=0.03)


def test_given_atoms_select_the_rows_that_have_them():
    a, b = RNG.integers(2, size=(2, 400))
    data = np.c_[a, b, a ^ b]
    joint = cv.Joint(cv.EmpiricalCopula(data), [cv.Empirical(column) for column in data.T])
    assert (joint.sample(500, seed=1, given={0: 1, 1: 0}) == [1, 0, 1]).all()


@pytest.mark.parametrize(("target", "cells"), [*zip(BEYOND_A_NORMAL_BASE, (10, 9), strict=True)])
def test_a_chessboard_passes_the_normal_base(target, cells):
    with pytest.warns(cv.RepairWarning, match="Chessboard and Vine"):
        cv.NORTA([cv.Uniform()] * 3, target)
    board = cv.Chessboard(target)
    assert board.cells == cells
    u = board.sample(1_000_000, seed=1)
    np.testing.assert_allclose(np.corrcoef(u.T), target, atol=0.005)
    assert min(stats.kstest(column[:20_000], "uniform").pvalue for column in u.T) > 1e-3
    np.testing.assert_allclose(board.correlation(), target, atol=1e-9)
    with pytest.raises(cv.CovaryError, match="not found at this size") as caught:
        cv.Chessboard(target, cells - 1)
    assert not isinstance(caught.value, cv.InfeasibleError)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: cv.Chessboard(1.6 * np.eye(3) - 0.6), cv.InfeasibleError, "infeasible"),
        (lambda: cv.Chessboard(1.5 * np.eye(3) - 0.5), cv.InfeasibleError, "singular"),
        (lambda: cv.Chessboard(np.eye(8), 20), cv.CovaryError, "too large.*10,000,000"),
        (lambda: cv.Chessboard(0.01 * np.eye(9) + 0.99), cv.CovaryError, "at least 10 cells"),
        (lambda: cv.EmpiricalCopula(BENT, 601), cv.CovaryError, "at most 600"),
        (lambda: cv.EmpiricalCopula(X), cv.DataError, "at least 2 columns"),
        (lambda: cv.EmpiricalCopula([[1, 2], [2, np.nan], [3, 1]]), cv.DataError, "1 missing"),
        (
            lambda: cv.EmpiricalCopula(pd.DataFrame({"a": [1, 2], "b": ["x", "y"]})),
            cv.DataError,
            "'b'",
        ),
        (
            lambda: cv.EmpiricalCopula(BENT, 6).sample(1, seed=1, given={0: 0.99, 1: 0.01}),
            cv.DataError,
            "no mass: with 6 bins",
        ),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
