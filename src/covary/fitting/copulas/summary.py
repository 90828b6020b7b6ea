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
    rows = []
    for trial in trials:
        name = trial.family + " (not converged)" * (not trial.converged)
        rows.append((name, str(trial.size), f"{trial.log_likelihood:.2f}", f"{trial.aic:.2f}"))
    return table(("Family", "Parameters", "Log-likelihood", "AIC"), rows)


def _own_numbers(pair: Any) -> str:
    found = [f"{name} {getattr(pair, name):.4g}" for name in ("theta", "df") if hasattr(pair, name)]
    rotation = getattr(pair, "rotation", 0)
    return ", ".join(found + [f"rotated {rotation}°"] * bool(rotation))


def parameters(copula: Family) -> str:
    """τ and the tails, for the strongest pairs."""
    matrices = copula.correlation(measure="kendall"), *copula.tail_dependence()
    pairs = sorted(combinations(range(copula.dimension), 2), key=lambda p: -abs(matrices[0][p]))
    labels = {(i, j): f"{copula.names[i]} with {copula.names[j]}" for i, j in pairs[:_EDGES_SHOWN]}
    rows = [(label, *(f"{m[pair]:.3f}" for m in matrices)) for pair, label in labels.items()]
    if hasattr(copula, "theta"):
        rows = [("Every pair", *rows[0][1:])] if len(rows) > 1 else rows
    own, header = _own_numbers(copula), ("", "Kendall's tau", "Lower tail", "Upper tail")
    return f"With {own}:\n" * bool(own) + table(header, rows)


def edges(vine: Vine) -> str:
    """A vine's, by tree."""
    rows = []
    shown = vine.edges[:_EDGES_SHOWN]
    for (first, second, given), pair in zip(shown, vine.pairs, strict=False):
        conditions = f" given {', '.join(vine.names[i] for i in given)}" * bool(given)
        kind = type(pair).__name__.removesuffix("Copula") if pair else "Independent"
        tau = pair.correlation(measure="kendall")[0, 1] if pair else 0
        label = f"{vine.names[first]} with {vine.names[second]}{conditions}"
        rows.append((label, ", ".join(filter(None, [kind, _own_numbers(pair)])), f"{tau:.3f}"))
    return table((f"{len(rows)} of {len(vine.edges)} edges", "Copula", "Kendall's tau"), rows)


def cells(copula: EmpiricalCopula) -> str:
    """How much an empirical copula repeats its data."""
    mass = f"With {copula.bins} bins to a column, {len(copula.weights):,} cells have mass."
    repeats = f"{copula.repetition:.0%} of draws repeat an observation that has a cell to itself,"
    moves = f"moved by up to {1 / copula.bins:.2g} in each column's probability."
    return paragraph([mass, repeats, moves])
