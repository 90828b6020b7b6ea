"""Steering the compiler."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from covary.numerics import Array

# XLA allows options on an outermost `jit` only.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # The older emitters compile sooner, and vectorise shifted and padded arrays.
    "xla_cpu_use_fusion_emitters": False,
    # The host's own threads already fill the cores, so splitting each small pass between XLA's
    # costs more in hand-offs than it gains. Do not disable the pass that removes
    # `optimization_barrier` as well: a barrier that reaches the CPU emitter gives wrong values.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


@cache
def _options() -> dict[str, Any] | None:
    """The options, if this device and this release of XLA take them. They only save time."""
    if not on_cpu():
        return None
    try:
        jax.jit(lambda: None, compiler_options=_CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return None
    return _CPU_OPTIONS


def kernel(*static: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`jax.jit` with the names of static arguments, for a function that is never traced."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @cache
        def compiled() -> Any:  # at the first call, since asking for the backend starts it
            return jax.jit(function, static_argnames=static, compiler_options=_options())

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            return compiled()(*arguments, **keywords)

        return call

    return decorate


def on_cpu() -> bool:
    """Whether JAX computes on the CPU by default."""
    return jax.default_backend() == "cpu"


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
