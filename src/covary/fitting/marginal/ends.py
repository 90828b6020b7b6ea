"""Whether the data show the ends that a family would put on their support.

A bound that is not there costs more than one that is missed: a simulation then never meets a
busy day.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy

from covary.data.histogram import Histogram
from covary.fitting import thresholds
from covary.fitting.marginal.law import Law
from covary.numerics import Array


def shows_ends(
    ends: Sequence[tuple[float, float]],
    rivals: Sequence[Law],
    samples: Sequence[Histogram],
    gain: float,
    memory: float,
) -> bool:
    """Whether each season's `ends` are borne out, or do no harm.

    Args:
        rivals: Each season's member of the best family that has no ends of its own.
        gain: How much lower the BIC is with the ends.
        memory: How many observations are worth one independent one.
    """
    beyond = np.array(list(map(_beyond, rivals, ends)))
    expected, count = beyond @ [data.total for data in samples] / memory, len(set(ends))
    # The number expected beyond the outermost value of a sample is exponential, with mean 1.
    empty = expected > scipy.special.gammainccinv(2 * count, thresholds.EMPTY_BY_CHANCE)
    harmless = beyond.max() < thresholds.HARMLESS_TAIL
    return bool(gain > thresholds.STRONG * count or empty or harmless)


def _beyond(law: Law, ends: tuple[float, float]) -> float:
    below, through = dataclasses.replace(law, p_zero=None).cdf(np.array(ends))
    return float(below[0] + 1 - through[1]) * (1 - (law.p_zero or 0))


def with_unseen(shares: Array, counts: Array) -> Array:
    """Each season's shares of some values, with a little for those that it lacks by chance.

    Such a season gets one more observation, which is spread as all the seasons' are.
    """
    pooled = counts @ shares / counts.sum()
    lacking = (shares == 0) @ pooled
    sets = scipy.special.comb(len(pooled), np.count_nonzero(shares, axis=1))  # of as many values
    by_chance = sets * (1 - lacking) ** counts > thresholds.ABSENT_BY_CHANCE
    weights = ((lacking > 0) & by_chance) / (counts + 1)
    return shares + weights[:, None] * (pooled - shares)
