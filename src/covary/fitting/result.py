"""The result of a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from covary.data.series import Series
from covary.engine.model import Model
from covary.engine.noise.seeds import Seed
from covary.engine.parameters.fields import assemble
from covary.errors import CovaryError, DataError
from covary.fitting.column import Column
from covary.fitting.dependence.base import Base
from covary.fitting.estimate import Estimate
from covary.fitting.summary import describe
from covary.processes.arta import ARTA


class Candidate(NamedTuple):
    """One family and order that a fit compared.

    A rival that was only screened has the chosen one's figures, moved by the difference in their
    criteria. `objective` is a least-squares method's, or a copula's AIC.
    """

    family: str
    order: int
    log_likelihood: float
    bic: float
    objective: float | None
    trouble: str | None  # why it did not converge, or was rejected

    @property
    def converged(self) -> bool:
        return self.trouble is None


class Observed(NamedTuple):
    """A few statistics of the fitted data."""

    size: int
    runs: int
    mean: float
    sd: float
    lag_one: float
    missing: int = 0

    @classmethod
    def of(cls, series: Series) -> "Observed":
        mean, lag_one = float(series.values.mean()), float(series.autocorrelation(1)[0])
        return cls(len(series), series.runs, mean, series.sd, lag_one, series.missing)


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A fitted model and the evidence for it. `print` it for a summary.

    Attributes:
        model: The process or vector; from `fit_marginal`, the marginal.
        method: The method that was used.
        converged: Whether the search reached an optimum.
        log_likelihood: That of `model`, whatever the method. None with an empirical marginal.
            For dependent values with atoms it is approximate, or None if it might be far off.
        bic: Schwarz's criterion, k log n − 2 `log_likelihood`.
        objective: What a least-squares, L1 or L∞ method minimised; otherwise None.
        base_held: Whether such a method's search drifted to a base that contradicts the data, so
            that the base was held at the normal scores' estimate and the marginal fitted alone.
        standard_errors: By the name of each estimated parameter. None unless the method is maximum
            likelihood and the likelihood curves in every direction.
        candidates: The families and orders compared, the chosen one first. None if there was one.
        observed: The data's size, mean, standard deviation and lag-1 autocorrelation.
        joint: Whether marginals and base were fitted together, and not in stages.
        notes: What the summary says of the data and of the choices made.
    """

    model: Any
    method: str
    converged: Any
    log_likelihood: Any
    bic: Any
    objective: Any
    base_held: Any
    standard_errors: dict[str, Any] | None
    candidates: tuple[Candidate, ...] | None
    observed: Any
    joint: bool = field(default=True, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    columns: tuple[Column, ...] = field(default=(), kw_only=True)  # the evidence for the summary
    refit: Callable[..., Any] | None = field(default=None, kw_only=True)  # behind `bootstrap`

    def bootstrap(self, count: int, *, seed: Seed) -> Any:
        """`count` models, each fitted to a replication of this one that is laid out like the data.

        They keep its families, order and method, so they show the uncertainty of its parameters,
        and not that of those choices. Only `fit_tes`, `fit_copula` and `fit_empirical_series`
        choose an automatic marginal again, and `fit_copula` a rotation or a vine.

        The result is a sequence, which `replicate` takes. Its `model` holds them all, with a
        leading axis for `jax.vmap`.
        """
        if self.refit is None:
            raise CovaryError("A result of fit_many has no bootstrap. Use fit for one row.")
        return self.refit(self, count, seed)

    @property
    def missing(self) -> Any:
        """How many values were missing."""
        several = not isinstance(self.observed, Observed)
        return sum(own.missing for own in self.observed) if several else self.observed.missing

    @classmethod
    def of(cls, series: Series, estimates: Sequence[Estimate], method: str) -> "Fit":
        best = estimates[0]
        candidates = tuple(
            Candidate(
                type(e.marginal).__name__,
                len(e.coefficients),
                e.log_likelihood,
                e.bic,
                e.objective,
                e.trouble,
            )
            for e in (estimate.compared_as or estimate for estimate in estimates)
        )
        return cls(
            assemble(ARTA, {"marginal": best.marginal, "coefficients": best.coefficients}),
            method,
            best.trouble is None,
            best.log_likelihood,
            best.bic,
            best.objective,
            best.base_held,
            best.standard_errors,
            candidates if len(candidates) > 1 else None,
            Observed.of(series),
        )

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            public = not name.startswith("_") and name != "model"
            hint = f" Use fit.model.{name}." if public and hasattr(self.model, name) else ""
            raise AttributeError(f"A Fit has no attribute {name!r}.{hint}", name=name, obj=self)

    def __str__(self) -> str:
        return describe(self)

    def __repr__(self) -> str:
        return f"Fit(model={self.model!r}, method={self.method!r}, converged={self.converged})"


def order_candidates(
    name: str, base: Base, result: Fit, penalty: float, asked: int | None
) -> tuple[Candidate, ...]:
    """Each order, the chosen one first, placed beside it by the difference in BIC."""
    if asked is not None or base.order >= len(base.criteria):
        return ()
    extra, found = base.criteria - base.criteria[base.order], []
    for order in sorted(range(len(extra)), key=lambda p: (p != base.order, extra[p])):
        gain = ((order - base.order) * penalty - extra[order]) / 2
        likelihood, bic = (result.log_likelihood or 0) + gain, (result.bic or 0) + extra[order]
        trouble = "it misses the data's correlations" if extra[order] < 0 else None
        found.append(Candidate(name, order, likelihood, bic, None, trouble))
    return tuple(found)


def checked(result: Fit, series: Series) -> Fit:
    """`result`, unless the search failed so badly that it holds no usable model."""
    numbers = np.hstack([*jax.tree.leaves(result.model), result.log_likelihood])
    if not (np.isfinite(numbers).all() and (result.converged or _is_valid(result.model))):
        raise DataError(
            f"No {type(result.model.marginal).__name__} could be fitted to {series.name}: the data "
            "lie beyond its numerical reach. Rescale them, check for outliers, or try another one."
        )
    return result


def _is_valid(model: Model) -> bool:
    try:
        model._check()
    except CovaryError:
        return False
    return True
