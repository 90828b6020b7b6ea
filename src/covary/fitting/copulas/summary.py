"""The parts of a fitted copula's summary."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

from covary.copulas.cells.empirical import EmpiricalCopula
from covary.copulas.family import Family
from covary.copulas.vines.vine import Vine
from covary.fitting.copulas.likelihood import Trial
from covary.text import paragraph, table

_EDGES_SHOWN = 30


def comparison(trials: Sequence[Trial]) -> str:
    """Each family, the best first."""
    rows = [
        (
            t.family + " (not converged)" * (not t.converged),
            str(t.size),
            f"{t.log_likelihood:.2f}",
            f"{t.aic:.2f}",
        )
        for t in trials
    ]
    return table(("Family", "Parameters", "Log-likelihood", "AIC"), rows)


def _own_numbers(pair: Any) -> str:
    found = [f"{name} {getattr(pair, name):.4g}" for name in ("theta", "df") if hasattr(pair, name)]
    return ", ".join(
        found + [f"rotated {getattr(pair, 'rotation', 0)}°"] * bool(getattr(pair, "rotation", 0))
    )


def parameters(copula: Family) -> str:
    """τ and the tails, for the strongest pairs."""
    matrices = copula.correlation(measure="kendall"), *copula.tail_dependence()
    pairs = sorted(combinations(range(copula.dimension), 2), key=lambda p: -abs(matrices[0][p]))
    rows = [
        (f"{copula.names[i]} with {copula.names[j]}", *(f"{m[i, j]:.3f}" for m in matrices))
        for i, j in pairs[:_EDGES_SHOWN]
    ]
    if hasattr(copula, "theta"):
        rows = [("Every pair", *rows[0][1:])] if len(rows) > 1 else rows
    own = _own_numbers(copula)
    return f"With {own}:\n" * bool(own) + table(
        ("", "Kendall's tau", "Lower tail", "Upper tail"), rows
    )


def edges(vine: Vine) -> str:
    """A vine's, by tree."""
    rows = []
    for (first, second, given), pair in list(zip(vine.edges, vine.pairs, strict=True))[
        :_EDGES_SHOWN
    ]:
        conditions = f" given {', '.join(vine.names[i] for i in given)}" * bool(given)
        kind = type(pair).__name__.removesuffix("Copula") if pair else "Independent"
        tau = pair.correlation(measure="kendall")[0, 1] if pair else 0
        label = f"{vine.names[first]} with {vine.names[second]}{conditions}"
        rows.append((label, ", ".join(filter(None, [kind, _own_numbers(pair)])), f"{tau:.3f}"))
    return table((f"{len(rows)} of {len(vine.edges)} edges", "Copula", "Kendall's tau"), rows)


def cells(copula: EmpiricalCopula) -> str:
    """How much an empirical copula repeats its data."""
    return paragraph(
        [
            f"With {copula.bins} bins to a column, {len(copula.weights):,} cells have mass.",
            f"{copula.repetition:.0%} of draws repeat an observation that has a cell to itself,",
            f"moved by up to {1 / copula.bins:.2g} in each column's probability.",
        ]
    )
