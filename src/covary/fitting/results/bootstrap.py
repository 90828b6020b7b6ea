"""Refitting a model to its own replications, to show how uncertain the fit is."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, overload

import jax
import numpy as np

from covary.data.observations import Observations
from covary.engine.arrays import is_traced
from covary.engine.limits import as_resamples
from covary.engine.model import Model
from covary.engine.noise.seeds import Seed, root_key
from covary.engine.parameters.fields import replace
from covary.engine.progress import progress
from covary.errors import CovaryError, DataError, FitWarning, held_warnings, warn
from covary.numerics import stacked
from covary.outcomes.replicas import Replicas

M = TypeVar("M", bound=Model, covariant=True)
Again = Callable[..., Any]  # from `Observations` to a `Fit`


class Models(Sequence[M]):
    """Refits of the model `origin`, as a sequence that `replicate` takes."""

    def __init__(self, models: Sequence[M], origin: M) -> None:
        self._models, self.origin = tuple(models), origin

    @property
    def model(self) -> M:
        """All of them as one, with a leading axis on each parameter, for `jax.vmap`."""
        forms = {(jax.tree.structure(m), *map(np.shape, jax.tree.leaves(m))) for m in self}
        if len(forms) > 1:
            raise CovaryError(
                "These models differ in form, as empirical marginals may, so they cannot be "
                "stacked. Loop over them, or give them all to replicate."
            )
        return stacked(self)

    def __len__(self) -> int:
        return len(self._models)

    @overload
    def __getitem__(self, index: int) -> M: ...
    @overload
    def __getitem__(self, index: slice) -> "Models[M]": ...
    def __getitem__(self, index: int | slice) -> Any:
        found: Any = self._models[index]
        return Models(found, self.origin) if isinstance(index, slice) else found

    def __repr__(self) -> str:
        return f"<{len(self)} models, the first {self[0]!r}>" if self else "<No models>"


class Refit(NamedTuple):
    """How to fit a model of the same form to other data."""

    again: Again
    data: Observations
    model: Model
    then: Callable[[Any], Any] | None = None  # from such a model to the one that the user has

    def models(self, count: int, seed: Seed) -> list[Any]:
        """Those of `count` replications of the model that are laid out like the data."""
        if is_traced(seed):
            raise CovaryError("bootstrap cannot be traced; call it outside jit and grad.")
        replicas, fits = Replicas(self.model, self.data, root_key(seed), "bootstrap"), []
        count = as_resamples(count, "count")
        with progress("Refitting", count) as advance, held_warnings():
            for i in range(count):
                try:
                    values = replicas.draw(i, 1)[0]
                    fits.append(self.again(dataclasses.replace(self.data, values=values)))
                except CovaryError as error:
                    raise DataError(f"Replication {i} cannot be refitted. {error}") from None
                advance(1)
        troubled = sum(not own.converged or bool(getattr(own.model, "repair", 0)) for own in fits)
        if troubled:
            fault = f"{troubled} of {count} refits did not converge or were repaired"
            warn(f"{fault}; all are kept.", FitWarning)
        return _alike(fits) if self.then is None else list(map(self.then, _alike(fits)))


def _alike(fits: list[Any]) -> list[Any]:
    """The models, with a column truncated in all of them if its bounds matter in any."""
    every = zip(*(fit.columns for fit in fits), strict=True)
    cut = [any(law.is_truncated for column in own for law in column.laws) for own in every]
    models = [fit.model for fit in fits]
    for i, fit in enumerate(fits if any(cut) else ()):
        columns = (
            [law.marginal(truncated=True) for law in column.laws] if needed else column.marginals
            for column, needed in zip(fit.columns, cut, strict=True)
        )
        own = tuple(zip(*columns, strict=True))  # a model takes whichever field it has
        models[i] = replace(fit.model, marginal=own[0][0], marginals=own if own[1:] else own[0])
    return models
