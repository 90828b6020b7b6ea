"""The `marginal`, `bounds`, `order` and `method` arguments of a fit."""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from covary.data.bounds import Bounds, bounds_for
from covary.data.grid import Grid
from covary.data.series import Series
from covary.engine.arrays import as_count, brief, is_traced
from covary.engine.interop.names import per_column
from covary.engine.limits import MOST_FITTED_LAGS, require_at_most
from covary.engine.model import built_in
from covary.errors import CovaryError, DataError
from covary.fitting.column import Column
from covary.fitting.order_statistics import NORMS, SQUARES
from covary.fitting.orders import highest_order
from covary.fitting.problem import Family
from covary.fitting.screening.families import COUNTS, JOHNSON, SCREENED
from covary.fitting.screening.traits import Traits
from covary.marginals.atoms import WithAtoms
from covary.marginals.base import Marginal
from covary.marginals.discrete.finite import Bernoulli, Discrete
from covary.marginals.empirical import Empirical
from covary.marginals.empirical_spline import EmpiricalSpline
from covary.marginals.foreign import as_marginal
from covary.marginals.tabulated import Tabulated

ARTAFIT = (*SQUARES, *NORMS)
METHODS = ("mle", *ARTAFIT, "matching")
_ONLY_SCREENED = (*COUNTS, Bernoulli, Discrete, Empirical, EmpiricalSpline)


class Choice(NamedTuple):
    """What the user asks of one column."""

    families: tuple[Family, ...]  # none, to compare all that suit the data
    bounds: Bounds
    screened: bool  # whether the marginal is first fitted alone, on the host
    former: Column | None = None  # whose kind of marginal is to be fitted again

    @classmethod
    def of(cls, marginal: Any, bounds: Bounds, method: str) -> "Choice":
        families = families_for(marginal)
        if method in ARTAFIT:
            require_density(families, f"method={method!r}")
            return cls(families or JOHNSON, bounds, False)
        classes = [family for family in families if isinstance(family, type)]
        bounded = bounds != (None, None) and classes and classes[0] in SCREENED
        return cls(
            families, bounds, bool(not families or bounded or {*classes} & {*_ONLY_SCREENED})
        )

    def suited_to(self, series: Series, method: str) -> "Choice":
        """Screened, if rounding has put values on the zero at which a named family begins."""
        if self.screened or method in ARTAFIT or not all(f in SCREENED for f in self.families):
            return self
        ends = series.ordered[[0, -1]]
        touches = np.isin(ends, Traits().support_of(self.families[0])).any()  # type: ignore[arg-type]
        return self._replace(screened=bool(touches and Grid.of(np.unique(series.ordered))))

    @property
    def has_atoms(self) -> bool:
        """Whether it is a known marginal that is not continuous."""
        return any(isinstance(f, Marginal) and f._support != "continuous" for f in self.families)


def choices_for(marginal: Any, bounds: Any, method: str, names: tuple[str, ...]) -> list[Choice]:
    """One for each column."""
    marginals = per_column(marginal, "auto", names, "marginal")
    limits = bounds_for(bounds, names)
    return [Choice.of(*own, method) for own in zip(marginals, limits, strict=True)]


def named_families() -> dict[str, type[Marginal]]:
    """The built-in families that can be fitted, by their names in lower case."""
    return {name.lower(): cls for name, cls in built_in(Marginal).items() if _is_fittable(cls)}


def _is_fittable(cls: type) -> bool:
    plain = issubclass(cls, Marginal) and not (
        issubclass(cls, WithAtoms | Tabulated) or cls._fitted_by
    )
    return cls in _ONLY_SCREENED or (plain and not inspect.isabstract(cls))


def families_for(marginal: Any) -> tuple[Family, ...]:
    """The families to compare: none for "auto"."""
    if isinstance(marginal, str):
        if marginal.lower() in ("auto", "johnson"):
            return JOHNSON if marginal.lower() == "johnson" else ()
        if marginal.lower() in named_families():
            return (named_families()[marginal.lower()],)
    elif isinstance(marginal, type):
        if _is_fittable(marginal):
            return (marginal,)
        if way := getattr(marginal, "_fitted_by", None):
            raise CovaryError(f"{marginal.__name__} is made by {way}. Pass its result as marginal.")
    elif isinstance(marginal, list | tuple) and len(marginal) == 1:
        return families_for(marginal[0])
    elif not is_traced(marginal):
        return (as_marginal(marginal),)
    raise CovaryError(
        "marginal must be 'auto', 'johnson', a marginal, or a family, by class or by name "
        f"({', '.join(sorted(named_families()))}); found {brief(marginal)}."
    )


def require_density(families: tuple[Family, ...], user: str) -> None:
    """Refuse a family that is not continuous and parametric."""
    for family in families:
        known = isinstance(family, Marginal)
        if family._support != "continuous" if known else family in _ONLY_SCREENED:
            raise CovaryError(
                f"{user} needs a continuous family, and {brief(family)} is not one. Use fit, with "
                "its default method."
            )


def method_for(method: Any) -> str:
    """The method's name, checked."""
    if not isinstance(method, str) or method not in ("auto", *METHODS):
        raise CovaryError(f"method must be auto, {', '.join(METHODS)}; found {brief(method)}.")
    return method


def order_for(order: Any, series: Series) -> int | None:
    """The order, or None if it is to be chosen."""
    if isinstance(order, str) and order == "auto":
        return None
    order = as_count(order, "order, unless it is 'auto',")
    if order and order > (most := highest_order(series)):
        raise DataError(
            f"{series.name} is too short for order {order}: its {len(series)} observations support "
            f"an order of at most {most}."
        )
    require_at_most(order, MOST_FITTED_LAGS, "The order of a fit")
    return order


def columns_named(marginal: Any) -> list[str]:
    """Those that a dict of marginals asks for."""
    return [str(name) for name in marginal] if isinstance(marginal, Mapping) else []
