"""The exact likelihood of several series, and its maximum over marginals and base together."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from covary.engine.arrays import in_float64
from covary.engine.compiling import kernel
from covary.fitting.dependence.autoregression.base import Lattice
from covary.fitting.dependence.autoregression.likelihood import climb, maximum
from covary.fitting.dependence.autoregression.problem import Problem
from covary.fitting.protocols import Estimate
from covary.fitting.request import Request
from covary.marginals.base import Marginal
from covary.marginals.columns import Columns
from covary.numerics import Array, part
from covary.numerics import vector_autoregression as var
from covary.vectors.multivariate import log_densities


def _loss(problems: Sequence[Problem], heads: Array, free: Array) -> tuple[Array, Array]:
    """Minus the log-likelihood per row; and the model's parameters.

    `free` holds each marginal's coordinates, the coefficients, and the noise's Cholesky factor
    below a unit diagonal. Fixing that diagonal removes the scales that standardising would.
    """
    size, order = len(problems), heads.shape[1]
    ends = np.cumsum([*(problem.size for problem in problems), order * size**2])
    *own, coefficients, below = jnp.split(free, ends)
    lower = jnp.eye(size).at[np.tril_indices(size, -1)].set(below)
    coefficients, noise = coefficients.reshape(order, size, size), lower @ lower.T
    marginals = [problem.marginal(x) for problem, x in zip(problems, own, strict=True)]
    values = jnp.stack([problem.values for problem in problems], axis=1)
    signs = jnp.sign(jnp.stack([problem.scale for problem in problems]))  # of reflected columns
    flips = jnp.outer(signs, signs)
    columns = Columns.of(marginals)
    flipped = var.standardised(coefficients * flips[None], noise * flips)
    whiten = partial(var.whiten, base=flipped, heads=heads)
    terms = log_densities(columns.to_normal(values), columns.log_prob(values), whiten)
    loss = -jnp.sum(jnp.where(problems[0].position[:, None] >= 0, terms, 0)) / problems[0].count
    base = var.standardised(coefficients, noise)
    parameters = [problem.parameters(x) for problem, x in zip(problems, own, strict=True)]
    return loss, jnp.hstack([*parameters, base.coefficients.ravel(), base.noise_covariance.ravel()])


_evaluate = kernel()(jax.value_and_grad(_loss, 2, has_aux=True))


def maximise_together(request: Request, members: Sequence[Marginal], base: Lattice) -> Estimate:
    """The maximum, from these marginals and this base."""
    data, (first, covariance) = request.data, base.autoregression()
    families = [m if request.columns[i].known else type(m) for i, m in enumerate(members)]
    problems = [Problem.of(data.series[i], f, request.limits_of(i)) for i, f in enumerate(families)]
    lower = np.linalg.cholesky(covariance)
    sd, steps = np.diagonal(lower), np.arange(base.order)
    below = np.tril_indices(len(sd), -1)
    free = (first * np.outer(1 / sd, sd)).ravel(), (lower / sd[:, None])[below]
    start = np.hstack([*map(Problem.coordinates_of, problems, members), *free])[None]
    heads = np.flatnonzero(data.position == 0)[:, None] + steps  # each run's first p steps
    heads = np.where(steps < data.lengths[:, None], heads, len(problems[0].values))

    def objective(points: Array, _: Array) -> tuple[Array, Array, Array]:
        (loss, parameters), gradient = _evaluate(on_device, heads, points[0])
        return np.array(loss)[None], np.array(gradient)[None], np.array(parameters)[None]

    with in_float64():
        on_device = jax.device_put(problems)
        found = climb(objective, start, np.ones(start.shape, bool), np.array([len(data)]))
    estimate = maximum(problems, part(found, 0), base.order, start.size)
    if request.order == 0 and (errors := estimate.standard_errors):
        del errors["coefficients"]
        errors["base_correlation"] = errors.pop("noise_covariance")
    kept = dataclasses.replace(cast(Lattice, estimate.base), criteria=base.criteria)
    return dataclasses.replace(estimate, base=kept, notes=base.notes * base.raised)
