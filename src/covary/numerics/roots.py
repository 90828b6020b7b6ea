"""Elementwise root finding, differentiated implicitly."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from covary.numerics import Array

_MOST_STEPS = 100


def solve_increasing(
    function: Callable[[Array], Array], low: Array, high: Array, guess: Array
) -> Array:
    """The zero of an increasing, elementwise `function` between `low` and `high`.

    Newton's method, with a bisection whenever a step would leave the bracket. Gradients reach
    whatever `function` closes over, by the implicit function theorem.
    """
    # Convergence is quadratic, so a Newton step this small leaves an error below rounding.
    tolerance = float(jnp.finfo(guess.dtype).eps) ** 0.7
    low, high = (jnp.broadcast_to(lax.stop_gradient(end), guess.shape) for end in (low, high))

    def solve(function: Callable[[Array], Array], start: Array) -> Array:
        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            x, below, above, active, count = state
            value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
            below, above = jnp.where(value < 0, x, below), jnp.where(value > 0, x, above)
            newton = jnp.where(value == 0, x, x - value / slope)
            inside = (newton >= below) & (newton <= above)
            moved = jnp.where(inside, newton, 0.5 * (below + above))
            moved = jnp.where(active, jnp.where(jnp.isnan(value), jnp.nan, moved), x)
            active = jnp.abs(moved - x) > tolerance * (1 + jnp.abs(x))
            return moved, below, above, active, count + 1

        state = (start, low, high, jnp.ones(start.shape, bool), 0)
        return lax.while_loop(lambda s: s[3].any() & (s[4] < _MOST_STEPS), step, state)[0]

    def divide(linear: Callable[[Array], Array], y: Array) -> Array:
        return y / linear(jnp.ones_like(y))

    return lax.custom_root(function, lax.stop_gradient(guess), solve, divide)
