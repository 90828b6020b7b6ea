"""Minimising the L1 or L∞ norm of a vector function, by successive linear programs."""

from collections.abc import Callable

import numpy as np

from covary.numerics.backend import Array

_MOST_STEPS = 200
_SMALLEST_RADIUS = 1e-7


def minimise_norm(
    linearise: Callable[[Array], tuple[Array, ...]],
    start: Array,
    moving: Array,
    method: str,
    relative_gain: float,
) -> tuple[Array, float, bool]:
    """The point, its norm, and whether the search converged (Madsen 1975).

    Each step minimises the norm of the linearised errors within a trust region. The coordinates in
    `moving` move together, since alternating between them stalls on a norm's ridges.
    """
    order, best_step = (1, _least_sum) if method == "l1" else (np.inf, _least_largest)
    point, radius = start, 0.1
    errors, jacobian = linearise(point)
    size = float(np.linalg.norm(errors, order))
    for _ in range(_MOST_STEPS):
        if not moving.size or size == 0 or radius < _SMALLEST_RADIUS:
            return point, size, True
        unit = np.abs(errors).max()
        best = best_step(errors / unit, jacobian[moving] * (radius / unit))
        if best is None:
            break
        step = np.zeros_like(point)
        step[moving] = radius * best
        promised = size - np.linalg.norm(errors + step @ jacobian, order)
        if promised <= 0.1 * relative_gain * size:
            return point, size, True
        trial = linearise(point + step)
        gained = size - float(np.linalg.norm(trial[0], order))
        if gained > 0:
            point, size, (errors, jacobian) = point + step, size - gained, trial
        if gained > 0.75 * promised:
            radius = min(2 * radius, 1.0)
        elif not gained > 0.25 * promised:
            radius = np.abs(step).max() / 4
    return point, size, False


def _least_sum(errors: Array, jacobian: Array) -> Array | None:
    """The d in [−1, 1] that minimises Σ|e + d·J|, from the dual, which has few constraints."""
    from scipy.optimize import linprog

    if not np.isfinite(jacobian).all():
        return None
    count, width = len(errors), len(jacobian)
    # Maximise y·e − Σ|J y| over |y| ≤ 1, with J y split into its positive and negative parts.
    solution = linprog(
        np.concatenate([-errors, np.ones(2 * width)]),
        A_eq=np.hstack([jacobian, -np.eye(width), np.eye(width)]),
        b_eq=np.zeros(width),
        bounds=[(-1, 1)] * count + [(0, None)] * (2 * width),
    )
    return solution.eqlin.marginals if solution.success else None


def _least_largest(errors: Array, jacobian: Array) -> Array | None:
    """The d in [−1, 1] that minimises max|e + d·J|."""
    from scipy.optimize import linprog

    if not np.isfinite(jacobian).all():
        return None
    column = -np.ones((len(errors), 1))
    solution = linprog(
        np.append(np.zeros(len(jacobian)), 1),
        A_ub=np.block([[jacobian.T, column], [-jacobian.T, column]]),
        b_ub=np.concatenate([-errors, errors]),
        bounds=[(-1, 1)] * len(jacobian) + [(0, None)],
    )
    return solution.x[:-1] if solution.success else None
