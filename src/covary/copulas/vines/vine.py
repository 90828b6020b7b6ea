"""Regular vines."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, final

import equinox as eqx
import numpy as np

from covary.copulas import measures
from covary.copulas.arguments import names_of, rank_target
from covary.copulas.chained import Chain, Chained, Order
from covary.copulas.elliptical import EllipticalCopula
from covary.copulas.family import Family
from covary.copulas.vines.cascade import Cascade
from covary.copulas.vines.foreign import edges_in
from covary.copulas.vines.matching import matched
from covary.copulas.vines.structure import Edge, check_edges, turns
from covary.engine.arrays import brief
from covary.engine.limits import require_at_most
from covary.engine.parameters.fields import replace
from covary.errors import CovaryError, RepairWarning, warn
from covary.marginals.base import Marginal
from covary.numerics import Array

_MOST_EDGES = 5000
_MOST_MATCHED = 40  # columns
_NOTICED = 1e-3


@final
class Vine(Chained):
    """A copula that joins pairs of columns, each given some others, by any bivariate families.

    Pathwise gradients are right for every parameter.

    Args:
        edges: For each, ``(first, second, given, copula)``: two columns, a list of those that they
            are conditioned on, and a parametric copula or None for independence. They are a regular
            vine, or its first trees. A column goes by its number, or by its name.
        names: The columns' names.

    Attributes:
        edges, pairs: The first three items of each edge, and the copulas.
        error: From `from_spearman`, the largest error left in a correlation.
    """

    pairs: tuple[Family | None, ...]
    edges: tuple[Edge, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    error: float | None = eqx.field(static=True, default=None)

    def __init__(self, edges: Any, *, names: Sequence[str] | None = None) -> None:
        try:
            listed = [((a, b, *given), pair) for a, b, given, pair in edges]
            used = list(dict.fromkeys(column for columns, _ in listed for column in columns))
            if names is None and any(isinstance(column, str) for column in used):
                names = used
            size = len(names) if names is not None else max(used) + 1
        except (TypeError, ValueError):
            raise CovaryError(
                f"edges must be a list of (first, second, given, copula); found {brief(edges)}."
            ) from None
        self.names = names_of(size, names)
        numbers: dict[Any, int] = {key: i for i, n in enumerate(self.names) for key in (i, n)}
        found = [[numbers.get(column, column) for column in columns] for columns, _ in listed]
        self.edges = tuple((a, b, tuple(given)) for a, b, *given in found)
        self.pairs, self.error = tuple(pair for _, pair in listed), None

    @classmethod
    def from_spearman(cls, matrix: Any, *, names: Sequence[str] | None = None) -> "Vine":
        """A canonical vine of `EllipticalCopula` pairs with this rank correlation matrix.

        Up to three columns it is exact for any positive semidefinite matrix. Beyond that `error`
        has what is left, and a `RepairWarning` says if that is over 0.001.
        """
        target, own = rank_target(matrix, names, "matrix")
        require_at_most(len(own), _MOST_MATCHED, "The number of columns for Vine.from_spearman")

        def build(rhos: Array) -> Vine:
            pairs = zip(*np.triu_indices(len(own), 1), strict=True)
            edges = [(j, k, range(j), EllipticalCopula(rhos[k, j])) for j, k in pairs]
            return cls(edges, names=own)

        rhos, error = matched(target, build)
        if error > _NOTICED:
            warn(
                f"The vine misses a rank correlation by {error:.3g}. Beyond three columns it "
                "cannot reach every matrix: try them in another order, or Chessboard.",
                RepairWarning,
            )
        return replace(build(rhos), error=error)

    @classmethod
    def from_pyvinecopulib(cls, fitted: Any, *, names: Sequence[str] | None = None) -> "Vine":
        """The same vine as a `Vinecop` whose pairs are of covary's families, or independent."""
        edges = edges_in(fitted)
        return cls(edges, names=names_of(fitted.dim, names))

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        listed = isinstance(self.edges, tuple) and isinstance(self.pairs, tuple)
        if not listed or len(self.pairs) != len(self.edges):
            raise CovaryError("Vine: each edge needs one pair.")
        require_at_most(len(self.edges), _MOST_EDGES, "The number of edges")
        for pair in self.pairs:
            if pair is not None and not (isinstance(pair, Family) and pair.dimension == 2):
                raise CovaryError(
                    f"An edge needs a parametric copula of 2 columns, or None; found {brief(pair)}."
                )
        check_edges(self.edges, self.names)
        yield from ()

    def _admit(self, call: str) -> None:
        for pair in self.pairs:
            if pair is not None:
                pair._admit(call)

    def _order(self, *leading: Order) -> Order:
        if (found := turns(self.edges, self.dimension, leading)) is None:
            example = [self.names[i] for i in self._order()]
            raise CovaryError(
                f"A vine can be given only columns that it can draw first, and any discrete one "
                f"last of those; not {[self.names[i] for group in leading for i in group]}. One "
                f"order that it can draw in is {example}."
            )
        return tuple(column for column, _ in found)

    def _chain(self, order: Order) -> Chain:
        found = turns(self.edges, self.dimension, tuple((column,) for column in order))
        return Cascade.of(self.pairs, self.edges, found or ())

    def _correlation(self, marginals: Sequence[Marginal], measure: str) -> Array:
        profiles = measures.profiles_of(self, marginals, self.names, measure)
        return measures.by_sampling(self, profiles, measure)

    def __repr__(self) -> str:
        families = ("independent" if pair is None else type(pair).__name__ for pair in self.pairs)
        kinds = Counter(family.removesuffix("Copula") for family in families)
        listed = ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())
        return f"Vine({self.dimension} columns; pairs: {listed or 'none'})"
