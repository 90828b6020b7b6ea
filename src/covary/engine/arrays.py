"""Arrays in and out, and the precision of the work between.

Concrete arguments are worked on in float64, whatever JAX's setting. Traced ones follow the
caller's.
"""

import reprlib
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np

from covary.engine.progress import progress
from covary.errors import CovaryError
from covary.numerics import Array, on_host
from covary.numerics.backend import in_jax
from covary.numerics.forks import at_once


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is a tracer of `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_tensor(value: Any) -> bool:
    """Whether it is PyTorch's, without importing that."""
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def in_memory(data: Any) -> Any:
    """A Polars LazyFrame collected, or an Arrow table as a frame. Anything else stays as it is."""
    if hasattr(type(data), "collect_schema") and hasattr(type(data), "collect"):
        return data.collect()
    arrow = hasattr(type(data), "column_names") and hasattr(type(data), "to_pandas")
    return data.to_pandas() if arrow else data


def in_float64() -> AbstractContextManager[None]:
    """Compute at once and in float64, in this thread, even inside the caller's `jit`."""
    return in_precision_of(np.float64)


@contextmanager
def in_precision_of(dtype: Any) -> Iterator[None]:
    """Likewise, but in float32 for any narrower type."""
    with at_once(), jax.enable_x64(bool(dtype == np.float64)), in_jax():
        yield


def as_real(value: Any, name: str) -> Array:
    """`value` as a float64 NumPy array, or as a floating JAX array if it holds a tracer."""
    if isinstance(value, float) or (type(value) is np.ndarray and value.dtype == np.float64):
        return np.asarray(value)
    value = in_memory(value)
    if is_tensor(value) and not value.is_complex():
        if value.requires_grad and sys.modules["torch"].is_grad_enabled():
            raise CovaryError(
                f"{name} is a tensor that needs gradients, which would be lost here. Detach it, or "
                "call the model through covary.bridges.torch.Module."
            )
        return value.detach().cpu().double().numpy()
    try:
        if not isinstance(value, np.ndarray) and is_traced(value):
            return jnp.asarray(value, dtype=float)
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(np.float64), np.nan)
        foreign = hasattr(value, "__dlpack__") and not hasattr(value, "__array__")
        array = np.from_dlpack(value) if foreign else np.asarray(value)
        text = array.dtype == object and any(isinstance(item, str) for item in array.flat)
        if value is not None and array.dtype.kind not in "cmMSUT" and not text:
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        pass
    raise CovaryError(f"{name} must be real numbers in a regular array; found {brief(value)}.")


def as_number(value: Any, name: str) -> float:
    """`value` as a finite Python float."""
    array = as_real(value, name)
    if is_traced(array):
        raise CovaryError(f"{name} cannot be traced here; make this call outside jit and grad.")
    if array.ndim or not np.isfinite(array):
        raise CovaryError(f"{name} must be one finite number; found {brief(value)}.")
    return float(array)


def as_count(value: Any, name: str, least: int = 0) -> int:
    """`value` as a Python integer of at least `least`."""
    if is_traced(value):
        raise CovaryError(
            f"{name} sets a shape, so it cannot be traced; make it a static argument."
        )
    if isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value) != 0:
        raise CovaryError(f"{name} must be an integer; found {brief(value)}.")
    if np.asarray(value).dtype.kind == "f" or int(value) < least:
        raise CovaryError(f"{name} must be an integer of at least {least}; found {value}.")
    return int(value)


def brief(value: Any) -> str:
    """A short picture of a value, for a message."""
    if isinstance(value, type):
        return f"the class {value.__name__}"
    if hasattr(value, "model") and hasattr(value, "converged"):
        return "a Fit"
    if hasattr(value, "columns") or hasattr(value, "to_list"):
        kind = f" and type {value.dtype}" if hasattr(value, "dtype") else ""
        return f"a {type(value).__name__} of shape {getattr(value, 'shape', None)}{kind}"
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def within_a_transformation() -> bool:
    """Whether this code is being traced, even if none of its arguments is."""
    current = jax.extend.core.get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(current != jax.extend.core.get_opaque_trace_state())


def widened(tree: Any, *, on_host: bool = True) -> Any:
    """`tree` with its floating leaves in the working precision; and `on_host`, unless traced."""

    def widen(leaf: Any) -> Any:
        if not (hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jnp.floating)):
            return leaf
        if isinstance(leaf, jax.core.Tracer if on_host else jax.Array):
            return jnp.asarray(leaf, dtype=float)
        # JAX remembers, by identity, the precision in which a `jit` captured a NumPy array, and
        # then misreads it in the other. For that reason no constant is a shared array, either.
        with np.errstate(over="ignore" if leaf.ndim else None):  # a table's far ends may overflow
            return np.asarray(leaf, dtype=jnp.result_type(float)).view()

    return jax.tree.map(widen, tree)


def compute(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a JAX function: in float64 to NumPy results, or as it is if an argument is traced."""
    if is_traced(arguments):
        return function(*widened(arguments))
    with in_float64(), progress("Working"):  # it may have to compile
        return jax.tree.map(np.array, function(*widened(arguments)))


def compute_on_host(formula: Callable[..., Any], *arguments: Any) -> Any:
    """`compute` for a formula of either backend: in NumPy, unless an argument is traced."""
    if is_traced(arguments):
        return formula(*widened(arguments))
    with in_float64(), on_host():
        return jax.tree.map(np.array, formula(*widened(arguments)))


def library_for(*trees: Any) -> Any:
    """`jax.numpy` if any leaf is traced, and otherwise NumPy, which keeps float64."""
    return jnp if is_traced(*trees) else np


def gathered(values: Array) -> Array:
    """A writable NumPy array. If other processes hold parts of it, they must make this call too."""
    if isinstance(values, np.ndarray):
        return values
    if not (values.is_fully_addressable or values.is_fully_replicated):
        from jax.experimental.multihost_utils import process_allgather

        values = process_allgather(values, tiled=True)
    return np.array(values)
