"""Every choice that depends on the kind of device. None of them changes a value beyond rounding."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import jax

from covary.numerics.forks import require_runtime


class Platform(NamedTuple):
    """Sizes are in values."""

    #: Whether each pass should stay in a core's cache, and the host's threads share the work.
    is_cpu: bool
    #: Of a tile of `sample`, and how many tiles one call makes.
    tile: int
    tiles_to_a_call: int
    #: Of a tile inside a user's program.
    traced_tile: int
    #: Of the inputs that `replicate` hands to the simulation at once, and their most replications.
    study_tile: int
    study_lanes: int
    #: Whether `exp`, `log` and the rest are XLA's own, and not polynomials that vectorise.
    native_functions: bool
    #: The turns of a recursion that one turn of the compiled loop makes.
    unroll: int
    #: Up to so many paths, a long linear recursion is solved in parallel along time.
    parallel_paths: int


CPU = Platform(
    is_cpu=True,
    tile=1 << 15,
    tiles_to_a_call=32,
    traced_tile=1 << 18,
    study_tile=1 << 18,
    study_lanes=4096,
    native_functions=False,
    unroll=1,
    parallel_paths=0,
)
#: Set by reasoning about launches and memory, and not by measurement.
ACCELERATOR = Platform(
    is_cpu=False,
    tile=1 << 22,
    tiles_to_a_call=4,
    traced_tile=1 << 24,
    study_tile=1 << 26,
    study_lanes=1 << 20,
    native_functions=True,
    unroll=8,
    parallel_paths=1024,
)

_FORCED = jax.make_user_context(None)  # so it is part of the key of each compiled function


def default_device() -> Any:
    """The device that this thread has chosen, if any."""
    return getattr(jax.config, "jax_default_device", None)


def on_cpu() -> bool:
    """Whether JAX computes on a CPU, whichever choices are forced. Asking starts its runtime."""
    require_runtime()
    chosen = default_device() or jax.default_backend()
    return bool(getattr(chosen, "platform", chosen) == "cpu")


def platform() -> Platform:
    """The choices for the default device."""
    return _FORCED.value or (CPU if on_cpu() else ACCELERATOR)


def tuned_for(choices: Platform | None) -> AbstractContextManager[None]:
    """Make these choices in this thread, whatever the device."""
    forcing: Callable[[Platform | None], AbstractContextManager[None]] = _FORCED
    return forcing(choices)


def forced() -> Platform | None:
    """What this thread is `tuned_for`, to pass on to another."""
    return _FORCED.value
