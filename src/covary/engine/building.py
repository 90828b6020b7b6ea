"""Working out a model's sampler, and keeping it."""

from functools import lru_cache
from typing import Any

import jax
import numpy as np

from covary.engine.arrays import compute, in_float64, is_traced, widened
from covary.engine.compiling import kernel
from covary.engine.identity import Snapshot
from covary.engine.sampler import Sampler


def _sampler_of(model: Any) -> Sampler:
    return model._sampler()


_concrete_sampler_of = kernel()(_sampler_of)
_traced_sampler_of = jax.jit(_sampler_of)


@lru_cache(maxsize=16)
def _kept(snapshot: Snapshot) -> Sampler:
    with in_float64():  # views of JAX's own buffers, which it takes back without a copy
        return jax.tree.map(np.asarray, _concrete_sampler_of(widened(snapshot.model)))


def sampler_for(model: Any) -> Sampler:
    """A concrete model's is kept, since a table can cost more than a sample."""
    return compute(_traced_sampler_of, model) if is_traced(model) else _kept(Snapshot(model))
