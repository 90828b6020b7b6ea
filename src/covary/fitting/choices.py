"""The `marginal`, `order` and `method` arguments of a fit."""

import inspect
from typing import Any

from covary.engine.arrays import as_count, brief, is_traced
from covary.engine.model import Model
from covary.errors import CovaryError, DataError
from covary.fitting.order_statistics import NORMS, SQUARES
from covary.fitting.orders import highest_order
from covary.fitting.problem import Family
from covary.fitting.series import Series
from covary.marginals.base import Marginal, as_marginal
from covary.marginals.johnson.sb import JohnsonSB
from covary.marginals.johnson.sl import JohnsonSL
from covary.marginals.johnson.sn import JohnsonSN
from covary.marginals.johnson.su import JohnsonSU

METHODS = ("mle", *SQUARES, *NORMS, "matching")
_JOHNSON = (JohnsonSN, JohnsonSL, JohnsonSU, JohnsonSB)  # the simplest first, to win a tie


def named_families() -> dict[str, type[Marginal]]:
    """The built-in families that can be fitted, by their names in lower case."""
    return {
        name.lower(): cls
        for name, cls in Model._classes.items()
        if issubclass(cls, Marginal) and not inspect.isabstract(cls) and "." not in name
    }


def families_for(marginal: Any) -> tuple[Family, ...]:
    """The families to compare."""
    if isinstance(marginal, str):
        if marginal.lower() in ("auto", "johnson"):
            return _JOHNSON
        if marginal.lower() in named_families():
            return (named_families()[marginal.lower()],)
    elif isinstance(marginal, type):
        if issubclass(marginal, Marginal) and not inspect.isabstract(marginal):
            return (marginal,)
    elif isinstance(marginal, list | tuple) and len(marginal) == 1:
        return families_for(marginal[0])
    elif not is_traced(marginal):
        return (as_marginal(marginal),)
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
