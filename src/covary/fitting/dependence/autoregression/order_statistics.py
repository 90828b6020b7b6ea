"""The objectives of ARTAFIT (Biller and Nelson 2005).

Under the right model the m residuals Vₜ, for t > p, are independent standard normals, so Φ of the
i-th smallest has mean uᵢ = i / (m + 1) and variance uᵢ(1 − uᵢ) / (m + 2). Each method is a norm of
the errors εᵢ = Φ(V₍ᵢ₎) − uᵢ.
"""

import jax
import jax.numpy as jnp
import numpy as np

from covary.data.series import as_column
from covary.engine.arrays import as_real, brief, is_traced
from covary.engine.interop.frames import time_ordered
from covary.engine.run.calls import evaluate
from covary.errors import CovaryError, DataError
from covary.numerics import Array, autoregression, normal
from covary.processes.arta import ARTA
from covary.types import Data


def residuals(scores: Array, partials: Array, position: Array) -> Array:
    """V for each observation with p before it in its run, and +∞, which sorts last, elsewhere."""
    noise, _ = autoregression.whiten(scores, partials, position)
    return jnp.where(position >= len(partials), noise, jnp.inf)


def weighted_errors(ordered: Array, count: Array, method: str) -> Array:
    """The vector whose norm is the objective, from `count` sorted residuals and then padding."""
    rank = jnp.arange(1, len(ordered) + 1, dtype=float)
    used = rank <= count
    expected = jnp.where(used, rank / (count + 1), 0.5)
    errors = jnp.where(used, normal.cdf(jnp.where(used, ordered, 0)) - expected, 0)
    if method == "dwls":
        return errors * jnp.sqrt((count + 2) / (expected * (1 - expected))) / count
    if method == "wls":
        # The inverse covariance of uniform order statistics is tridiagonal: it sums their spacings.
        return jnp.diff(jnp.pad(errors, 1)) * jnp.sqrt((count + 1) * (count + 2))
    return errors


def artafit_objective(model: ARTA, data: Data) -> Array:
    """The diagonally weighted least-squares objective that ARTAFIT minimises.

    It is (1/m²) Σ εᵢ² / Var εᵢ, equation 4 of Biller and Nelson (2005), for m = n − p residuals,
    and is differentiable in the model. It is infinite if an observation lies outside the support.

    Args:
        model: The process that gives the residuals.
        data: One series, in time order and without gaps.

    Returns:
        The objective: a NumPy number, or a JAX one under a trace.

    Examples:
        It is lower for the model that gave the data.

        >>> right, wrong = (cv.ARTA(cv.Exponential(scale), [0.5]) for scale in (1, 2))
        >>> x = right.sample(1000, seed=1)
        >>> bool(cv.artafit_objective(right, x) < cv.artafit_objective(wrong, x))
        True
    """
    if not isinstance(model, ARTA):
        raise CovaryError(f"model must be an ARTA; found {brief(model)}.")
    time_ordered(data, (), "data")
    values = as_real(data, "data") if is_traced(data) else as_column(data, "data")
    if values.ndim != 1 or len(values) <= model.order:
        raise DataError(
            f"data must be one series longer than the model's order, {model.order}; "
            f"found shape {values.shape}."
        )
    return evaluate(model, _objective, values)


@jax.jit
def _objective(model: ARTA, values: Array) -> Array:
    scores = model.marginal._to_normal(values)
    partials = autoregression.partials_from_coefficients(model.coefficients)
    ordered = jnp.sort(residuals(scores, partials, np.arange(len(values))))
    total = jnp.sum(weighted_errors(ordered, float(len(values) - model.order), "dwls") ** 2)
    return jnp.where(jnp.isinf(scores).any(), jnp.inf, total)
