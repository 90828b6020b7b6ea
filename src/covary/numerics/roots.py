"""Elementwise root finding, differentiated implicitly."""

import jax
import jax.numpy as jnp
from jax import lax

from covary.numerics.backend import Array, Function

_MOST_STEPS = 100


def solve_increasing(function: Function, low: Array, high: Array, guess: Array) -> Array:
    """The zero of an increasing, elementwise `function` between `low` and `high`.

    Newton's method, with a bisection whenever a step would leave the bracket or undo half of the
    last one. Gradients reach whatever `function` closes over, by the implicit function theorem.
    """
    # Convergence is quadratic, so a Newton step this small leaves an error below rounding.
    tolerance = float(jnp.finfo(guess.dtype).eps) ** 0.7
    low, high = (jnp.broadcast_to(lax.stop_gradient(end), guess.shape) for end in (low, high))

    def solve(function: Function, start: Array) -> Array:
        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            x, below, above, active, count, last = state
            value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
            below, above = jnp.where(value < 0, x, below), jnp.where(value > 0, x, above)
            newton = jnp.where(value == 0, x, x - value / slope)
            swinging = (newton - x) * last < -0.5 * last * last - tolerance
            inside = (newton >= below) & (newton <= above) & ~swinging
            moved = jnp.where(inside, newton, 0.5 * (below + above))
            moved = jnp.where(active, jnp.where(jnp.isnan(value), jnp.nan, moved), x)
            active = jnp.abs(moved - x) > tolerance * (1 + jnp.abs(x))
            return moved, below, above, active, count + 1, moved - x

        state = (start, low, high, jnp.ones(start.shape, bool), 0, jnp.zeros_like(start))
        return lax.while_loop(lambda s: s[3].any() & (s[4] < _MOST_STEPS), step, state)[0]

    def divide(linear: Function, y: Array) -> Array:
        return y / linear(jnp.ones_like(y))

    return lax.custom_root(function, lax.stop_gradient(guess), solve, divide)


def least_float(holds: Function, like: Array) -> Array:
    """The least float at which an elementwise condition holds, if it holds at all those above.

    Bisection on the bits finds it exactly, even at a jump.
    """
    width = jnp.finfo(like.dtype).bits
    whole = jnp.dtype(f"int{width}")

    def as_float(rank: Array) -> Array:
        size = lax.bitcast_convert_type(jnp.abs(rank), like.dtype)
        return jnp.sign(rank).astype(like.dtype) * size

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] >> 1) + (ends[1] >> 1) + (ends[0] & ends[1] & 1)
        found = holds(as_float(middle))
        return jnp.where(found, ends[0], middle), jnp.where(found, middle, ends[1])

    top = lax.bitcast_convert_type(jnp.full_like(like, jnp.inf), whole)
    return as_float(lax.fori_loop(0, width, halve, (-top, top))[1])
