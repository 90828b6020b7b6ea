"""The result of a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from covary.copulas.base import Copula
from covary.data.observations import Observations
from covary.data.series import Series
from covary.engine.model import Model
from covary.engine.noise.seeds import Seed
from covary.errors import CovaryError
from covary.fitting.candidates import Candidate
from covary.fitting.marginal.column import Column
from covary.fitting.protocols import Base, Estimate
from covary.fitting.results.bootstrap import Again, Models, Refit
from covary.fitting.results.summary import in_parts
from covary.types import Floats

M = TypeVar("M", bound=Model, covariant=True)

_SHARED = ("log_likelihood", "bic", "objective", "base_held", "standard_errors", "joint", "columns")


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


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fit(Generic[M]):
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
        observed: The data's size, mean, standard deviation and lag-1 autocorrelation. For several
            columns or seasons, a tuple with those of each column.
        joint: Whether marginals and base were fitted together, and not in stages.
        notes: What the summary says of the data and of the choices made.
        correlations: For several columns or seasons, the data's matrix at lag 0, and at lag 1 if
            the model has an order.
        copula: From `fit_copula`, the copula, whether or not `model` joins it to marginals. The
            log-likelihood and the criteria are then the copula's alone, at the data's ranks.
        aic: From `fit_copula`, Akaike's criterion, 2k − 2 `log_likelihood`.
        inner: For a `Mapped` model, the fit in the other coordinates, whose estimates it has.
    """

    model: M
    method: str
    observed: Any
    converged: bool = True
    log_likelihood: float | None = None
    bic: float | None = None
    objective: float | None = None
    base_held: bool = False
    standard_errors: dict[str, Any] | None = None
    candidates: tuple[Candidate, ...] | None = None
    joint: bool = False
    notes: tuple[str, ...] = ()
    correlations: Floats | None = None
    copula: Copula | None = None
    aic: float | None = None
    inner: "Fit[Model] | None" = None
    columns: tuple[Column, ...] = ()  # the evidence for the summary
    refit: Refit | None = None  # behind `bootstrap`
    _base: Base | None = None
    _summary: Callable[[Any], str] = repr

    def bootstrap(self, count: int, *, seed: Seed) -> Models[M]:
        """`count` models, each fitted to a replication of this one that is laid out like the data.

        They keep its families, order and method, so they show the uncertainty of its parameters,
        and not that of those choices. Only `fit_tes`, `fit_copula` and `fit_empirical_series`
        choose an automatic marginal again, and `fit_copula` a rotation or a vine.

        The result is a sequence, which `replicate` takes. Its `model` holds them all, with a
        leading axis for `jax.vmap`.
        """
        if self.refit is None:
            raise CovaryError("A result of fit_many has no bootstrap. Use fit for one row.")
        return Models(self.refit.models(count, seed), self.model)

    @property
    def missing(self) -> int:
        """How many values were missing."""
        several = not isinstance(self.observed, Observed)
        return sum(own.missing for own in self.observed) if several else self.observed.missing

    @classmethod
    def of(
        cls, series: Any, estimates: Sequence[Estimate], method: str, **fields: Any
    ) -> "Fit[Any]":
        """For a series or a tuple of them, with the figures of the first estimate, if any."""
        for best in estimates[:1]:
            own = {name: getattr(best, name) for name in (*_SHARED, "notes")}
            fields = own | {"converged": not best.trouble, "_base": best.base} | fields
        return cls(method=method, observed=observed_in(series), **fields)

    @classmethod
    def _described(
        cls, data: Observations, method: str, parts: Sequence[str], again: Again, **fields: Any
    ) -> "Fit[Any]":
        """One whose summary is a title and further `parts`. `again` fits its form to other data."""
        series, notes = data.series, (*data.notes, *fields.get("notes", ()))
        fields |= {"notes": notes, "refit": Refit(again, data, fields["model"])}
        fields["_summary"] = partial(in_parts, parts)
        return cls.of(series if len(series) > 1 else series[0], (), method, **fields)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            public = not name.startswith("_") and name != "model"
            hint = f" Use fit.model.{name}." if public and hasattr(self.model, name) else ""
            raise AttributeError(f"A Fit has no attribute {name!r}.{hint}", name=name, obj=self)

    def __str__(self) -> str:
        return self._summary(self)

    def __repr__(self) -> str:
        return f"Fit(model={self.model!r}, method={self.method!r}, converged={self.converged})"


def observed_in(series: Series | Sequence[Series]) -> Any:
    return Observed.of(series) if isinstance(series, Series) else tuple(map(Observed.of, series))
