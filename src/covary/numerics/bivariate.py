"""The bivariate normal distribution function, on the host."""

import math

import numpy as np

from covary.numerics.backend import Array


def deviation(base: float) -> float:
    """√(1 − ρ²), kept above zero."""
    return max(math.sqrt((1 - base) * (1 + base)), 1e-12)


def bivariate_cdf(h: Array, k: Array, base: float) -> Array:
    """Φ₂ at finite points, by Owen's (1956) function."""
    from scipy.special import ndtr, owens_t

    h, k, s = np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k), deviation(base)
    wedges = owens_t(h, (k - base * h) / (h * s)) + owens_t(k, (h - base * k) / (k * s))
    return (ndtr(h) + ndtr(k) - ((h < 0) != (k < 0))) / 2 - wedges
