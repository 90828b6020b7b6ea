import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats

import covary as cv
from tests.copulas.test_families import foreign
from tests.references import BEYOND_A_NORMAL_BASE

POINTS = np.random.default_rng(0).uniform(0.02, 0.98, (50, 5))
# Neither a canonical vine nor a line.
STRUCTURE = np.array(
    [[3, 2, 3, 3, 3], [2, 3, 2, 2, 0], [1, 1, 1, 0, 0], [4, 4, 0, 0, 0], [5, 0, 0, 0, 0]]
)
PAIRS = [
    [
        foreign("gumbel", 2, rotation=90),
        foreign("student", 0.5, 4),
        foreign("frank", -3),
        foreign("clayton", 1, rotation=270),
    ],
    [foreign("gaussian", 0.4), pv.Bicop(), foreign("clayton", 0.7, rotation=90)],
    [foreign("gumbel", 1.4, rotation=180), foreign("frank", 2)],
    [foreign("gumbel", 1.2, rotation=270)],
]


@pytest.mark.slow
def test_a_regular_vine_agrees_with_pyvinecopulib():
    theirs = pv.Vinecop.from_structure(matrix=STRUCTURE, pair_copulas=PAIRS)
    ours = cv.Vine.from_pyvinecopulib(theirs)
    np.testing.assert_allclose(ours.log_prob(POINTS), np.log(theirs.pdf(POINTS)), atol=1e-8)
    noise = theirs.rosenblatt(ours.sample(20_000, seed=1))
    assert min(stats.kstest(column, "uniform").pvalue for column in noise.T) > 1e-3
    np.testing.assert_allclose(np.corrcoef(noise.T), np.eye(5), atol=4 / np.sqrt(20_000))


def test_a_gaussian_vine_is_a_gaussian_copula_even_when_given_or_truncated():
    line = [("a", "b", [], cv.GaussianCopula(0.6)), ("b", "c", [], cv.GaussianCopula(-0.5))]
    for partial, edges in ((0, line), (0.4, [*line, ("a", "c", ["b"], cv.GaussianCopula(0.4))])):
        ends = -0.3 + partial * 0.8 * np.sqrt(0.75)
        matrix = np.array([[1, 0.6, ends], [0.6, 1, -0.5], [ends, -0.5, 1]])
        z, vine = stats.norm.ppf(POINTS[:, :3]), cv.Vine(edges)
        expected = stats.multivariate_normal(cov=matrix).logpdf(z) - stats.norm.logpdf(z).sum(
            axis=1
        )
        np.testing.assert_allclose(vine.log_prob(POINTS[:, :3]), expected, atol=1e-10)
    slopes = np.linalg.solve(matrix[1:, 1:], matrix[0, 1:])
    law = stats.norm(slopes @ stats.norm.ppf([0.2, 0.9]), np.sqrt(1 - slopes @ matrix[0, 1:]))
    first = vine.sample(5000, seed=1, given={"c": 0.9, "b": 0.2})[:, 0]
    assert stats.kstest(stats.norm.ppf(first), law.cdf).pvalue > 1e-3
    with pytest.raises(cv.CovaryError, match="can draw first"):
        vine.sample(1, seed=1, given={"a": 0.5, "c": 0.5})


@pytest.mark.parametrize("target", [*BEYOND_A_NORMAL_BASE, 1.5 * np.eye(3) - 0.5])
def test_three_columns_reach_any_matrix(target):
    vine = cv.Vine.from_spearman(target)
    assert vine.error < 1e-9
    u = vine.sample(1 << 17, seed=1, design="sobol")
    np.testing.assert_allclose(stats.spearmanr(u)[0], target, atol=1e-4)


@pytest.mark.slow
def test_more_columns_report_what_is_left():
    target = 0.7 ** np.abs(np.subtract.outer(*[range(5)] * 2))
    vine = cv.Vine.from_spearman(target)
    found = np.abs(stats.spearmanr(vine.sample(1 << 17, seed=1, design="sobol"))[0] - target).max()
    assert vine.error == pytest.approx(found, abs=3e-4)


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([(0, 1, []), (1, 2, []), (0, 2, [])], "cycle"),
        ([(0, 1, []), (1, 0, [])], "repeated"),
        ([(0, 1, []), (0, 2, [1])], "needs 'x2' given"),
        ([(0, 1, [1])], "different columns"),
        ([(0, 1)], "must be a list"),
    ],
)
def test_bad_edges(edges, message):
    with pytest.raises(cv.CovaryError, match=message):
        cv.Vine([(*edge, cv.GumbelCopula(2)) for edge in edges])


def test_other_families_are_refused():
    joe = pv.Vinecop.from_structure(pv.DVineStructure([1, 2]), pair_copulas=[[foreign("joe", 2)]])
    with pytest.raises(cv.CovaryError, match="'joe'"):
        cv.Vine.from_pyvinecopulib(joe)
