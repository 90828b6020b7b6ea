"""Maximum pseudo-likelihood: the copula's, at the data's ranks (Genest, Ghoudi and Rivest 1995)."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy
from jax.flatten_util import ravel_pytree

from covary.copulas.archimedean.base import Archimedean
from covary.copulas.archimedean.frank import FrankCopula
from covary.copulas.base import Copula
from covary.copulas.family import Family
from covary.copulas.gaussian import GaussianCopula
from covary.copulas.student import StudentCopula
from covary.copulas.vines.foreign import FAMILIES
from covary.copulas.vines.vine import Vine
from covary.engine.arrays import compute, in_float64
from covary.engine.parameters.fields import replace
from covary.engine.run.threads import core_count
from covary.errors import CovaryError
from covary.fitting import thresholds
from covary.fitting.candidates import Candidate
from covary.numerics import Array
from covary.studies.unconstrained import unconstrained

_FIRST_DF, _MOST_DF = 8.0, 1000.0
_WEAKEST = 0.02  # τ, at the start of a search


class Trial(NamedTuple):
    """A fitted copula."""

    copula: Copula
    log_likelihood: float
    size: int  # parameters
    converged: bool

    @property
    def aic(self) -> float:
        return 2 * (self.size - self.log_likelihood)

    @property
    def family(self) -> str:
        rotation = getattr(self.copula, "rotation", 0)
        return type(self.copula).__name__ + f", rotated {rotation}°" * bool(rotation)

    def candidate(self, count: int) -> Candidate:
        bic = self.size * math.log(count) - 2 * self.log_likelihood
        trouble = None if self.converged else "the search did not converge"
        return Candidate(self.family, 0, self.log_likelihood, bic, self.aic, trouble)


def starts(family: Any, scores: Array, names: tuple[str, ...]) -> Iterator[Family]:
    """A member near the data, for each rotation that has the sign of their dependence."""
    size = len(names)
    matrix = 0.99 * np.corrcoef(scores.T) + 0.01 * np.eye(size)
    if not issubclass(family, Archimedean):
        yield family(matrix, *[_FIRST_DF] * (family is StudentCopula), names=names)
        return
    tau = np.mean(2 / np.pi * np.arcsin(matrix[np.triu_indices(size, 1)]))
    negative = size == 2 and tau < 0
    rotations = (90, 270) if negative else (0, 180)
    tau = min(tau, -_WEAKEST) if negative else max(tau, _WEAKEST)
    for rotation in (0,) if family is FrankCopula and size == 2 else rotations:
        yield family.from_kendall(tau, size, rotation=rotation, names=names)


def maximised(start: Family, scores: Array) -> Trial:
    """The likeliest member with the rotation of `start`."""
    upright, signs = start._upright()  # rotating the data instead, all rotations share one compile
    params, build = unconstrained(upright)
    with in_float64():
        flat, rebuild = ravel_pytree(params)
    limits = [(None, None)] * len(flat)
    if isinstance(start, StudentCopula):  # for normal data the likelihood rises without end
        limits[-1] = None, np.log(_MOST_DF)

    def objective(x: Array) -> tuple[float, Array]:
        value, slopes = compute(_value_and_slopes, compute(rebuild, x), upright, scores * signs)
        return value, np.hstack([leaf.ravel() for leaf in jax.tree.leaves(slopes)])

    options = {"ftol": 1e-14, "gtol": 1e-8, "maxiter": 2000}
    search = {"jac": True, "method": "L-BFGS-B", "bounds": limits, "options": options}
    found = scipy.optimize.minimize(objective, np.array(flat), **search)
    copula = build(compute(rebuild, found.x))
    pairs = start.dimension * (start.dimension - 1) // 2
    size = {GaussianCopula: pairs, StudentCopula: pairs + 1}.get(type(start), 1)
    if isinstance(start, Archimedean):
        copula = replace(copula, rotation=start.rotation)
    at_rest = found.success or abs(found.jac).max() < thresholds.FLAT_SLOPE
    converged = bool(np.isfinite(found.fun) and at_rest)
    return Trial(copula, -float(found.fun) * len(scores), size, converged)


@jax.jit
@jax.value_and_grad
def _value_and_slopes(params: Any, anchor: Family, scores: Array) -> Array:
    return -jax.vmap(anchor._from_free(params)._log_density)(scores).mean()


def fitted_vine(u: Array, names: tuple[str, ...]) -> Trial:
    """pyvinecopulib chooses its structure (Dißmann and others 2013), and each pair by AIC."""
    try:
        import pyvinecopulib as pv
    except ImportError:
        raise CovaryError("Fitting a vine needs pyvinecopulib: pip install pyvinecopulib") from None
    controls = pv.FitControlsVinecop(
        family_set=[getattr(pv.BicopFamily, name) for name in ("indep", *FAMILIES)],
        selection_criterion="aic",
        num_threads=core_count(),
    )
    found = pv.Vinecop.from_data(np.asfortranarray(u), controls=controls)
    vine = Vine.from_pyvinecopulib(found, names=names)
    return Trial(vine, found.loglik(), round(found.npars), True)
