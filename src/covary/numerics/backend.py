"""One formula for two libraries: JAX, or NumPy and SciPy, which need no compile.

A formula is written with `xp` in place of `jax.numpy`, and with the special functions of this
package. It runs in JAX, unless it is called inside `on_host()`. It cannot be traced there.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import scipy

#: A NumPy array, a JAX array or a tracer. The three share no static type.
Array: TypeAlias = Any
Function: TypeAlias = Callable[[Array], Array]
Formula = Callable[..., Array]


class _Library(threading.local):
    module: Any = jnp

    def __getattr__(self, name: str) -> Any:
        return getattr(self.module, name)


xp = _Library()


@contextmanager
def on_host() -> Iterator[None]:
    """Use NumPy and SciPy in this thread. As in JAX, an overflow or a NaN gives no warning."""
    before, xp.module = xp.module, np
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        xp.module = before


def primitive(host: Formula | str, slope: Formula | None = None) -> Callable[[Formula], Formula]:
    """Decorate a JAX function for which the host has its own: a function, or the name of SciPy's.

    `slope` takes a tangent, the value and the argument, and gives JAX the derivative.
    """

    def decorate(function: Any) -> Formula:
        if slope:
            function = jax.custom_jvp(function)
            function.defjvps(slope)

        @wraps(function, updated=())
        def call(*arguments: Array) -> Array:
            if xp.module is jnp:
                return function(*arguments)
            return (getattr(scipy.special, host) if isinstance(host, str) else host)(*arguments)

        return call

    return decorate


def jit(formula: Formula) -> Formula:
    """`jax.jit`, which the host passes by."""
    return primitive(formula)(jax.jit(formula))


def library_of(*arrays: Array) -> Any:
    """For linear algebra, which follows its arguments: NumPy if all are its own, or else JAX."""
    return np if all(isinstance(array, np.ndarray) for array in arrays) else jnp
