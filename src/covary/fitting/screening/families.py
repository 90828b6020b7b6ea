"""The families that an automatic choice compares, each as formulas in NumPy.

Parameters are in the order of the marginal's fields, and coordinates are its `_coordinates`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from covary.marginals.base import Marginal, Span
from covary.marginals.beta import Beta
from covary.marginals.discrete.binomial import Binomial, NegativeBinomial
from covary.marginals.discrete.poisson import Poisson
from covary.marginals.exponential import Exponential
from covary.marginals.gamma import Gamma
from covary.marginals.johnson.sb import JohnsonSB
from covary.marginals.johnson.sl import JohnsonSL
from covary.marginals.johnson.sn import JohnsonSN
from covary.marginals.johnson.su import JohnsonSU
from covary.marginals.lognormal import Lognormal
from covary.marginals.normal import Normal
from covary.marginals.student_t import StudentT
from covary.marginals.triangular import Triangular
from covary.marginals.uniform import Uniform
from covary.marginals.weibull import Weibull
from covary.numerics import Array
from covary.numerics.normal import LOG_SQRT_2PI


class Formulas(NamedTuple):
    at: Callable[[Array, Span], Any]  # the parameters at given coordinates
    scores: Callable[..., Array]  # Φ⁻¹(P(X ≤ x)), from x and the parameters
    log_density: Callable[..., Array] | None = None  # a count has none
    gaps: tuple[int, ...] = ()  # which coordinates are log gaps, below and then above the data
    ends: Callable[..., tuple[float, float]] | None = None  # of the support, if it chooses any


def _score(below: Array, above: Array) -> Array:
    return np.where(below < above, 1, -1) * scipy.special.ndtri(np.minimum(below, above))


def _log(x: Array) -> Array:
    return np.log(np.maximum(x, 0))


def _transform(
    at: Any,
    scores: Callable[..., Array],
    log_slope: Callable[..., Array],
    *gaps: int,
    ends: Any = None,
) -> Formulas:
    def log_density(x: Array, *parameters: float) -> Array:
        return log_slope(x, *parameters) - scores(x, *parameters) ** 2 / 2 - LOG_SQRT_2PI

    return Formulas(at, scores, log_density, gaps, ends)


def _positive(c: Array, _: Span) -> Array:
    return np.exp(c)


def _located(c: Array, _: Span) -> tuple[float, float]:
    return c[0], np.exp(c[1])


def _ends(c: Array, span: Span) -> tuple[float, float]:
    return span.low - np.exp(c[0]), span.high + np.exp(c[1])


def _su(c: Array, _: Span) -> tuple[float, ...]:
    delta, reach = np.exp(c[2]), np.exp(c[1] + c[2])
    return c[3] * delta, delta, c[0] + reach * np.tanh(c[3]), reach / np.cosh(c[3])


def _sl(c: Array, span: Span) -> tuple[float, ...]:
    xi = span.low - np.exp(c[2])
    delta = np.exp(c[1]) * (span.mean - xi)
    return 0.0, delta, xi, (span.mean - xi) * np.exp(-c[0] / delta)


def _sb(c: Array, span: Span) -> tuple[float, ...]:
    xi, top = _ends(c[2:], span)
    below, above = span.mean - xi, top - span.mean
    delta = np.exp(c[1]) * below * above / (top - xi)
    return c[0] - delta * np.log(below / above), delta, xi, top - xi


def _triangle(c: Array, span: Span) -> tuple[float, ...]:
    low, high = _ends(c, span)
    return low, low + (high - low) * scipy.special.expit(c[2]), high


def _triangle_scores(x: Array, low: float, mode: float, high: float) -> Array:
    below = np.maximum(x - low, 0) ** 2 / ((high - low) * (mode - low))
    above = np.maximum(high - x, 0) ** 2 / ((high - low) * (high - mode))
    return np.where(x < mode, scipy.special.ndtri(below), -scipy.special.ndtri(above))


def _gamma_scores(x: Array, shape: float, scale: float = 1) -> Array:
    y = np.maximum(x, 0) / scale
    return _score(scipy.special.gammainc(shape, y), scipy.special.gammaincc(shape, y))


def _weibull_scores(x: Array, shape: float, scale: float) -> Array:
    return -scipy.special.ndtri_exp(-((np.maximum(x, 0) / scale) ** shape))


def _beta_scores(x: Array, a: Array, b: Array) -> Array:
    x = np.clip(x, 0, 1)
    return _score(scipy.special.betainc(a, b, x), scipy.special.betainc(b, a, 1 - x))


def _t_scores(x: Array, df: float, loc: float, scale: float) -> Array:
    return -np.sign(x - loc) * scipy.special.ndtri(
        scipy.special.stdtr(df, -np.abs(x - loc) / scale)
    )


def _t_log_density(x: Array, df: float, loc: float, scale: float) -> Array:
    constant = scipy.special.betaln(df / 2, 0.5) + np.log(scale * np.sqrt(df))
    return -(df + 1) / 2 * np.log1p(((x - loc) / scale) ** 2 / df) - constant


def _count(scores: Callable[..., Array]) -> Callable[..., Array]:
    """From the score of P(X < a), for whole a from 1."""
    return lambda x, *own: np.where(x < 0, -np.inf, scores(np.floor(np.abs(x)) + 1, *own))


CONTINUOUS: dict[type[Marginal], Formulas] = {  # the simplest first, to win a tie
    Exponential: Formulas(
        _positive, lambda x, s: _weibull_scores(x, 1, s), lambda x, s: -x / s - np.log(s)
    ),
    Normal: _transform(_located, lambda x, loc, s: (x - loc) / s, lambda x, loc, s: -np.log(s)),
    Lognormal: _transform(
        _located, lambda x, mu, s: (_log(x) - mu) / s, lambda x, mu, s: -_log(s * x)
    ),
    Gamma: Formulas(
        _positive,
        _gamma_scores,
        lambda x, a, s: (a - 1) * _log(x / s) - x / s - scipy.special.gammaln(a) - np.log(s),
    ),
    Weibull: Formulas(
        _positive,
        _weibull_scores,
        lambda x, k, s: (k - 1) * _log(x / s) - (x / s) ** k + np.log(k / s),
    ),
    Uniform: Formulas(
        _ends,
        lambda x, low, high: scipy.special.ndtri(np.clip((x - low) / (high - low), 0, 1)),
        lambda x, low, high: np.full_like(x, -np.log(high - low)),
        (0, 1),
        lambda low, high: (low, high),
    ),
    Beta: Formulas(
        _positive,
        _beta_scores,
        lambda x, a, b: (a - 1) * _log(x) + (b - 1) * _log(1 - x) - scipy.special.betaln(a, b),
        ends=lambda a, b: (0, 1),
    ),
    Triangular: Formulas(
        _triangle,
        _triangle_scores,
        lambda x, a, m, b: _log(np.minimum((x - a) / (m - a), (b - x) / (b - m)) * 2 / (b - a)),
        (0, 1),
        lambda low, mode, high: (low, high),
    ),
    StudentT: Formulas(lambda c, _: (np.exp(c[0]), c[1], np.exp(c[2])), _t_scores, _t_log_density),
    JohnsonSL: _transform(
        _sl,
        lambda x, g, d, xi, lam: np.sign(lam) * (g + d * _log((x - xi) / lam)),
        lambda x, g, d, xi, lam: np.log(d / np.abs(x - xi)),
        2,
        ends=lambda g, d, xi, lam: (xi, lam * np.inf),
    ),
    JohnsonSU: _transform(
        _su,
        lambda x, g, d, xi, lam: g + d * np.arcsinh((x - xi) / lam),
        lambda x, g, d, xi, lam: np.log(d / np.hypot(x - xi, lam)),
    ),
    JohnsonSB: _transform(
        _sb,
        lambda x, g, d, xi, lam: g + d * (_log(x - xi) - _log(xi + lam - x)),
        lambda x, g, d, xi, lam: np.log(d * lam) - _log(x - xi) - _log(xi + lam - x),
        2,
        3,
        ends=lambda g, d, xi, lam: (xi, xi + lam),
    ),
}

#: A count's coordinates are its log mean, and the log of n or of how far n exceeds the data.
COUNTS: dict[type[Marginal], Formulas] = {
    Poisson: Formulas(_positive, _count(lambda a, rate: -_gamma_scores(rate, a))),
    NegativeBinomial: Formulas(
        lambda c, _: (np.exp(c[1]), scipy.special.expit(c[1] - c[0])),
        _count(lambda a, n, p: _beta_scores(p, n, a)),
    ),
    Binomial: Formulas(
        lambda c, span: (n := span.high + np.exp(c[1]), min(np.exp(c[0]) / n, 1)),
        _count(lambda a, n, p: np.where(a < n + 1, -_beta_scores(p, a, n + 1 - a), np.inf)),
        ends=lambda n, p: (0, n),
    ),
}

FORMULAS = CONTINUOUS | COUNTS
FORMULAS[JohnsonSN] = _transform(
    lambda c, span: (0.0, 1.0, *_located(c, span)),
    lambda x, g, d, xi, lam: g + d * (x - xi) / lam,
    lambda x, g, d, xi, lam: np.log(d / lam),
)
