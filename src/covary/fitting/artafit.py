"""The ARTAFIT algorithm (Biller and Nelson 2005), and its variants in other norms.

Residuals and their Jacobian come from JAX. The host sorts them, which NumPy does far faster than
XLA, and takes the steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from covary.engine.compiling import kernel
from covary.fitting.estimate import Estimate
from covary.fitting.likelihood import log_likelihood, mean_loss
from covary.fitting.norms import minimise_norm
from covary.fitting.order_statistics import NORMS, residuals, weighted_errors
from covary.fitting.problem import Problem
from covary.numerics import Array

# The objective is a goodness-of-fit statistic, which varies by about its own size from sample to
# sample, and it has a kink wherever two residuals change places. Smaller gains than this follow
# those kinks and not the data.
_RELATIVE_GAIN = 1e-3
_MOST_SWEEPS = 300
_LONGEST_STEP = 1.0


class _Linear(NamedTuple):
    """The errors near a point: `errors` + step · `jacobian`."""

    point: Array
    errors: Array
    jacobian: Array

    @property
    def cost(self) -> float:
        return float(np.einsum("i,i", self.errors, self.errors))


def _residuals(problem: Problem, free: Array) -> Array:
    scores = problem.marginal(free)._to_normal(problem.values)
    return residuals(scores, problem.partials(free), problem.position)


_unsorted = kernel()(_residuals)
_loss = kernel()(mean_loss)


@kernel("method")
def _linearised(problem: Problem, free: Array, ranking: Array, method: str) -> tuple[Array, Array]:
    count = jnp.sum(problem.position >= len(free) - problem.size, dtype=float)

    def errors(free: Array) -> Array:
        return weighted_errors(_residuals(problem, free)[ranking], count, method)

    def along(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(errors, (free,), (direction,))

    return jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(free)))


def fit_order_statistics(problem: Problem, start: Array, method: str) -> Estimate:
    """Fit by one of ARTAFIT's objectives, at the order that `start` has."""
    on_device = jax.device_put(problem)

    def linearise(point: Array, method: str) -> _Linear:
        ranking = np.argsort(np.asarray(_unsorted(on_device, point)))
        parts = _linearised(on_device, point, ranking, method=method)
        return _Linear(point, *map(np.asarray, parts))

    blocks = [b for b in np.split(np.arange(len(start)), [problem.size]) if b.size]
    with np.errstate(all="ignore"):  # a trial point may overflow; the search then rejects it
        # The other objectives are rougher, and start from the paper's estimate.
        found, converged = _alternate(lambda x: linearise(x, "dwls"), start, blocks)
        point, objective = found.point, found.cost
        if method in NORMS:
            point, objective, converged = minimise_norm(
                lambda x: linearise(x, method)[1:], point, method, _RELATIVE_GAIN
            )
        elif method != "dwls":
            found, converged = _alternate(lambda x: linearise(x, method), point, blocks)
            point, objective = found.point, found.cost

    loss, parameters = map(np.asarray, _loss(on_device, point))
    named = len(problem.parameter_names)
    return Estimate(
        marginal=problem.fitted(parameters[:named]),
        coefficients=parameters[named:],
        free=point,
        log_likelihood=log_likelihood(problem, loss),
        count=int(problem.count),
        trouble=None if converged else "the objective was still falling when the search ended",
        objective=objective,
    )


def _alternate(
    linearise: Callable[[Array], _Linear], start: Array, blocks: list[Array]
) -> tuple[_Linear, bool]:
    """Levenberg–Marquardt steps for the marginal and for the base in turn, until neither gains."""
    here = linearise(start)
    if not np.isfinite(here.cost):
        return here, False
    dampings = [1e-6] * len(blocks)
    for _ in range(_MOST_SWEEPS):
        before = here.cost
        for b, block in enumerate(blocks):
            here, dampings[b] = _marquardt_step(linearise, here, block, dampings[b])
        if here.cost >= (1 - _RELATIVE_GAIN) * before:
            return here, True
    return here, False


def _marquardt_step(
    linearise: Callable[[Array], _Linear], here: _Linear, block: Array, damping: float
) -> tuple[_Linear, float]:
    """One step that lowers the cost by moving the coordinates in `block`, if one is worth taking."""
    jacobian = here.jacobian[block[0] : block[-1] + 1]
    gradient, curvature = jacobian @ here.errors, jacobian @ jacobian.T
    unit = np.trace(curvature) / len(block) * np.eye(len(block))
    while 0 < unit[0, 0] < np.inf:
        step = -np.linalg.solve(curvature + damping * unit, gradient)
        if -step @ (2 * gradient + curvature @ step) <= 0.1 * _RELATIVE_GAIN * here.cost:
            break
        if np.abs(step).max() <= _LONGEST_STEP:
            point = here.point.copy()
            point[block] += step
            trial = linearise(point)
            if trial.cost < here.cost:
                return trial, max(damping / 10, 1e-12)
        damping *= 10
    return here, damping
