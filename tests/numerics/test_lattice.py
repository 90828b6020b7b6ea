from itertools import islice

import numpy as np
from scipy import signal
from statsmodels.tsa.stattools import pacf_burg

from covary.numerics import lattice


def test_burgs_partials_are_those_of_statsmodels():
    """They divide by the arithmetic mean of two variances, and these by the geometric one."""
    x = signal.lfilter([1], [1, -0.5, 0.4, -0.3], np.random.default_rng(1).normal(size=5000))
    steps = np.arange(len(x))
    stages = islice(lattice.burg((x - x.mean())[None], [steps], steps), 5)
    partials, counts = (np.ravel(own) for own in zip(*stages, strict=True))
    np.testing.assert_allclose(partials, pacf_burg(x, 5)[0][1:], atol=1 / len(x))
    assert counts.tolist() == [len(x) - lag for lag in range(1, 6)]
