"""From a target correlation to the normal base's, and back."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from covary.correlation.curves import Curve, curve_for
from covary.engine.arrays import as_real, compute, is_traced, like
from covary.errors import CovaryError, InfeasibleError
from covary.marginals.base import Marginal, as_marginal
from covary.numerics import Array

_ROUNDING = 1e-10  # how far past a computed bound a target may lie and still be that bound


def match_correlation(
    a: Marginal, b: Marginal, target: Array, *, measure: str = "pearson"
) -> Array:
    """The correlation of two normal scores that gives marginals `a` and `b` the `target`.

    It is differentiable in the target and in both marginals. A traced target that is out of reach
    gives NaN.

    Raises:
        InfeasibleError: If a target lies outside `correlation_bounds`.
    """
    a, b = as_marginal(a, "a"), as_marginal(b, "b")
    base = match(a, b, as_real(target, "target"), measure, "target")
    return like(a._guarded(b._guarded(base)), target)


def implied_correlation(
    a: Marginal, b: Marginal, base: Array, *, measure: str = "pearson"
) -> Array:
    """The correlation of marginals `a` and `b` when their normal scores have correlation `base`."""
    a, b = as_marginal(a, "a"), as_marginal(b, "b")
    values = as_real(base, "base")
    if not is_traced(values) and (outside := values[~(np.abs(values) <= 1)]).size:
        raise CovaryError(f"base must be a correlation, from -1 to 1; found {outside[0]}.")
    result = compute(_implied, curve_for(a, b, measure), values)
    return like(a._guarded(b._guarded(result)), base)


def correlation_bounds(a: Marginal, b: Marginal, *, measure: str = "pearson") -> tuple[Any, Any]:
    """The lowest and highest correlation that any joint law with these marginals can have."""
    low, high = implied_correlation(a, b, [-1.0, 1.0], measure=measure)
    return low, high


def match(a: Marginal, b: Marginal, target: Array, measure: str, name: str) -> Array:
    """`match_correlation` for checked marginals. Errors call the target `name`."""
    base, (low, high) = compute(_matched, curve_for(a, b, measure), target)
    if not is_traced(base) and np.isnan(base).any():
        index = tuple(np.argwhere(np.isnan(base))[0].tolist())
        place = f"{name}[{', '.join(map(str, index))}]" if index else name
        raise out_of_reach(place, float(target[index]), (a, b), measure, (low, high))
    return base


def out_of_reach(
    place: str, target: float, pair: tuple[Marginal, Marginal], measure: str, bounds: Any
) -> CovaryError:
    """The error for a target outside its bounds."""
    if not abs(target) <= 1:
        return InfeasibleError(f"{place} must be a correlation, from -1 to 1; found {target}.")
    side, bound = ("below", bounds[0]) if target < bounds[0] else ("above", bounds[1])
    digits = next((d for d in range(3, 12) if f"{bound:.{d}g}" != f"{target:.{d}g}"), 12)
    low, high, passed = (f"{end:.{digits}g}" for end in (*bounds, bound))
    who = repr(pair[0]) if pair[0] == pair[1] else f"{pair[0]!r} with {pair[1]!r}"
    return InfeasibleError(
        f"{place} is {target:.12g}, which is {side} {passed}: the {measure.title()} correlation of "
        f"{who} ranges from {low} to {high}. Choose a value in that range, or another marginal"
        + (", or measure='spearman'." if measure == "pearson" else ".")
    )


@jax.jit
def _implied(curve: Curve, base: Array) -> Array:
    value = jnp.clip(curve.implied(base), -1, 1)  # rounding only
    return value * jnp.where(jnp.abs(base) <= 1, 1, jnp.nan)


@jax.jit
def _matched(curve: Curve, target: Array) -> tuple[Array, Array]:
    bounds = jax.lax.stop_gradient(curve).implied(jnp.array([-1.0, 1.0]))
    noise = 64 * float(jnp.finfo(target.dtype).eps)
    low, high = bounds * (1 - noise)
    inside = (target > low) & (target < high)
    solved = curve.matched(jnp.where(inside, target, 0))
    slack = max(_ROUNDING, noise)
    reachable = (target >= bounds[0] - slack) & (target <= bounds[1] + slack)
    spoiled = (target + solved) * jnp.where(reachable, 0, jnp.nan)  # in the gradients too
    return jnp.where(inside, solved, jnp.sign(target)) + spoiled, bounds
