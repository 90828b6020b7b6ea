"""What a model does with its parameters: checks them, frees them, compares and shows them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp

from covary.engine.arrays import as_real, compute, is_traced
from covary.engine.identity import identity, once_if_frozen, show
from covary.engine.parameters import constraints_of, fields_of, replace
from covary.engine.sampler import Sampler
from covary.errors import CovaryError
from covary.numerics import Array


class Parametric(Sampler):
    """A pytree whose fields are declared with `parameter`, or hold others of its kind."""

    #: What messages call a field, where its argument's name is taken by a method.
    _labels: ClassVar[dict[str, str]] = {}

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        """Conditions that tie parameters together: whether each holds, and what it demands."""
        yield from ()

    def _to_free(self) -> dict[str, Any]:
        """Real numbers that stand for the parameters."""
        free = {name: c.to_free(getattr(self, name)) for name, c in constraints_of(self).items()}
        inner = {name: value for name, value in fields_of(self).items() if _models_in(value)}
        return free | _map_models(lambda model: model._to_free(), inner)

    def _from_free(self, free: dict[str, Any]) -> Self:
        """The valid model that any real numbers stand for, in range of this one."""
        constraints = constraints_of(self)
        changes = {
            name: constraints[name].from_free(value, getattr(self, name))
            if name in constraints
            else _map_models(lambda model, own: model._from_free(own), getattr(self, name), value)
            for name, value in free.items()
        }
        return replace(self, **changes)

    def _evaluate(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a JAX function of this model, under the rules for precision and validity."""
        self._check()
        results = compute(function, self, *arguments)
        return jax.tree.map(lambda result: self._guarded(result)[()], results)

    def _guarded(self, result: Array) -> Array:
        return result * self._validity() if is_traced(self) else result

    def _validity(self) -> Array:
        """1, or NaN if a traced parameter is invalid: it cannot be made to raise an error."""
        valid: Array = True
        if is_traced(self):
            for holds, *_ in self._conditions():
                valid = valid & holds
            for model in _models_in(fields_of(self)):
                valid = valid & (model._validity() == 1)
            return jnp.where(valid, 1.0, jnp.nan)
        return 1.0

    def _conditions(self) -> Iterator[tuple[Array, Callable[[], str], type[CovaryError]]]:
        for field, constraint in constraints_of(self).items():
            name = self._labels.get(field, field)
            value = as_real(getattr(self, field), f"{type(self).__name__}: {name}")
            if value.ndim != constraint.ndim:
                wanted = f"have {constraint.ndim} axis" if constraint.ndim else "be one number"
                raise CovaryError(
                    f"{type(self).__name__}: {name} must {wanted}; found shape {value.shape}. "
                    "For a batch of models, index the fit or use jax.vmap."
                )
            yield (
                constraint.holds(value),
                partial(constraint.complaint, name, value),
                constraint.error,
            )
        for holds, demand in self._requirements():
            yield holds, partial("{}; found {!r}".format, demand, self), CovaryError

    @once_if_frozen
    def _check(self) -> None:
        """Validate what is concrete. Each call does, since `tree_at` and optimisers skip it."""
        for model in _models_in(fields_of(self)):
            model._check()
        for holds, complaint, error in self._conditions():
            # Under `grad` a comparison is concrete, though the values that it compared are not.
            if not is_traced(holds, self if isinstance(holds, jax.Array) else ()) and not holds:
                raise error(f"{type(self).__name__}: {complaint()}.")

    def __check_init__(self) -> None:
        # A default that a constructor leaves unset would make another pytree than a loaded model's.
        for name, value in fields_of(self).items():
            object.__setattr__(self, name, value)
        self._check()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parametric) and identity(self) == identity(other)

    def __hash__(self) -> int:  # jax.jit(model.transform) needs it
        return hash(identity(self))

    def __repr__(self) -> str:
        shown = (
            f"{self._labels.get(name, name)}={show(v)}"
            for name, v in fields_of(self).items()
            if v is not None and name != "_series"
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def _is_model(node: Any) -> bool:
    return isinstance(node, Parametric)


def _models_in(tree: Any) -> list[Parametric]:
    return [node for node in jax.tree.leaves(tree, is_leaf=_is_model) if _is_model(node)]


def _map_models(function: Callable[..., Any], tree: Any, *rest: Any) -> Any:
    return jax.tree.map(function, tree, *rest, is_leaf=_is_model)
