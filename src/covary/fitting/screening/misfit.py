"""Whether a marginal represents the data."""

import math
from typing import NamedTuple

import numpy as np

from covary.fitting.screening.histogram import Cdf, Histogram

# What is tolerated. The first two are in units of the data's standard deviation.
MEAN_ERROR, SD_ERROR, ZERO_ERROR = 0.07, 0.12, 0.015


class Misfit(NamedTuple):
    """The way in which a marginal is furthest from the data."""

    size: float  # as a multiple of what is tolerated
    complaint: str

    @classmethod
    def of(cls, data: Histogram, cdf: Cdf, model: Histogram, memory: float) -> "Misfit":
        """`memory` is how many observations are worth one independent one."""
        ours, theirs = np.array(cdf(data.probes)), np.array(data.cdf(data.probes))
        side, worst = np.unravel_index(np.argmax(np.abs(ours - theirs)), ours.shape)
        distance = abs(ours - theirs)[side, worst]
        chance = 1 / math.sqrt(data.total)
        allowed = min(max(0.04, 1.1 * chance), max(0.01, 1.3 * chance * math.sqrt(memory)))
        zeros = float(np.diff(cdf(np.zeros(1)), axis=0)[0, 0])
        shift, stretch = (model.mean - data.mean) / data.sd, model.sd / data.sd
        found = [
            cls(
                distance / allowed, f"its cdf is off by {distance:.3f} at {data.probes[worst]:.4g}"
            ),
            cls(abs(shift) / MEAN_ERROR, f"its mean is off by {shift:.2f} standard deviations"),
            cls(abs(stretch - 1) / SD_ERROR, f"its spread is {stretch:.3g} times the data's"),
            cls(
                abs(zeros - data.zeros) / max(ZERO_ERROR, 1.01 / data.total),
                f"it gives {zeros:.1%} zeros, against {data.zeros:.1%}",
            ),
        ]
        if not np.isfinite([misfit.size for misfit in found]).all():
            return cls(math.inf, "it is beyond numerical reach")
        return max(found)
