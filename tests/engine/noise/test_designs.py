import jax
import numpy as np
import pytest
from scipy import stats

import covary as cv
from covary.engine.noise import shuffles
from covary.engine.noise.sobol import direction_numbers
from tests.references import assert_mean

U, DESIGNS = cv.Uniform(0, 1), ["antithetic", "latin", "sobol"]
PROCESS = cv.ARTA(cv.Normal(), [0.6, 0.2])
VECTOR = cv.NORTA([U] * 5, np.eye(5))


def cells(u, count):
    return np.floor(u * count).astype(int)


def test_antithetic_pairs_are_the_random_paths_and_their_opposites():
    paths = PROCESS.sample(30, seed=1, replications=40, design="antithetic")
    np.testing.assert_allclose(paths[::2], PROCESS.sample(30, seed=1, replications=40)[::2])
    np.testing.assert_allclose(paths[1::2], -paths[::2])
    draws = VECTOR.sample(64, seed=1, design="antithetic")
    np.testing.assert_allclose(draws[::2] + draws[1::2], 1)


@pytest.mark.parametrize(("design", "count"), [("latin", 37), ("latin", 1000), ("sobol", 1024)])
def test_each_coordinate_has_a_point_in_every_cell(design, count):
    for u in (
        U.sample(40, seed=1, replications=count, design=design),
        VECTOR.sample(count, seed=1, design=design),
    ):
        assert (np.arange(count) == np.sort(cells(u, count), axis=0).T).all()
        assert stats.kstest((u * count % 1).ravel(), "uniform").pvalue > 1e-4


def test_latin_coordinates_are_as_unrelated_as_random_permutations():
    u = U.sample(200, seed=1, replications=1000, design="latin")
    for found in (np.corrcoef(u.T), np.corrcoef(np.abs(np.diff(u, axis=0)).T)):
        pairs = found[np.triu_indices(200, 1)] * np.sqrt(999)
        assert 0.95 < pairs.std() < 1.07  # 1 for values, and 1.01 for differences, which overlap


def test_every_small_permutation_is_equally_likely():
    keys = np.random.default_rng(1).integers(2**32, size=(2, 24_000, 1), dtype=np.uint32)
    found = shuffles.permuted(tuple(keys), np.arange(4, dtype=np.uint32)[None], *[np.uint32(4)] * 2)
    counts = np.unique(found, axis=0, return_counts=True)[1]
    assert len(counts) == 24
    assert stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.parametrize(("dimensions", "bits"), [(21_201, 14), (400, 22)])
def test_the_direction_numbers_give_scipys_points(dimensions, bits):
    """In Gray's order, point 2^(k + 1) − 1 is direction number k."""
    sequence = stats.qmc.Sobol(dimensions, scramble=False)
    sequence.random(1)
    for k, numbers in enumerate(direction_numbers(dimensions)[:bits]):
        point = sequence.fast_forward(2**k - 1).random(1)[0]
        np.testing.assert_array_equal(numbers / 2**32, point)


def test_sobol_points_are_a_net():
    u = U.sample(40, seed=1, replications=1024, design="sobol")
    for k in range(11):  # the first two dimensions are a (0, m, 2)-net
        boxes = cells(u[:, 0], 2**k) * 2 ** (10 - k) + cells(u[:, 1], 2 ** (10 - k))
        assert len(set(boxes)) == 1024


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.slow
def test_each_replication_is_a_true_path_however_it_is_split(design):
    whole = PROCESS.sample(300, seed=1, replications=40, design=design)
    assert stats.kstest(PROCESS.to_noise(whole)[::2].ravel(), "norm").pvalue > 1e-4
    assert_mean(whole[::2, 1:].T[::20].ravel() * whole[::2, :-1].T[::20].ravel(), 0.6)
    chunks = PROCESS.chunks(100, seed=1, size=37, replications=40, design=design)
    np.testing.assert_allclose(np.hstack(list(chunks)), whole[:, :100], atol=1e-12)
    traced = jax.jit(lambda key: PROCESS.sample(9, seed=key, replications=40, design=design))
    np.testing.assert_allclose(traced(jax.random.key(1)), whole[:, :9], atol=2e-5)
    if design != "latin":
        later = PROCESS.sample(300, seed=1, replications=range(10, 40), design=design)
        np.testing.assert_allclose(later, whole[10:], atol=1e-12)


@pytest.mark.parametrize("design", ["latin", "sobol"])
def test_two_sources_do_not_move_together(design):
    x = cv.Inputs(a=U, b=U).sample(40, seed=1, replications=1024, design=design)
    assert np.abs(np.mean((x["a"] - 0.5) * (x["b"] - 0.5), axis=0) * 12).max() < 4.5 / 32


def test_sobol_cuts_the_variance_of_a_smooth_function_tenfold():
    model = cv.NORTA([cv.Lognormal(0, 0.3)] * 5, 0.4 + 0.6 * np.eye(5))
    means = [model.sample(4096, seed=s, design="sobol").prod(axis=1).mean() for s in range(30)]
    spread = 0.09 * model.base_correlation.sum()  # the product is lognormal
    assert_mean(np.array(means), np.exp(spread / 2))
    assert np.var(means) < np.exp(spread) * np.expm1(spread) / 4096 / 10


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (U, {"n": 4, "design": "halton"}, "design must be"),
        (U, {"n": 5, "design": "antithetic"}, "n must be even"),
        (U, {"n": 4, "replications": 3, "design": "antithetic"}, "replications must be even"),
        (PROCESS, {"n": 4, "design": "latin"}, "Give replications="),
        (VECTOR, {"n": 4241, "replications": 2, "design": "sobol"}, "21,201 dimensions.*21,205"),
    ],
)
def test_a_design_beyond_its_limit_says_so(model, keywords, message):
    with pytest.raises(cv.CovaryError, match=message):
        model.sample(seed=1, **keywords)
