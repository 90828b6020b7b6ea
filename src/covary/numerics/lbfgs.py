"""Minimising many smooth objectives side by side, by optax's L-BFGS.

The loop runs on the host, so a new family compiles only its objective, not another optimiser. Each
round first rescales by the Hessian, which makes the steps nearly Newton's and gives a test of
convergence in units of the objective.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from covary.numerics.backend import Array

#: (points, which rows to evaluate) → values, gradients and by-products, with a row for each.
Objective = Callable[[Array, Array], tuple[Array, Array, Array]]

FLAT = 1e-6  # curvature below this is lost in the differences that estimate it
_ROUNDS = 25
_STEPS_PER_ROUND = 12
_LONGEST_STEP = 1.5
_HALVINGS = 20
_DIFFERENCE = 1e-6
_WIDTH = 16  # points are padded to a multiple, so that one compiled update serves every family


class Minimum(NamedTuple):
    point: Array
    value: Array
    extra: Array  # the objective's by-products there
    hessian: Array  # the identity where a coordinate does not move
    jacobian: Array  # of `extra`
    gain: Array  # how much lower a Newton step predicts the objective could go


def minimise(objective: Objective, start: Array, moves: Array, tolerance: Array) -> Minimum:
    """Minimise each row, in the coordinates that `moves` marks, until `gain` < `tolerance`."""
    rows, width = start.shape
    point, active = start.copy(), np.ones(rows, bool)
    value, gradient, extra = objective(point, active)
    hessian = np.tile(np.eye(width), (rows, 1, 1))
    jacobian = np.zeros((*extra.shape, width))
    active &= np.isfinite(value) & np.isfinite(gradient).all(axis=1)
    gain = np.full(rows, np.inf)

    for round_ in range(_ROUNDS + 1):
        for i in np.flatnonzero(moves[active].any(axis=0)):
            chosen = active & moves[:, i]
            _, nearby, moved = objective(point + _DIFFERENCE * np.eye(width)[i], chosen)
            hessian[chosen, i] = ((nearby - gradient) * moves)[chosen] / _DIFFERENCE
            jacobian[chosen, :, i] = (moved - extra)[chosen] / _DIFFERENCE
        active &= np.isfinite(hessian).all(axis=(1, 2))
        hessian = np.nan_to_num(hessian / 2 + hessian.swapaxes(1, 2) / 2, posinf=0, neginf=0)
        curvatures, axes = np.linalg.eigh(hessian)
        basis = moves[:, :, None] * axes / np.sqrt(np.maximum(np.abs(curvatures), FLAT))[:, None]
        gain[active] = 0.5 * np.sum(_in_basis(basis, gradient)[active] ** 2, axis=1)
        active &= gain > tolerance
        if round_ == _ROUNDS or not active.any():
            break
        before = value.copy()
        _descend(objective, (point, value, gradient, extra), basis, active.copy(), tolerance)
        active &= value < before
    return Minimum(point, value, extra, hessian, jacobian, gain)


def _in_basis(basis: Array, gradient: Array) -> Array:
    return np.einsum("rij,ri->rj", basis, np.nan_to_num(gradient, posinf=0, neginf=0))


def _descend(
    objective: Objective, current: tuple[Array, ...], basis: Array, active: Array, tolerance: Array
) -> None:
    """One round of L-BFGS in the coordinates of `basis`. It updates `current` in place."""
    point, _, gradient, _ = current
    rows, width = point.shape
    offset = np.zeros((rows, -(-width // _WIDTH) * _WIDTH))
    state, update = _lbfgs(offset.shape)
    for _ in range(_STEPS_PER_ROUND):
        slope = np.zeros_like(offset)
        slope[:, :width] = _in_basis(basis, gradient)
        active &= 0.5 * np.sum(slope**2, axis=1) > 0.1 * tolerance
        if not active.any():
            return
        uphill, state = update(slope, state, offset)
        direction = np.where(active[:, None], -np.asarray(uphill), 0)
        descent = np.sum(direction * slope, axis=1)
        active &= descent < 0  # otherwise the memory holds negative curvature: start a new round
        step = np.einsum("rij,rj->ri", basis, direction[:, :width])
        length = _backtrack(objective, current, step, descent, active)
        active &= length > 0
        offset = offset + np.where(active[:, None], length[:, None] * direction, 0)


def _backtrack(
    objective: Objective, current: tuple[Array, ...], step: Array, descent: Array, active: Array
) -> Array:
    """Take as much of each step as meets Armijo's condition, and return how much: 0 for none."""
    point, value = current[:2]
    length = _LONGEST_STEP / np.maximum(np.abs(step).max(axis=1), _LONGEST_STEP)
    searching = active.copy()
    for _ in range(_HALVINGS):
        if not searching.any():
            break
        trial = point + length[:, None] * step
        found = (trial, *objective(trial, searching))
        good = searching & (found[1] < value + 1e-4 * length * descent)
        good &= np.isfinite(found[1]) & np.isfinite(found[2]).all(axis=1)
        for old, new in zip(current, found, strict=True):
            old[good] = new[good]
        searching &= ~good
        length[searching] /= 3
    return np.where(searching, 0, length)


@cache
def _lbfgs(shape: tuple[int, int]) -> tuple[Any, Callable[..., Any]]:
    """An empty memory, and the compiled update, for a batch of this shape."""
    import optax

    # The rescaling has already made the identity the right first guess at the Hessian.
    transform = optax.scale_by_lbfgs(memory_size=_STEPS_PER_ROUND, scale_init_precond=False)
    return jax.jit(jax.vmap(transform.init))(np.zeros(shape)), jax.jit(jax.vmap(transform.update))
