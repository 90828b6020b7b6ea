"""The results of many replications, and the uncertainty of their mean."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from covary.engine.arrays import as_number, is_traced
from covary.errors import CovaryError
from covary.numerics import Array

_SHOWN = 8


class Interval(NamedTuple):
    low: Any
    high: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Replications:
    """What `replicate` returns. Each method gives the structure that the simulation returned.

    Attributes:
        values: Every replication's results, along a first axis; for several models, a second.
        design: That of the noise.
        groups: The independent groups of replications, of which a standard error is made.
        models: How many there were, or None for a single one.
    """

    values: Any
    design: str = field(metadata={"static": True})
    groups: int = field(metadata={"static": True})
    models: int | None = field(metadata={"static": True})

    def mean(self) -> Any:
        """The mean over all replications."""
        return self._each(lambda x: x.mean(axis=(0, 1)))

    def standard_error(self) -> Any:
        """That of `mean`. For several models it includes the spread between them."""
        if self.groups < 2:
            raise CovaryError(
                "A standard error needs two or more independent replications, pairs or "
                "randomisations; there was one."
            )
        return self._each(self._error)

    def interval(self, level: float = 0.95) -> Interval:
        """Student's confidence interval for the mean, as ``(low, high)``."""
        if not 0 < (level := as_number(level, "level")) < 1:
            raise CovaryError(f"level must be between 0 and 1, such as 0.95; found {level:g}.")
        mean, error = self.mean(), self.standard_error()
        reach = float(scipy.special.stdtrit((self.models or self.groups) - 1, (1 + level) / 2))
        low = jax.tree.map(lambda m, e: m - reach * e, mean, error)
        return Interval(low, jax.tree.map(lambda m, e: m + reach * e, mean, error))

    def _each(self, function: Callable[[Array], Array]) -> Any:
        """Of each result, with axes for the models and the replications."""

        def apply(x: Array) -> Array:
            x = x if self.models else x[None]
            if is_traced(x):
                return function(x.astype(float))
            found = function(np.asarray(x, float))  # a long float32 sum would lose digits
            return jnp.asarray(found, float) if isinstance(x, jax.Array) else found[()]

        return jax.tree.map(apply, self.values)

    def _error(self, x: Array) -> Array:
        xp, count, rest = jnp if is_traced(x) else np, x.shape[1], x.shape[2:]
        if self.design == "antithetic":
            means = x.reshape(len(x), -1, 2, *rest).mean(axis=2)
        else:  # the groups take replications in turn, so the first may have one more
            rounds = -(-count // self.groups)
            spare = [(0, 0), (0, rounds * self.groups - count)] + [(0, 0)] * len(rest)
            sizes = (count - 1 - np.arange(self.groups)) // self.groups + 1
            totals = xp.pad(x, spare).reshape(len(x), rounds, self.groups, *rest).sum(axis=1)
            means = totals / sizes.reshape(1, -1, *[1] * len(rest))
        within = means.var(axis=1, ddof=1).mean(axis=0) / self.groups
        if not self.models:
            return xp.sqrt(within)
        # The spread of the models' means is that of the fit, and the noise of each mean.
        between = xp.maximum(x.mean(axis=1).var(axis=0, ddof=1) - within, 0)
        return xp.sqrt(between + within / self.models)

    def __repr__(self) -> str:
        leaves = jax.tree.leaves(self.values)
        count = leaves[0].shape[bool(self.models)]
        each = f" of each of {self.models} models" if self.models else ""
        lines = [f"{count:,} replications{each}, with the {self.design} design."]
        if self.groups < 2 or is_traced(leaves):
            return lines[0]
        ends = map(jax.tree.leaves, self.interval())
        rows = zip(jax.tree.leaves_with_path(self.mean()), *ends, strict=True)
        for (path, mean), low, high in rows:
            name = jax.tree_util.keystr(path, simple=True, separator=".") or "Mean"
            for at in list(np.ndindex(mean.shape))[:_SHOWN]:
                label = f"{name}{list(at) if at else ''}"
                lines.append(f"{label}: {mean[at]:.6g} (95%: {low[at]:.6g} to {high[at]:.6g})")
            lines += [f"… and {mean.size - _SHOWN:,} more"] * (mean.size > _SHOWN)
        return "\n".join(lines)
