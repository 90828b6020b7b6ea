"""Compiling the functions that the host calls in a loop."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax

# XLA allows options on an outermost `jit` only. The host's own threads already fill the cores, and
# splitting each small pass between XLA's as well costs more in hand-offs than it gains.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


def kernel(*static: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`jax.jit` with the names of static arguments, for a function that is never traced."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @cache
        def compiled() -> Any:  # at the first call, since asking for the backend starts it
            options = _CPU_OPTIONS if on_cpu() else None
            return jax.jit(function, static_argnames=static, compiler_options=options)

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            return compiled()(*arguments, **keywords)

        return call

    return decorate


def on_cpu() -> bool:
    """Whether JAX computes on the CPU by default."""
    return jax.default_backend() == "cpu"
