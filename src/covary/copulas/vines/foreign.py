"""Reading a vine that pyvinecopulib fitted."""

from typing import Any

from covary.copulas.archimedean.clayton import ClaytonCopula
from covary.copulas.archimedean.frank import FrankCopula
from covary.copulas.archimedean.gumbel import GumbelCopula
from covary.copulas.family import Family
from covary.copulas.gaussian import GaussianCopula
from covary.copulas.student import StudentCopula
from covary.engine.arrays import brief
from covary.errors import CovaryError

#: By pyvinecopulib's names. Its rotations are the same.
FAMILIES: dict[str, Any] = {
    "gaussian": GaussianCopula,
    "student": StudentCopula,
    "gumbel": GumbelCopula,
    "clayton": ClaytonCopula,
    "frank": FrankCopula,
}


def edges_in(fitted: Any) -> list[tuple[int, int, list[int], Family | None]]:
    """The edges of a `Vinecop`, as `Vine` takes them."""
    if not (hasattr(fitted, "get_pair_copula") and hasattr(fitted, "matrix")):
        raise CovaryError(f"fitted must be a Vinecop of pyvinecopulib; found {brief(fitted)}.")
    size, matrix = fitted.dim, fitted.matrix.astype(int) - 1
    edges = []
    for tree in range(min(fitted.trunc_lvl, size - 1)):
        for edge in range(size - 1 - tree):
            ends = int(matrix[size - 1 - edge, edge]), int(matrix[tree, edge])
            pair = _pair(fitted.get_pair_copula(tree, edge))
            edges.append((*ends, matrix[:tree, edge].tolist(), pair))
    return edges


def _pair(foreign: Any) -> Family | None:
    name, parameters = foreign.family.name, foreign.parameters.ravel()
    if name == "indep" or (name == "frank" and parameters[0] == 0):
        return None
    if name not in FAMILIES:
        raise CovaryError(
            f"The vine has a pair of the family {name!r}. Fit it again with a family_set among "
            f"indep, {', '.join(FAMILIES)}."
        )
    rotation = {"rotation": foreign.rotation} if foreign.rotation else {}
    return FAMILIES[name](*parameters, **rotation)
