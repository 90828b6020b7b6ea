"""Samplers, kept by the values of their models' parameters."""

from functools import lru_cache
from typing import Any

import jax
import numpy as np

from covary.engine.arrays import compute, in_float64, is_traced, widened
from covary.engine.compiling import kernel
from covary.engine.parameters.identity import identity


class _Snapshot:
    """A model as a key, by the values that its parameters have now."""

    def __init__(self, model: Any) -> None:
        self.model, self.identity = model, identity(model)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Snapshot) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)


def _sampler_of(model: Any) -> Any:
    return model._sampler()


_concrete_sampler_of = kernel()(_sampler_of)
_traced_sampler_of = jax.jit(_sampler_of)


@lru_cache(maxsize=16)
def _kept(snapshot: _Snapshot) -> Any:
    with in_float64():  # views of JAX's own buffers, which it takes back without a copy
        return jax.tree.map(np.asarray, _concrete_sampler_of(widened(snapshot.model)))


def sampler_for(model: Any) -> Any:
    """A concrete model's is kept, since a table can cost more than a sample."""
    return compute(_traced_sampler_of, model) if is_traced(model) else _kept(_Snapshot(model))
