"""Whether a marginal represents the data."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from covary.data.histogram import Cdf, Histogram
from covary.fitting import thresholds


class Chance(NamedTuple):
    """The sampling error that a comparison forgives, beside what is always tolerated.

    A season's few values say little of their spread, and a Poisson law cannot follow the spread
    that a sample happens to have, since its mean fixes it.
    """

    seasons: int = 1
    tied: bool = False  # whether the family's spread is tied to its mean

    @property
    def errors(self) -> float:
        """In standard errors."""
        each = thresholds.FALSE_ALARM_IN_SEASONS / self.seasons
        level = each if self.seasons > 1 else thresholds.FALSE_ALARM
        return -float(scipy.special.ndtri(level / 2)) * (self.tied or self.seasons > 1)

    def in_spread(self, count: float) -> float:
        """As a share of the model's standard deviation: right for a normal, and for a Poisson."""
        return self.errors / math.sqrt(2 * count)

    def in_zeros(self, share: float, count: float) -> float:
        return self.errors * math.sqrt(max(share * (1 - share), 0) / count) + 1.01 / count


class Misfit(NamedTuple):
    """A way in which a marginal differs from the data."""

    size: float  # as a multiple of what is tolerated
    complaint: str

    @classmethod
    def of(
        cls, data: Histogram, cdf: Cdf, model: Histogram, memory: float, chance: Chance
    ) -> "Misfit":
        """The worst. `memory` is how many observations are worth one independent one."""
        at, ours, theirs = farthest(data, cdf)
        # The square of the largest distance in many seasons grows as the log of their number.
        error = math.sqrt((1 + math.log(chance.seasons) / 6) / data.total)
        most = max(thresholds.MOST_CDF_ERROR, thresholds.MOST_CDF_CHANCE * error)
        usual = max(thresholds.LEAST_CDF_ERROR, thresholds.CDF_CHANCE * error * math.sqrt(memory))
        complaint = f"its cdf is off by {abs(ours - theirs):.3f} at {at:.4g}"
        moments = cls.in_moments(data, cdf, model, memory, chance)
        found = [cls(abs(ours - theirs) / min(most, usual), complaint), *moments]
        if not np.isfinite([misfit.size for misfit in found]).all():
            return cls(math.inf, "it is beyond numerical reach")
        return max(found)

    @classmethod
    def in_moments(
        cls, data: Histogram, cdf: Cdf, model: Histogram, memory: float, chance: Chance
    ) -> list["Misfit"]:
        """In the mean, the spread and the share of zeros."""
        zeros = float(np.diff(cdf(np.zeros(1)), axis=0)[0, 0])
        shift = (model.mean - data.mean) / (data.sd or model.sd or 1)
        stretch = model.sd / (data.sd or 1e-300)
        doubt = _doubt(model, thresholds.STUDY * data.total / memory)
        spread = cls._in_spread(stretch, doubt, chance.in_spread(data.total))
        complaint = f"its mean is off by {shift:.2f} standard deviations"
        mean = cls(abs(shift) / thresholds.MEAN_ERROR, complaint)
        return [mean, spread, cls._in_zeros(zeros, data.zeros, chance.in_zeros(zeros, data.total))]

    @classmethod
    def over_seasons(
        cls, samples: Sequence[Histogram], models: Sequence[Histogram], *, tied: bool
    ) -> "Misfit":
        """What all the seasons show together, though each alone could be put down to chance."""
        counts, chance = np.array([data.total for data in samples]), Chance(1, tied)
        total, pairs = counts.sum(), list(zip(samples, models, strict=True))
        squares = counts @ [(data.sd / (model.sd or 1)) ** 2 for data, model in pairs]
        # A spread that is fitted has the sample's bias, and one that is tied has not.
        stretch = math.sqrt((total - tied * len(samples)) / (squares or 1e-300))
        seen, zeros = counts @ [(data.zeros, model.zeros) for data, model in pairs] / total
        in_zeros = cls._in_zeros(zeros, seen, chance.in_zeros(zeros, total))
        return max(cls._in_spread(stretch, 0, chance.in_spread(total)), in_zeros)

    @classmethod
    def _in_spread(cls, stretch: float, doubt: float, forgiven: float) -> "Misfit":
        size = (abs(stretch - 1) + doubt) / thresholds.SD_ERROR
        if forgiven > thresholds.SD_ERROR and stretch:
            size = min(size, (abs(1 / stretch - 1) + doubt) / forgiven)
        rare = ", and rests on rare values" * bool(abs(stretch - 1) < thresholds.SD_ERROR)
        return cls(size, f"its spread is {stretch:.3g} times the data's{rare}")

    @classmethod
    def _in_zeros(cls, zeros: float, seen: float, forgiven: float) -> "Misfit":
        size = abs(zeros - seen) / max(thresholds.ZERO_ERROR, forgiven)
        return cls(size, f"it gives {zeros:.1%} zeros, against {seen:.1%}")


def _doubt(model: Histogram, count: float) -> float:
    """How far the standard deviation of so many draws may stray, as a share.

    The kurtosis behind it leaves out the tails that those draws would seldom reach.
    """
    reached = np.clip(model.values, *model.quantile(np.array([0.1 / count, 1 - 0.1 / count])))
    kurtosis = model.shares @ ((reached - model.mean) / (model.sd or 1)) ** 4
    return thresholds.STRAY * math.sqrt(max(kurtosis - 1, 0) / (4 * count))


def farthest(data: Histogram, cdf: Cdf) -> tuple[float, float, float]:
    """The value at which a cdf is farthest from the data's, and the two there."""
    ours, theirs = np.array(cdf(data.probes)), np.array(data.cdf(data.probes))
    worst = np.unravel_index(np.argmax(np.abs(ours - theirs)), ours.shape)
    return data.probes[worst[1]], ours[worst], theirs[worst]
