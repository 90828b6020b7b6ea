"""Special functions, quadrature, tables and solvers. Nothing here knows about models."""

from collections.abc import Callable
from typing import Any, TypeAlias

#: A NumPy array, a JAX array or a tracer. The three share no static type.
Array: TypeAlias = Any
Function: TypeAlias = Callable[[Array], Array]
