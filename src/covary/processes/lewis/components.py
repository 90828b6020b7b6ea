"""Choosing the components of a `CoupledGamma` by linear programming.

Shapes and covariances both add over components, so both are linear in the components' shapes.
"""

from itertools import combinations, product

import numpy as np
import scipy

from covary.engine.limits import require_at_most
from covary.errors import CovaryError, InfeasibleError
from covary.numerics import Array, programmes

Delays = tuple[tuple[int | None, ...], ...]

_MOST_SERIES = 12
_ALL_SUBSETS = 6  # series, beyond which a component is shared by at most three, or by all
_RHOS = (0, 0.25, 0.5, 0.75, 0.9, 0.99, 0.999)
_TOLERANCE = 1e-9


def components_for(shapes: Array, targets: Array) -> tuple[Delays, Array, Array]:
    """The delays, shapes and autocorrelations of a few that give the targets.

    Among the solutions it takes that whose components are nearest their series' own autocorrelation
    and least delayed, so that later lags fall off about geometrically.
    """
    require_at_most(size := len(shapes), _MOST_SERIES, "The number of series")
    _refuse_pairs(shapes, targets)
    own = np.diagonal(targets[-1]) * (len(targets) - 1)
    patterns = _patterns(size, delayed=len(targets) > 1)
    choices = np.union1d(_RHOS, own) if len(targets) > 1 else np.zeros(1)
    delays, rhos = np.repeat(patterns, len(choices), axis=0), np.tile(choices, len(patterns))
    member, sd = delays >= 0, np.sqrt(shapes)
    entries = [(h, i, j) for h, i, j in np.ndindex(targets.shape) if h or i < j]
    rows = list(member.T / shapes[:, None])
    for h, i, j in entries:
        decay = rhos ** np.abs(h - delays[:, i] + delays[:, j])
        rows.append(member[:, i] * member[:, j] * decay / (sd[i] * sd[j]))
    matrix = scipy.sparse.csr_array(rows)
    wanted = np.append(np.ones(size), [targets[e] for e in entries])
    costs = np.sum(member * (rhos[:, None] - own) ** 2 + 0.01 * (delays > 0), axis=1)
    found = programmes.cheapest(costs, matrix, wanted)
    if not found.success:
        raise _nearest(matrix, wanted, entries)
    kept = np.flatnonzero(found.x > _TOLERANCE * shapes.min())
    listed = tuple(tuple(None if d < 0 else int(d) for d in row) for row in delays[kept])
    return listed, found.x[kept], rhos[kept]


def _patterns(size: int, *, delayed: bool) -> Array:
    """Each way for a component to enter: a delay for each series, or −1 for none."""
    found = [np.zeros(size, int)] * (size > _ALL_SUBSETS)
    for count in range(1, (size if size <= _ALL_SUBSETS else 3) + 1):
        for members in combinations(range(size), count):
            for delays in product(range(1 + delayed), repeat=count):
                if not min(delays):
                    found.append(np.full(size, -1))
                    found[-1][list(members)] = delays
    return np.array(found)


def _refuse_pairs(shapes: Array, targets: Array) -> None:
    most = np.sqrt(np.minimum.outer(shapes, shapes) / np.maximum.outer(shapes, shapes))
    outside = ~((targets >= 0) & (targets <= most + _TOLERANCE))
    outside[1:] |= np.diag(np.diagonal(targets[-1]) >= 1)
    for h, i, j in np.argwhere(outside)[:1]:
        raise InfeasibleError(
            f"correlations[{h}][{i}][{j}] is {targets[h, i, j]:g}, and with shapes of "
            f"{shapes[i]:g} and {shapes[j]:g} shared components reach from 0 to "
            f"{'below ' * bool(i == j)}{most[i, j]:.4g}. For others, use VARTA."
        )


def _nearest(matrix: Array, wanted: Array, entries: list[tuple[int, int, int]]) -> CovaryError:
    """The error, with the components that miss the targets by least in all."""
    size = len(wanted) - len(entries)
    found = programmes.nearest(matrix, wanted, size)
    reached, wanted = (matrix @ found.x)[size:], wanted[size:]
    worst = int(np.argmax(np.abs(reached - wanted)))
    h, i, j = entries[worst]
    return InfeasibleError(
        "Shared components cannot give all the targets together. The nearest miss by "
        f"{found.fun:.3g} in all, and give {reached[worst]:.4g} for correlations[{h}][{i}][{j}], "
        f"which is {wanted[worst]:g}. Change that, or use VARTA with the same marginals."
    )
