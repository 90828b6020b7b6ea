"""Special functions, quadrature, tables and solvers. Nothing here knows about models."""

from typing import Any, TypeAlias

#: A NumPy array, a JAX array or a tracer. The three share no static type.
Array: TypeAlias = Any
