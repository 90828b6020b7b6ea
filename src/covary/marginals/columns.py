"""One marginal for each column, in groups that share compiled code."""

from collections.abc import Callable, Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.engine.arrays import brief
from covary.engine.interop.names import check_names
from covary.errors import CovaryError
from covary.marginals.base import Marginal
from covary.numerics import Array

_MOST_IN_TURN = 16  # beyond this, copying each column's table costs more than a batched lookup


@final
class Columns(eqx.Module):
    """Marginals, or their samplers. Those of one structure are stacked along a leading axis."""

    groups: tuple[Any, ...]
    members: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, marginals: Sequence[Any]) -> "Columns":
        alike: dict[Any, list[int]] = {}
        for column, marginal in enumerate(marginals):
            leaves, structure = jax.tree.flatten(marginal)
            alike.setdefault((structure, *map(np.shape, leaves)), []).append(column)
        members = tuple(map(tuple, alike.values()))
        stacks = ([marginals[column] for column in group] for group in members)
        return cls(tuple(jax.tree.map(lambda *x: jnp.stack(x), *s) for s in stacks), members)

    def samplers(self) -> "Columns":
        return Columns(tuple(lax.map(lambda m: m._sampler(), g) for g in self.groups), self.members)

    def map(self, function: Callable[[Any, Array], Array], x: Array, axis: int = -1) -> Array:
        """`function` of each marginal and its column, along `axis`."""
        x, results = jnp.moveaxis(x, axis, 0), []
        for group, members in zip(self.groups, self.members, strict=True):
            own = x if len(self.groups) == 1 else x[np.array(members)]
            batch = len(members) if len(members) > _MOST_IN_TURN else None
            results.append(lax.map(lambda pair: function(*pair), (group, own), batch_size=batch))
        if len(results) > 1:
            results = [jnp.concatenate(results)[np.argsort(np.concatenate(self.members))]]
        return jnp.moveaxis(results[0], 0, axis)

    def from_normal(self, z: Array, axis: int = -1) -> Array:
        return self.map(lambda marginal, z: marginal._from_normal(z), z, axis)

    def to_normal(self, x: Array) -> Array:
        return self.map(lambda marginal, x: marginal._to_normal(x), x)

    def log_prob(self, x: Array) -> Array:
        return self.map(lambda marginal, x: marginal._log_prob(x), x)


def check_columns(marginals: Any, names: Any) -> None:
    """Refuse a model's fields unless they hold a marginal and a name for each column."""
    listed = isinstance(marginals, tuple) and marginals
    if not listed or not all(isinstance(marginal, Marginal) for marginal in marginals):
        raise CovaryError(f"marginals must be a list of marginals; found {brief(marginals)}.")
    check_names(names, len(marginals))
