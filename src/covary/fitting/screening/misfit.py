"""Whether a marginal represents the data."""

import math
from typing import NamedTuple

import numpy as np

from covary.fitting.screening.histogram import Cdf, Histogram

# What is tolerated. The first two are in units of the data's standard deviation.
MEAN_ERROR, SD_ERROR, ZERO_ERROR = 0.08, 0.135, 0.015
_STUDY = 200  # the size of a modest simulation study, as a multiple of the data's


class Misfit(NamedTuple):
    """A way in which a marginal differs from the data."""

    size: float  # as a multiple of what is tolerated
    complaint: str

    @classmethod
    def of(cls, data: Histogram, cdf: Cdf, model: Histogram, memory: float) -> "Misfit":
        """The worst. `memory` is how many observations are worth one independent one."""
        ours, theirs = np.array(cdf(data.probes)), np.array(data.cdf(data.probes))
        side, worst = np.unravel_index(np.argmax(np.abs(ours - theirs)), ours.shape)
        distance = abs(ours - theirs)[side, worst]
        chance = 1 / math.sqrt(data.total)
        allowed = min(max(0.044, 1.2 * chance), max(0.01, 1.4 * chance * math.sqrt(memory)))
        complaint = f"its cdf is off by {distance:.3f} at {data.probes[worst]:.4g}"
        found = [cls(distance / allowed, complaint), *cls.in_moments(data, cdf, model, memory)]
        if not np.isfinite([misfit.size for misfit in found]).all():
            return cls(math.inf, "it is beyond numerical reach")
        return max(found)

    @classmethod
    def in_moments(
        cls, data: Histogram, cdf: Cdf, model: Histogram, memory: float
    ) -> list["Misfit"]:
        """In the mean, the spread and the share of zeros."""
        zeros = float(np.diff(cdf(np.zeros(1)), axis=0)[0, 0])
        shift, stretch = (model.mean - data.mean) / data.sd, model.sd / data.sd
        doubt = _doubt(model, _STUDY * data.total / memory)
        spread = f"its spread is {stretch:.3g} times the data's"
        if abs(stretch - 1) < SD_ERROR:
            spread += ", and rests on rare values"
        return [
            cls(abs(shift) / MEAN_ERROR, f"its mean is off by {shift:.2f} standard deviations"),
            cls((abs(stretch - 1) + doubt) / SD_ERROR, spread),
            cls(
                abs(zeros - data.zeros) / max(ZERO_ERROR, 1.01 / data.total),
                f"it gives {zeros:.1%} zeros, against {data.zeros:.1%}",
            ),
        ]


def _doubt(model: Histogram, count: float) -> float:
    """How far the standard deviation of so many draws may stray, as a share: 2.5 standard errors.

    The kurtosis behind it leaves out the tails that those draws would seldom reach.
    """
    reached = np.clip(model.values, *model.quantile(np.array([0.1 / count, 1 - 0.1 / count])))
    kurtosis = model.shares @ ((reached - model.mean) / (model.sd or 1)) ** 4
    return 2.5 * math.sqrt(max(kurtosis - 1, 0) / (4 * count))
