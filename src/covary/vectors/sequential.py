"""A chain of conditional distributions."""

from collections.abc import Callable, Sequence
from typing import Any, final

import equinox as eqx
import jax.numpy as jnp

from covary.engine.hooks import Sampler, Wide
from covary.engine.interop.names import given_values
from covary.engine.run.calls import validity
from covary.errors import CovaryError
from covary.marginals.base import Marginal
from covary.numerics import Array
from covary.vectors.conditionals import INVALID, Conditionals, with_given


@final
class Sequential(Conditionals):
    """Each column in turn, given those before it.

    Pathwise gradients are right for the fixed marginals, where no column jumps. With a function it
    cannot be saved.

    Args:
        conditionals: A list, or a dict by column name. Each is a marginal, or a JAX function that
            returns one, such as ``lambda x: Normal(0.9 * x, 0.4)``. It takes any earlier columns by
            name, or all of them in order.
        names: The columns' names.
    """

    fixed: tuple[Marginal | None, ...]
    names: tuple[str, ...] = eqx.field(static=True)
    functions: tuple[Callable[..., Any] | None, ...] = eqx.field(static=True)

    def __init__(self, conditionals: Any, *, names: Sequence[str] | None = None) -> None:
        self._read(conditionals, names)

    def _visible(self, column: int) -> Sequence[int]:
        return range(column)

    def _sampler(self) -> Sampler:
        return _InTurn(self, self._tables())

    def _given(self, sampler: Any, given: Any) -> Sampler:
        values = given_values(given, self.names)
        if set(values) != set(range(len(values))):
            raise CovaryError(
                "Sequential can be given only its first columns, "
                f"{list(self.names[: len(values)])}. Gibbs can be given any."
            )
        return _InTurn(self, with_given(sampler.tables, values, self.names))

    def _to_noise(self, x: Array) -> Array:
        laws = [self._law(i, list(x)) for i in range(len(x))]
        for law in laws:
            law._require_density("to_noise")
        pairs = zip(laws, x, strict=True)
        return jnp.stack([law._to_normal(own) * validity(law) for law, own in pairs])

    def _log_prob(self, x: Array) -> Array:
        total = jnp.zeros(())
        for i, own in enumerate(x):  # after an impossible value, the next law may be invalid
            law = self._law(i, list(x))
            total += jnp.where(total == -jnp.inf, 0, law._log_prob(own) * validity(law))
        return total


@final
class _InTurn(Wide):
    model: Sequential
    tables: tuple[Any, ...]

    _failure = INVALID

    @property
    def _value_shape(self) -> tuple[int, ...]:
        return (len(self.tables),)

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        values: list[Array] = []
        for column, table in enumerate(self.tables):
            values.append(self.model._drawn(column, values, noise[:, column], table))
        return state, jnp.stack(values, axis=1)
