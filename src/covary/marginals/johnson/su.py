"""Johnson's unbounded family."""

from typing import Self, final

import numpy as np

from covary.engine.parameters.fields import replace
from covary.marginals.base import Span
from covary.marginals.johnson.base import Johnson
from covary.marginals.johnson.plots import plot_points
from covary.marginals.moments import Moments
from covary.numerics import Array, arcsinh, log, sinh, xp
from covary.numerics.elementary import hypotenuse


@final
class JohnsonSU(Johnson):
    """γ + δ asinh((X − ξ) / λ) is standard normal. Its tails are heavier than a normal's."""

    def _f(self, y: Array) -> Array:
        return arcsinh(y)

    def _f_inverse(self, w: Array) -> Array:
        return sinh(w)

    def _log_f_slope(self, y: Array) -> Array:
        return -log(hypotenuse(y))

    def _moments(self) -> Moments:
        # Johnson's formulas, over powers of cosh 2Ω so that a large Ω = γ/δ cannot overflow.
        w, angle = xp.expm1(self.delta**-2), self.gamma / self.delta
        omega, t2 = w + 1, xp.tanh(angle) ** 2
        sech = (1 - t2) / (1 + t2)  # of 2Ω
        spread = omega + sech
        third = omega * (omega + 2) * (3 + t2) + 3 * (1 - t2)
        skewness = -xp.tanh(angle) * xp.sqrt(omega * w / 2) * third / (spread * (1 + t2)) ** 1.5
        lognormal = omega**4 + 2 * omega**3 + 3 * omega**2 - 3
        fourth = omega**2 * (lognormal * (2 - sech**2) + 4 * (omega + 2) * sech)
        kurtosis = (fourth + 3 * (2 * omega + 1) * sech**2) / (2 * spread**2)
        mean = self.xi - self.lam * xp.sqrt(omega) * sinh(angle)
        var = (self.lam * xp.cosh(angle)) ** 2 * (1 + t2) * w * spread / 2
        return Moments(mean, var, skewness, kurtosis)

    @classmethod
    def _guess(cls, ordered: Array) -> Self:
        """Slifker and Shapiro's (1980) four percentiles, kept clear of the family's limits."""
        x, scores = plot_points(ordered)
        c = min(scores[-1] / 3, 0.6)
        quantiles = np.interp([-3 * c, -c, 0, c, 3 * c], scores, x)
        floor = 0.05 * min(ordered.std(), 1)  # ties can leave no gap between percentiles
        left, middle, right = np.maximum(np.diff(quantiles[[0, 1, 3, 4]]), floor)
        step = np.arccosh(max((left + right) / (2 * middle), 1.03))  # 2c/δ
        angle = np.arctanh(np.clip((left - right) / (2 * middle * np.sinh(step)), -0.9, 0.9))
        delta, lam = 2 * c / step, middle / (2 * np.sinh(step / 2) * np.cosh(angle))
        return cls._unchecked(angle * delta, delta, quantiles[2] + lam * np.sinh(angle), lam)

    # The median, the slope of the quantile there, δ and γ/δ. The first two barely move with the
    # shape, whereas γ, δ, ξ and λ lie along a narrow, curved ridge.

    def _coordinates(self, span: Span) -> Array:
        angle = self.gamma / self.delta
        median, slope = self.xi - self.lam * np.sinh(angle), self.lam * np.cosh(angle) / self.delta
        return np.array([median, np.log(slope), np.log(self.delta), angle])

    def _at(self, coordinates: Array, span: Span) -> Self:
        median, log_slope, log_delta, angle = coordinates
        delta, reach = xp.exp(log_delta), xp.exp(log_slope + log_delta)
        xi, lam = median + reach * xp.tanh(angle), reach / xp.cosh(angle)
        return replace(self, gamma=angle * delta, delta=delta, xi=xi, lam=lam)
