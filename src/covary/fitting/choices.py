"""The `marginal`, `order` and `method` arguments of a fit."""

import inspect
from typing import Any

from covary.engine.arrays import as_count, brief, is_traced
from covary.errors import CovaryError, DataError
from covary.fitting.order_statistics import NORMS, SQUARES
from covary.fitting.orders import highest_order
from covary.fitting.problem import Family
from covary.fitting.series import Series
from covary.marginals.atoms import WithAtoms
from covary.marginals.base import Marginal
from covary.marginals.foreign import as_marginal
from covary.marginals.johnson.sb import JohnsonSB
from covary.marginals.johnson.sl import JohnsonSL
from covary.marginals.johnson.sn import JohnsonSN
from covary.marginals.johnson.su import JohnsonSU
from covary.marginals.tabulated import Tabulated

METHODS = ("mle", *SQUARES, *NORMS, "matching")
_JOHNSON = (JohnsonSN, JohnsonSL, JohnsonSU, JohnsonSB)  # the simplest first, to win a tie


def named_families() -> dict[str, type[Marginal]]:
    """The built-in families that can be fitted, by their names in lower case."""
    return {name.lower(): cls for name, cls in Marginal._built_in().items() if _is_fittable(cls)}


def _is_fittable(cls: type) -> bool:
    plain = issubclass(cls, Marginal) and not issubclass(cls, WithAtoms | Tabulated)
    return plain and not inspect.isabstract(cls)


def families_for(marginal: Any) -> tuple[Family, ...]:
    """The families to compare."""
    if isinstance(marginal, str):
        if marginal.lower() in ("auto", "johnson"):
            return _JOHNSON
        if marginal.lower() in named_families():
            return (named_families()[marginal.lower()],)
    elif isinstance(marginal, type):
        if _is_fittable(marginal):
            return (marginal,)
    elif isinstance(marginal, list | tuple) and len(marginal) == 1:
        return families_for(marginal[0])
    elif not is_traced(marginal):
        known = as_marginal(marginal)
        if known._support != "continuous":
            raise CovaryError(
                f"A fit needs a continuous marginal, and {known!r} has atoms. Give it the data's "
                "correlations instead, as in ARTA(marginal, [0.4]) or NORTA(marginals, matrix)."
            )
        return (known,)
    raise CovaryError(
        "marginal must be 'auto', 'johnson', a marginal, or a family, by class or by name "
        f"({', '.join(sorted(named_families()))}); found {brief(marginal)}."
    )


def method_for(method: Any) -> str:
    """The method's name."""
    if not isinstance(method, str) or method not in ("auto", *METHODS):
        raise CovaryError(f"method must be auto, {', '.join(METHODS)}; found {brief(method)}.")
    return "mle" if method == "auto" else method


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
    return order
