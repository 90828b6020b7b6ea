"""Steering what XLA fuses. Nothing here changes a value.

`apart`, `special`, `weighted_sum`, `tight_scan` and `running_sum` are hints, which act only in the
engine's CPU kernel. `own_pass` and `settled` are ordinary JAX, and act anywhere: the first for
speed, and the second so that gradients are right.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

from covary.numerics.backend import Array, Function, is_host, xp
from covary.numerics.factors import product

#: Whether the code being traced is the engine's tile kernel, for a CPU. Hints apply only
#: there, since a user's program may be differentiated, or compiled for another device.
IN_CPU_KERNEL = jax.make_user_context(False)

_WORTH_A_PASS = 32  # values, which for a batch are those of one member


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function` in a pass of its own. What is fused with a lookup is not vectorised."""
    if not IN_CPU_KERNEL.value:
        return function(*arguments)
    return set_xla_metadata(jax.jit(lambda *own: function(*own))(*arguments), inlineable="false")


def special(function: Function) -> Function:
    """`jax.jit` for a long elementwise formula, which a large array passes through `apart`.

    XLA takes a polynomial to be cheap, and would work it out again for each use of the result.
    """
    compiled = jax.jit(function)

    @wraps(function)
    def call(x: Array) -> Array:
        if not IN_CPU_KERNEL.value or jnp.size(x) < _WORTH_A_PASS:
            return compiled(x)
        return set_xla_metadata(compiled(x), inlineable="false")

    return call


def weighted_sum(weights: Array, rows: Any, start: Array) -> Array:
    """`start` + `weights` @ `rows`, which are of shape (groups, inputs, batch), or one to an input.

    In a `tight_scan` it is written out as arithmetic, which needs no call of a library.
    """
    listed = isinstance(rows, tuple)
    if not IN_CPU_KERNEL.value or is_host():
        return start + product(weights, xp.stack(rows, axis=1) if listed else rows)
    each = rows if listed else jnp.unstack(rows, axis=1)
    return sum((weights[:, :, i, None] * row[:, None] for i, row in enumerate(each)), start)


def own_pass(function: Callable[[], Array]) -> Array:
    """`apart` for any program and release of JAX, by a branch that XLA cannot see is always taken.

    It is for noise, which is neither batched nor differentiated.
    """
    result = jax.eval_shape(function)
    return lax.cond(lax.optimization_barrier(True), function, lambda: jnp.zeros_like(result))


def tight_scan(step: Callable[[Any, Any], Any], state: Any, inputs: Any) -> tuple[Any, Any]:
    """`lax.scan` of a step that is only arithmetic and lookups, with no reduction or product.

    XLA's CPU runtime dispatches each operation of each turn, which costs more than such a step.
    It compiles the smallest loops whole instead, and this marks ours as one.
    """
    # Without a real loop an argument may go unused, which XLA cannot compile in such a call.
    if not IN_CPU_KERNEL.value or len(jax.tree.leaves(inputs)[0]) < 4:
        return lax.scan(step, state, inputs)
    results = jax.jit(lambda state, inputs: lax.scan(step, state, inputs))(state, inputs)
    return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")


def running_sum(x: Array, start: Array) -> Array:
    """`start` plus `cumsum` down the first axis, of terms from 0 up. It never falls by rounding.

    XLA's own makes several passes, which are slow, but keep float32 accurate.
    """
    if not IN_CPU_KERNEL.value:
        return jnp.expand_dims(start, 0) + lax.cummax(jnp.cumsum(x, axis=0))
    return tight_scan(lambda total, own: (total + own,) * 2, start, x)[1]


@jax.custom_jvp
def settled(x: Array) -> Array:
    """`x`, worked out once for all that use it.

    XLA may copy the work into each user and round the copies differently. The derivative of a
    maximum looks for the entry that equals it, and then finds none. A CPU drops
    `optimization_barrier` before it copies, so the barrier only hides that a loop never runs.
    """
    turns = lax.optimization_barrier(jnp.int32(0))
    return lax.fori_loop(0, turns, lambda _, x: -x, x)


settled.defjvps(lambda tangent, *_: tangent)
