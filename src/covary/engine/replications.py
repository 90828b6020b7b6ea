"""The results of many replications, and the uncertainty of their mean."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from covary.engine.arrays import as_number, is_traced, library_for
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
        origin: If they came from `Fit.bootstrap`, the values of the fit's own model.
    """

    values: Any
    design: str = field(metadata={"static": True})
    groups: int = field(metadata={"static": True})
    models: int | None = field(metadata={"static": True})
    origin: Any = None

    def mean(self) -> Any:
        """The mean over all replications, or over `origin`'s: refits would double a fit's bias."""
        if self.origin is not None:
            return jax.tree.map(partial(_in_float, lambda x: x.mean(axis=0)), self.origin)
        axes = (0, 1) if self.models else 0
        return jax.tree.map(partial(_in_float, lambda x: x.mean(axis=axes)), self.values)

    def standard_error(self) -> Any:
        """That of `mean`. For several models it is the spread of their means, noise and all."""
        if (self.models or self.groups) < 2:
            raise CovaryError(
                "A standard error needs two or more independent replications, pairs or "
                "randomisations; there was one."
            )
        return jax.tree.map(partial(_in_float, self._error), self.values)

    def interval(self, level: float = 0.95) -> Interval:
        """Student's confidence interval for the mean, as ``(low, high)``."""
        if not 0 < (level := as_number(level, "level")) < 1:
            raise CovaryError(f"level must be between 0 and 1, such as 0.95; found {level:g}.")
        mean, error = self.mean(), self.standard_error()
        reach = float(scipy.special.stdtrit((self.models or self.groups) - 1, (1 + level) / 2))
        low = jax.tree.map(lambda m, e: m - reach * e, mean, error)
        return Interval(low, jax.tree.map(lambda m, e: m + reach * e, mean, error))

    def _error(self, x: Array) -> Array:
        if self.models:  # without an origin, the mean is itself that of so many models
            return (
                x.mean(axis=1).std(axis=0, ddof=1)
                * (1 + (self.origin is None) / self.models) ** 0.5
            )
        count, rest = len(x), x.shape[1:]
        if self.design == "antithetic":
            means = x.reshape(-1, 2, *rest).mean(axis=1)
        else:  # the groups take replications in turn, so the first may have one more
            rounds = -(-count // self.groups)
            spare = [(0, rounds * self.groups - count)] + [(0, 0)] * len(rest)
            sizes = (count - 1 - np.arange(self.groups)) // self.groups + 1
            padded = library_for(x).pad(x, spare)
            totals = padded.reshape(rounds, self.groups, *rest).sum(axis=0)
            means = totals / sizes.reshape(-1, *[1] * len(rest))
        return means.std(axis=0, ddof=1) / self.groups**0.5

    def __repr__(self) -> str:
        leaves = jax.tree.leaves(self.values)
        count = leaves[0].shape[bool(self.models)]
        each = f" of each of {self.models} models" if self.models else ""
        lines = [f"{count:,} replications{each}, with the {self.design} design."]
        if (self.models or self.groups) < 2 or is_traced(leaves):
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


def _in_float(function: Callable[[Array], Array], x: Array) -> Array:
    if is_traced(x):
        return function(x.astype(float))
    found = function(np.asarray(x, float))  # a long float32 sum would lose digits
    return jnp.asarray(found, float) if isinstance(x, jax.Array) else found[()]
