"""The Johnson curve with four given moments."""

import math
from collections.abc import Callable

import numpy as np

from covary.engine.arrays import as_number
from covary.engine.parameters.fields import assemble
from covary.errors import CovaryError, InfeasibleError
from covary.marginals.base import all_moments
from covary.marginals.johnson.base import Johnson
from covary.marginals.johnson.sb import JohnsonSB
from covary.marginals.johnson.sl import JohnsonSL
from covary.marginals.johnson.sn import JohnsonSN
from covary.marginals.johnson.su import JohnsonSU
from covary.marginals.lognormal import lognormal_moments
from covary.marginals.moments import Moments, require_kurtosis
from covary.numerics import on_host

# Nearer than this to a limiting family, λ is so large that rounding would cost more accuracy than
# using the limit does.
_ON_THE_LINE = 1e-9
_TOLERANCE = 1e-7


def johnson_from_moments(mean: float, sd: float, skewness: float, kurtosis: float) -> Johnson:
    """The one Johnson curve that has these moments. Kurtosis is 3 for a normal.

    It is SL on the lognormal line, SU above it, SB below it, and SN at the normal point.

    Args:
        mean: The mean.
        sd: The standard deviation, above zero.
        skewness: The third standardised moment.
        kurtosis: The fourth, and not its excess over 3.

    Returns:
        A `JohnsonSL`, `JohnsonSU`, `JohnsonSB` or `JohnsonSN`.

    Raises:
        InfeasibleError: Unless kurtosis > skewness² + 1.

    Examples:
        >>> curve = cv.johnson_from_moments(10, 2, 0, 6)  # heavier tails than a normal's
        >>> type(curve).__name__, round(float(curve.kurtosis()), 3)
        ('JohnsonSU', 6.0)
    """
    names = ("mean", "sd", "skewness", "kurtosis")
    mean, sd, skewness, kurtosis = map(as_number, (mean, sd, skewness, kurtosis), names)
    if sd <= 0:
        raise CovaryError(f"sd must be positive; found {sd}.")
    require_kurtosis(skewness, kurtosis)
    with on_host():
        unit = _unit_curve(abs(skewness), kurtosis)
        found = Moments(*map(float, all_moments(unit)))
    in_skewness = abs(found.skewness - abs(skewness)) / (1 + abs(skewness))
    errors = in_skewness, found.kurtosis / kurtosis - 1
    if not (np.all(np.abs(errors) < _TOLERANCE) and 0 < found.var < math.inf):
        raise InfeasibleError(
            f"skewness {skewness:g} and kurtosis {kurtosis:g} are too extreme for a Johnson curve "
            "to be computed in float64."
        )
    scale = math.copysign(sd / math.sqrt(found.var), skewness or 1)
    with on_host():
        moved = unit._moved(mean - scale * found.mean, scale)
    return type(unit)(moved.gamma + 0.0, moved.delta, moved.xi, moved.lam)  # no negative zero


def _unit_curve(skewness: float, kurtosis: float) -> Johnson:
    """The curve with ξ = 0 and λ = 1, for a skewness that is not negative."""
    # The lognormal with this skewness has exp(σ²) − 1 = w, where (w + 3)² w = skewness².
    w = 4 * math.sinh(math.asinh(skewness / 2) / 3) ** 2
    sigma = math.sqrt(math.log1p(w))
    excess = kurtosis / float(lognormal_moments(0.0, sigma).kurtosis) - 1
    if abs(excess) < _ON_THE_LINE and skewness < 10 * _ON_THE_LINE:
        return JohnsonSN(0, 1)
    if abs(excess) < _ON_THE_LINE:
        return JohnsonSL(0, 1 / sigma)

    # In both families, skewness rises with |γ| toward that of the lognormal of the same δ. With
    # skewness held, kurtosis leaves the line steadily as 1/δ grows beyond σ. Two nested, bracketed
    # searches therefore cannot fail, however near a boundary the point lies.
    family, sign = (JohnsonSU, -1) if excess > 0 else (JohnsonSB, 1)

    def curve(gamma: float, delta: float) -> Johnson:
        return assemble(family, {"gamma": sign * gamma, "delta": delta, "xi": 0, "lam": 1})

    def skewed(log_beyond: float) -> Johnson:
        delta = 1 / (sigma + math.exp(log_beyond))
        if not skewness:
            return curve(0, delta)
        # Past this γ the curve is its lognormal limit, to rounding.
        most = 20 * delta if family is JohnsonSU else min(40 * delta + 24, 300 * delta + 12)
        gamma = _root(lambda g: all_moments(curve(g, delta)).skewness - skewness, 0, most)
        return curve(gamma, delta)

    def miss(log_beyond: float) -> float:
        return -sign * (all_moments(skewed(log_beyond)).kurtosis / kurtosis - 1)

    return skewed(_root(miss, -35, 2 if family is JohnsonSU else 35))


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    """The zero of an increasing function, or the end of the bracket that is nearest to one."""
    from scipy.optimize import brentq

    if not function(low) < 0:
        return low
    if not function(high) > 0:
        return high
    return brentq(lambda x: float(function(x)), low, high, xtol=1e-15, maxiter=200, disp=False)
