"""Compiling the functions that the host calls in a loop."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax


def kernel(*static: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`jax.jit` with a CPU's widest vectors, which XLA allows on an outermost `jit` only."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @cache
        def compiled() -> Any:  # at the first call, since asking for the backend starts it
            options = {"xla_cpu_prefer_vector_width": 512} if on_cpu() else None
            return jax.jit(function, static_argnames=static, compiler_options=options)

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            return compiled()(*arguments, **keywords)

        return call

    return decorate


def on_cpu() -> bool:
    """Whether JAX computes on the CPU by default."""
    return jax.default_backend() == "cpu"
