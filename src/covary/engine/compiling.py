"""Compiling the functions that the host calls in a loop."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax

from covary.numerics.passes import IN_CPU_KERNEL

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


# The hints of `passes` lean on XLA's internals, which abort the process if they are misled. They
# apply only in the releases in which they have been tested.
_HINTED_RELEASES = ("0.10.2", "0.12.1")


@cache
def _options() -> dict[str, Any] | None:
    """Those that this device and this release of XLA take. They only save time."""
    if not on_cpu():
        return None
    if _accepts(_CPU_OPTIONS):  # one compile, where all are known
        return dict(_CPU_OPTIONS)
    return {name: value for name, value in _CPU_OPTIONS.items() if _accepts({name: value})} or None


def _accepts(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def kernel(
    *static: str, donated: str | None = None, hinted: bool = False
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`jax.jit` with the names of static arguments, for a function that is never traced."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @cache
        def compiled(hints: bool) -> Any:  # at the first call, since it starts the backend
            @wraps(function)
            def traced(*arguments: Any, **keywords: Any) -> Any:
                with IN_CPU_KERNEL(hints and _options() is not None):
                    return function(*arguments, **keywords)

            options: dict[str, Any] = {"donate_argnames": donated, "compiler_options": _options()}
            return jax.jit(traced, static_argnames=static, **options)

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            try:
                program = compiled(hinted and jax.__version__ in _HINTED_RELEASES)
                return program(*arguments, **keywords)
            except jax.errors.JaxRuntimeError as error:
                if "UNIMPLEMENTED" not in str(error):
                    raise
                return compiled(False)(*arguments, **keywords)  # this XLA cannot follow a hint

        return call

    return decorate


def on_cpu() -> bool:
    """Whether JAX computes on the CPU by default."""
    return jax.default_backend() == "cpu"


def default_device() -> Any:
    """The device that this thread has chosen, if any."""
    return getattr(jax.config, "jax_default_device", None)
