"""Correlation for a base near ±1, where the Hermite series of a jump converges too slowly.

Scores of correlation ρ > 0 are V + σW₁ and V + σW₂, for σ² = 1 − ρ. The covariance is therefore
one integral over V, of the two functions after each is blurred by a normal of deviation σ.
"""

import math

import numpy as np

from covary.correlation.profiles import Profile
from covary.numerics import Array
from covary.numerics.normal import density_on_host
from covary.numerics.quadrature import panel_rule

_FINEST = 5e-4  # the least σ that is integrated
_PER_SIGMA = 1.5  # grid points; the trapezoid rule then errs by exp(−22)
_SPREAD = 10  # grid points that a blur reaches
_LARGEST_JUMPS = 1024


def near_bound(a: Profile, b: Profile, base: float) -> float:
    """The correlation of two profiles, for a base above about 0.8 in size."""
    sign, sigma = math.copysign(1, base), math.sqrt(1 - abs(base))
    if sigma >= _FINEST:
        return _blurred(a, b, sign, sigma)
    reach = max(a.reach, b.reach)
    z, weights = panel_rule(-reach, reach, 1 / 4, np.append(a.breaks, sign * b.breaks), 8)
    bound = float(np.sum(weights * density_on_host(z) * a(z) * b(sign * z)))
    if not sigma:
        return bound
    # The shortfall from the bound is of order σ where two jumps nearly meet, and otherwise σ².
    rest = bound - _blurred(a, b, sign, _FINEST) - _lost_at_jumps(a, b, sign, _FINEST)
    return bound - _lost_at_jumps(a, b, sign, sigma) - rest * (sigma / _FINEST) ** 2


def _blurred(a: Profile, b: Profile, sign: float, sigma: float) -> float:
    step = sigma / _PER_SIGMA
    half = math.ceil(max(a.reach, b.reach) / step) + _SPREAD
    first = _blur(a, sigma, half)
    second = first if b is a else _blur(b, sigma, half)
    sd = math.sqrt(1 - sigma**2)
    weights = density_on_host(np.arange(-half, half + 1) * step / sd) * step / sd
    return float(np.sum(weights * first * second[:: int(sign)]))


def _blur(profile: Profile, sigma: float, half: int) -> Array:
    """E g(v + σW) at 2·`half` + 1 grid points about zero."""
    step = sigma / _PER_SIGMA
    z, weights = panel_rule(-half * step, half * step, min(2 * sigma, 1 / 4), profile.breaks, 8)
    masses, nearest = weights * profile(z) / sigma, np.rint(z / step).astype(int)
    total = np.zeros(2 * (half + _SPREAD) + 1)
    for offset in range(-_SPREAD, _SPREAD + 1):
        shares = masses * density_on_host((z - (nearest + offset) * step) / sigma)
        total += np.bincount(nearest + (offset + half + _SPREAD), shares, len(total))
    return total[_SPREAD:-_SPREAD]


def _lost_at_jumps(a: Profile, b: Profile, sign: float, sigma: float) -> float:
    from scipy.special import ndtr

    (at_a, of_a), (at_b, of_b) = _jumps(a), _jumps(b)
    spread = math.sqrt(2) * sigma  # of the difference between the scores
    apart = np.abs(at_a[:, None] - sign * at_b) / spread
    return float(sign * spread * of_a @ (density_on_host(apart) - apart * ndtr(-apart)) @ of_b)


def _jumps(profile: Profile) -> tuple[Array, Array]:
    """Where the largest jumps are, and their sizes times the root of the normal density."""
    at = np.append(0.0, profile.breaks)
    at = np.sort(at)[np.diff(np.sort(at), prepend=-np.inf) > 2e-10]
    sizes = (profile(at + 1e-10) - profile(at - 1e-10)) * np.sqrt(density_on_host(at))
    largest = np.argsort(sizes)[-_LARGEST_JUMPS:]
    return at[largest], sizes[largest]
