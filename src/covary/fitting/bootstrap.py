"""Refitting a model to its own replications, to show how uncertain the fit is."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any, overload

import jax
import numpy as np

from covary.data.observations import Observations
from covary.engine.arrays import as_count, is_traced
from covary.engine.noise.seeds import Seed, root_key
from covary.engine.parameters.fields import replace
from covary.engine.progress import progress
from covary.errors import CovaryError, DataError, FitWarning, RepairWarning, warn
from covary.fitting.choices import Choice
from covary.fitting.column import Column
from covary.fitting.dispatch import fit_stages
from covary.fitting.replicas import Replicas
from covary.fitting.result import Fit
from covary.fitting.stages import Stages
from covary.marginals.base import Marginal
from covary.numerics.lookups import stacked
from covary.processes.arta import ARTA
from covary.processes.seasonal.process import SeasonalVARTA


class Models(Sequence[Any]):
    """Refits of the model `origin`, as a sequence that `replicate` takes."""

    def __init__(self, models: Sequence[Any], origin: Any) -> None:
        self._models, self.origin = tuple(models), origin

    @property
    def model(self) -> Any:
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
    def __getitem__(self, index: int) -> Any: ...
    @overload
    def __getitem__(self, index: slice) -> "Models": ...
    def __getitem__(self, index: int | slice) -> Any:
        found = self._models[index]
        return Models(found, self.origin) if isinstance(index, slice) else found

    def __repr__(self) -> str:
        return f"<{len(self)} models, the first {self[0]!r}>" if self else "<No models>"


def bootstrap(stages: Stages, process: Any, fit: Fit, count: int, seed: Seed) -> Models:
    """See `Fit.bootstrap`. `process` is the fit's model, before any was reduced to its marginal."""
    choices = list(map(_pinned, stages.choices, fit.columns))
    # Several columns with order 0 would give a NORTA, which has no dates.
    order = getattr(process, "order", 0) or (0 if isinstance(process, ARTA) else stages.order)

    def again(data: Observations) -> Fit:
        return fit_stages(dataclasses.replace(stages, data=data, choices=choices, order=order))

    models, alone = (
        _alike(refits(again, stages.data, process, count, seed)),
        isinstance(fit.model, Marginal),
    )
    return Models([m.marginal for m in models] if alone else models, fit.model)


def refits(
    again: Callable[[Observations], Fit], data: Observations, model: Any, count: int, seed: Seed
) -> list[Fit]:
    """A fit to each of `count` replications of `model` that are laid out like `data`."""
    if is_traced(seed):
        raise CovaryError("bootstrap cannot be traced; call it outside jit and grad.")
    replicas, fits = Replicas(model, data, root_key(seed), "bootstrap"), []
    with progress("Refitting", as_count(count, "count", 1)) as advance, warnings.catch_warnings():
        for category in (FitWarning, RepairWarning):
            warnings.simplefilter("ignore", category)
        for i in range(count):
            try:
                fits.append(again(dataclasses.replace(data, values=replicas.draw(i, 1)[0])))
            except CovaryError as error:
                raise DataError(f"Replication {i} cannot be refitted. {error}") from None
            advance(1)
    if troubled := sum(not own.converged or bool(getattr(own.model, "repair", 0)) for own in fits):
        warn(
            f"{troubled} of {count} refits did not converge or were repaired; all are kept.",
            FitWarning,
        )
    return fits


def _pinned(choice: Choice, column: Column) -> Choice:
    """The choice that the fit made."""
    if column.traits:
        return choice._replace(former=column)
    inner = (getattr(m, "marginal", m) for m in column.marginals)
    chosen = tuple({type(m) for m in inner} & {*choice.families})
    return choice._replace(families=chosen) if len(chosen) == 1 else choice


def _alike(fits: list[Fit]) -> list[Any]:
    """The models, with a column truncated in all of them if its bounds matter in any."""
    cut = [
        any(law.is_truncated for column in own for law in column.laws)
        for own in zip(*(fit.columns for fit in fits), strict=True)
    ]
    models = []
    for fit in fits:
        columns = (
            [law.marginal(truncated=True) for law in column.laws] if needed else column.marginals
            for column, needed in zip(fit.columns, cut, strict=True)
        )
        seasons = tuple(zip(*columns, strict=True))
        if isinstance(fit.model, ARTA):
            models.append(replace(fit.model, marginal=seasons[0][0]))
        else:
            seasonal = isinstance(fit.model, SeasonalVARTA)
            models.append(replace(fit.model, marginals=seasons if seasonal else seasons[0]))
    return models
