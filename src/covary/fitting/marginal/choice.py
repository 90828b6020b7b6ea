"""What the `marginal` and `bounds` arguments ask of one column."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from typing_extensions import TypeAliasType

from covary.data.bounds import Bounds
from covary.data.grid import Grid
from covary.data.series import Series
from covary.engine.arrays import brief, is_traced
from covary.engine.model import built_in
from covary.errors import CovaryError
from covary.fitting.marginal.column import Column
from covary.fitting.marginal.families import COUNTS, JOHNSON, SCREENED, Family
from covary.fitting.marginal.traits import Traits
from covary.marginals.atoms import WithAtoms
from covary.marginals.base import Marginal
from covary.marginals.discrete.finite import Bernoulli, Discrete
from covary.marginals.empirical import Empirical
from covary.marginals.empirical_spline import EmpiricalSpline
from covary.marginals.foreign import MarginalLike, as_marginal
from covary.marginals.tabulated import Tabulated

_ONLY_SCREENED = (*COUNTS, Bernoulli, Discrete, Empirical, EmpiricalSpline)


class Choice(NamedTuple):
    """What the user asks of one column."""

    families: tuple[Family, ...]  # none, to compare all that suit the data
    bounds: Bounds
    limits: Traits  # the same, as numbers
    screened: bool  # whether the marginal is first fitted alone, on the host
    former: Column | None = None  # whose kind of marginal is to be fitted again

    @classmethod
    def of(cls, marginal: Any, bounds: Bounds, series: Series, dense: str | None) -> "Choice":
        """`dense` names a method that needs a density, and does without the screening."""
        families = families_for(marginal)
        limits = Traits.bounded(series.ordered, bounds, series.name)
        if dense:
            require_density(families, dense)
            return cls(families or JOHNSON, bounds, limits, False)
        first: Any = families[0] if families else None
        if first not in SCREENED or first in COUNTS:
            return cls(families, bounds, limits, not families or first in _ONLY_SCREENED)
        # Rounding may have put values on the zero at which a named family begins.
        touches = np.isin(series.ordered[[0, -1]], Traits().support_of(first)).any()
        screened = bounds != (None, None) or (touches and Grid.of(np.unique(series.ordered)))
        return cls(families, bounds, limits, bool(screened))

    def pinned(self, column: Column) -> "Choice":
        """The choice that a fit made."""
        if column.traits:
            return self._replace(former=column)
        fitted = {type(getattr(m, "marginal", m)) for m in column.marginals}
        chosen = tuple(fitted & {*self.families})
        return self._replace(families=chosen) if len(chosen) == 1 else self

    @property
    def has_atoms(self) -> bool:
        """Whether it is a known marginal that is not continuous."""
        return any(isinstance(f, Marginal) and f._support != "continuous" for f in self.families)


_One: TypeAlias = str | type[Marginal] | MarginalLike
MarginalChoice = TypeAliasType("MarginalChoice", _One)
MarginalChoices = TypeAliasType("MarginalChoices", _One | Sequence[_One] | Mapping[Any, _One])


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


def columns_named(marginal: Any) -> list[str]:
    """Those that a dict of marginals asks for."""
    return [str(name) for name in marginal] if isinstance(marginal, Mapping) else []
