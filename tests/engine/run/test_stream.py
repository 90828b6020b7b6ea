import copy
import pickle
from itertools import islice

import numpy as np
import pytest

import covary as cv
from covary.engine.run.tiles import Tiles

PAIR = cv.VARTA.from_coefficients(
    {"gap": cv.Exponential(2), "items": cv.Bernoulli(0.4)}, [0.5 * np.eye(2)], [[1, 0.5], [0.5, 1]]
)
EXPECTED = PAIR.sample(50_000, seed=1)


def test_each_way_of_asking_takes_the_next_value():
    stream = PAIR.stream(seed=1)
    found = [next(stream), stream(), stream.sample(), *stream.sample(2), *islice(stream, 2)]
    np.testing.assert_allclose(found, EXPECTED[:7], rtol=1e-12)
    assert [type(x) for x in found[0]] == [float, int]


def test_columns_stay_aligned_whichever_runs_ahead():
    stream = PAIR.stream(seed=1)
    stream.sample(3)
    gaps, items = stream.split()
    np.testing.assert_array_equal(items.sample(40_000), EXPECTED[3:40_003, 1])
    gaps = pickle.loads(pickle.dumps(gaps))
    np.testing.assert_allclose(gaps.sample(40_000), EXPECTED[3:40_003, 0], rtol=1e-12)
    with pytest.raises(cv.CovaryError, match="nothing to split"):
        gaps.split()


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_a_copy_carries_on_by_itself(copied):
    stream = PAIR.stream(seed=1)
    stream.sample(20_000)
    for own in (copied(stream), stream):
        np.testing.assert_allclose(own.sample(30_000), EXPECTED[20_000:], rtol=1e-12)


def test_an_interrupt_does_not_end_it(monkeypatch):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    stream = PAIR.stream(seed=1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Tiles, "take", interrupt)
        stream()
    np.testing.assert_allclose(stream.sample(3), EXPECTED[:3], rtol=1e-12)
