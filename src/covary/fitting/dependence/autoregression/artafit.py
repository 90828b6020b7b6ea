"""The ARTAFIT algorithm (Biller and Nelson 2005), and its variants in other norms.

Residuals and their Jacobian come from JAX. The host sorts them, which NumPy does far faster than
XLA, and takes the steps.
"""

import dataclasses
from collections import deque
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.engine.compiling import kernel
from covary.engine.run.threads import map_on_cores
from covary.fitting import thresholds
from covary.fitting.dependence.autoregression.likelihood import mean_loss, model_parameters
from covary.fitting.dependence.autoregression.order_statistics import residuals, weighted_errors
from covary.fitting.dependence.autoregression.problem import Problem, estimate_at
from covary.fitting.dependence.autoregression.search import Search
from covary.fitting.protocols import Estimate
from covary.numerics import Array
from covary.numerics.marquardt import Marquardt
from covary.numerics.norms import minimise_norm


def _residuals(problem: Problem, free: Array) -> Array:
    scores = problem.marginal(free)._to_normal(problem.values)
    return residuals(scores, problem.partials(free), problem.position)


_unsorted = kernel(hinted=True)(_residuals)
_errors = kernel("method", hinted=True)(weighted_errors)


@kernel()
def _outcome(problem: Problem, free: Array) -> tuple[Array, Array]:
    return mean_loss(problem, free), model_parameters(problem, free)


@kernel("method", hinted=True)
def _linearised(
    problem: Problem, free: Array, ranking: Array, count: Array, method: str
) -> tuple[Array, Array]:
    def errors(free: Array) -> Array:
        return weighted_errors(_residuals(problem, free)[ranking], count, method)

    value, derivative = jax.linearize(errors, free)
    return value, lax.map(derivative, jnp.eye(len(free)))  # a row at a time stays in cache


class _Objective:
    """One of the objectives, as a function of a problem's coordinates."""

    def __init__(self, problem: Problem, order: int, method: str) -> None:
        self.problem, self.method = jax.device_put(problem), method
        self.count = float(np.count_nonzero(problem.position >= order))
        self.recent: deque[tuple[Array, Array]] = deque(maxlen=2)

    def _residuals(self, point: Array) -> Array:
        # The point to linearise at is nearly always one of the last two that were tried.
        for tried, found in self.recent:
            if np.array_equal(tried, point):
                return found
        self.recent.append((point, np.asarray(_unsorted(self.problem, point))))
        return self.recent[-1][1]

    def cost(self, point: Array) -> float:
        """The sum of squared errors."""
        ordered = np.sort(self._residuals(point))
        return float(np.square(np.asarray(_errors(ordered, self.count, method=self.method))).sum())

    def linearise(self, point: Array) -> tuple[Array, Array]:
        """The errors, and their derivatives with a row for each coordinate."""
        ranking = np.argsort(self._residuals(point))
        errors, jacobian = _linearised(self.problem, point, ranking, self.count, method=self.method)
        return np.asarray(errors), np.asarray(jacobian)


def fit_order_statistics(problem: Problem, start: Array, method: str) -> Estimate:
    """Fit by one of ARTAFIT's objectives, at the order that `start` has.

    The objectives see the residuals' distribution but not their order, so the base can drift to
    where it contradicts the data. It is then held at its start, and the marginal alone is fitted,
    which the paper's Theorem 2 supports.
    """
    marginal, base = np.split(np.arange(len(start)), [problem.size])
    with np.errstate(all="ignore"):  # a trial point may overflow; the search then rejects it
        point, objective, converged = _minimise(problem, start, method, [marginal, base])
        if held := _contradicts(point[base], start[base], problem.count):
            point, objective, converged = _minimise(problem, start, method, [marginal])

    trouble = None if converged else "the objective was still falling when the search ended"
    outcome = list(map(np.asarray, _outcome(problem, point)))
    found = estimate_at([problem], point, len(base), outcome, trouble)
    return dataclasses.replace(found, objective=objective, base_held=held)


def _contradicts(base: Array, estimate: Array, count: Array) -> bool:
    """Whether a base is far from the normal scores' estimate, both in size and beyond chance."""
    # A sample partial autocorrelation κ has variance (1 − κ²) / n, so n·distance² is χ²(p).
    distance = np.linalg.norm((base - estimate) / np.cosh(estimate))
    chance = (np.sqrt(len(base)) + thresholds.CHANCE) / np.sqrt(count)
    rescaling = np.sum(np.log(np.cosh(base) / np.cosh(estimate)))  # of the residuals
    return bool(distance > chance and max(distance, abs(rescaling) / 2) > thresholds.HARMLESS_DRIFT)


def _minimise(
    problem: Problem, start: Array, method: str, blocks: list[Array]
) -> tuple[Array, float, bool]:
    """The point, its objective, and whether the search converged. Only `blocks` move."""
    order, moving = len(start) - problem.size, np.concatenate(blocks)
    if method != "dwls":  # the other objectives are rougher, and start from the paper's estimate
        start = _minimise(problem, start, "dwls", blocks)[0]
    objective = _Objective(problem, order, method)
    if method in ("l1", "linf"):
        return minimise_norm(objective.linearise, start, moving, method, thresholds.ARTAFIT_GAIN)
    search = Marquardt(objective.cost, objective.linearise, start)
    converged = bool(np.isfinite(search.cost))
    if converged and moving.size:
        search.sweep([block for block in blocks if block.size], thresholds.ALTERNATING_GAIN)
        # Alternation alone would creep along the valley in which the base trades against the scale.
        converged = search.sweep([moving], thresholds.ARTAFIT_GAIN)
    return search.point, search.cost, converged


class Artafit(Search):
    """The norm that its `name` says, of the errors in the residuals' order statistics."""

    def search(self, problems: Sequence[Problem], starts: Sequence[Array]) -> list[Estimate]:
        pairs = list(zip(problems, starts, strict=True))
        return map_on_cores(lambda pair: fit_order_statistics(*pair, self.name), pairs)
