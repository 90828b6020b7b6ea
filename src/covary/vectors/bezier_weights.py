"""Weights for a bivariate Bézier distribution with given marginals.

The curves' two parameters are a mixture of independent beta pairs, one for each cell. The marginals
fix the sums of its rows and columns, and the covariance is linear in it.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import scipy

from covary.engine.arrays import compute
from covary.errors import FitWarning, InfeasibleError, warn
from covary.marginals.bezier import curve
from covary.marginals.bezier.distribution import MOST_DEGREE, Bezier
from covary.numerics import Array
from covary.numerics.quadrature import legendre

_ROOM = 0.97  # of the strongest correlation at a degree, beyond which the weights become singular
_ROUNDS = 300


def _basis(degree: int, t: Array) -> Array:
    return scipy.stats.binom.pmf(np.arange(degree + 1)[:, None], degree, t)


def means_of(x: Array, p: Array, measure: str) -> Array:
    """The standardised value, or rank, that each cell has on average."""
    t, weights = legendre(2 * len(x))  # exact for these polynomials
    values = ((x - x[0]) / np.ptp(x) if measure == "pearson" else p) @ _basis(len(x) - 1, t)
    cells = (len(x) - 1) * _basis(len(x) - 2, t) * weights
    values = values - np.diff(p) @ cells @ values
    return cells @ values / np.sqrt(np.diff(p) @ cells @ values**2)


def _scaled(kernel: Array, rows: Array, columns: Array) -> Array:
    """The matrix with its rows and columns scaled to these sums (Sinkhorn 1964)."""
    right = np.ones(len(columns))
    for _ in range(20_000):
        left = rows / np.maximum(kernel @ right, 1e-300)
        sums = left @ kernel
        if np.abs(sums * right - columns).max() < 1e-13:
            break
        right = columns / np.maximum(sums, 1e-300)
    return left[:, None] * kernel * right


def matched(marginals: Sequence[Any], target: float, measure: str) -> tuple[Array, Array, Array]:
    """Both axes' control values, and the masses."""
    degree = max(len(m.x) for m in marginals) - 1
    while True:
        (x, p), (y, q) = ([curve.elevated(own, degree) for own in (m.x, m.p)] for m in marginals)
        a, b = means_of(x, p, measure), means_of(y, q, measure)
        low, high = (_ROOM * _extreme(a, p, *own) for own in ((b[::-1], 1 - q[::-1]), (b, q)))
        if low <= target <= high:
            break
        if degree == MOST_DEGREE:
            raise InfeasibleError(
                f"correlation is {target:g}, and with these marginals a BivariateBezier reaches "
                f"from {low:.3g} to {high:.3g}. NORTA reaches further."
            )
        degree = min(2 * degree, MOST_DEGREE)

    def masses(pull: float) -> Array:
        # Half of each row's and each column's total comes off first, so that nothing overflows.
        exponent = pull * np.outer(a, b)
        by_row = scipy.special.logsumexp(exponent, axis=1, keepdims=True)
        exponent -= by_row / 2 + scipy.special.logsumexp(exponent, axis=0) / 2
        return _scaled(np.exp(exponent), np.diff(p), np.diff(q))

    reach = np.copysign(1, target)
    while abs(a @ masses(reach) @ b) < abs(target) and abs(reach) < 1000:
        reach *= 2
    if abs(reached := a @ masses(reach) @ b) < abs(target):
        raise InfeasibleError(
            f"correlation is {target:g}, and the search for weights ended at {reached:.3g}. NORTA "
            "reaches further."
        )
    pull = scipy.optimize.brentq(lambda pull: a @ masses(pull) @ b - target, -reach / 1e6, reach)
    return x, y, _checked(masses(pull), np.diff(p))


def _checked(masses: Array, rows: Array) -> Array:
    """`_scaled` ends with the columns right, so a search that was cut short shows in the rows."""
    if (error := np.abs(masses.sum(axis=1) - rows).sum()) > 1e-8:
        warn(f"The weights give the first marginal only to within {error:.1g}.", FitWarning)
    return masses


def _extreme(a: Array, p: Array, b: Array, q: Array) -> float:
    """The correlation when the cells are paired in order."""
    cuts = np.union1d(p, q)
    middle = (cuts[1:] + cuts[:-1]) / 2
    first, second = (np.searchsorted(own[1:-1], middle) for own in (p, q))
    return float(np.diff(cuts) @ (a[first] * b[second]))


def likeliest(marginals: Sequence[Bezier], values: Array) -> Array:
    """By expectation and maximisation, in which the second step is a scaling to the marginals."""
    logits = [np.nan_to_num(compute(_along, m, values[:, i])) for i, m in enumerate(marginals)]
    first, second = map(_basis, [len(m.x) - 2 for m in marginals], scipy.special.expit(logits))
    rows, columns = (np.diff(m.p) for m in marginals)
    masses = np.outer(rows, columns)
    for _ in range(_ROUNDS):
        densities = np.maximum(np.sum(first * (masses @ second), axis=0), 1e-300)
        counts = masses * ((first / densities) @ second.T)
        masses = _scaled(counts + 0.01 * np.outer(rows, columns), rows, columns)
    return _checked(masses, rows)


@jax.jit
def _along(marginal: Bezier, x: Array) -> Array:
    margin = 1e-9 * (marginal.x[-1] - marginal.x[0])  # a value may lie on a bound
    return marginal._along(x.clip(marginal.x[0] + margin, marginal.x[-1] - margin))
