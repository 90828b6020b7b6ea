"""The smoothed bootstrap."""

import math
from collections.abc import Iterator, Sequence
from itertools import product as every
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp

from covary.correlation.measures import require_measure
from covary.data.bounds import Bounds, bounds_for
from covary.data.rows import complete_rows
from covary.data.series import require_moderate
from covary.engine.arrays import brief, is_traced
from covary.engine.hooks import Wide
from covary.engine.interop.names import check_names, names_for
from covary.engine.limits import require_at_most
from covary.engine.parameters.constraints import ROWS, SHAPE
from covary.engine.parameters.fields import parameter
from covary.engine.parameters.identity import show
from covary.errors import CovaryError, DataError
from covary.numerics import Array, normal, take
from covary.numerics.dense import lower_inverse
from covary.numerics.factors import factor, is_regular, product
from covary.vectors.base import Vector, estimated_correlation
from covary.vectors.kernels import KERNELS

_MOST_IMAGES = 1296


@final
class KernelDensity(Vector):
    """An observation picked at random, plus noise that is shaped like the data (Silverman 1986).

    X = m + c(x − m + hLε), where m and LLᵀ are the data's mean and covariance, and ε has
    independent entries from the kernel. Pathwise gradients are right for the bandwidth.

    Args:
        data: Of shape ``(n,)`` or ``(n, k)``, or a table.
        bandwidth: h, in standard deviations. By default (4/((k + 2)n))^(1/(k + 4)), which suits
            data that are about normal, and blurs several modes.
        kernel: "gaussian", "epanechnikov", "triangular" or "uniform".
        correct: Whether c is 1/√(1 + h²), which keeps the mean and the covariance. Otherwise it is
            1.
        bounds: ``(low, high)``, with None for no bound; or a list or dict of those. A value that
            passes one is reflected, whatever that does to the mean and the covariance.
        names: The columns' names. By default, a table's.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    kernel: str = eqx.field(static=True)
    correct: bool = eqx.field(static=True)
    bounds: tuple[Bounds, ...] = eqx.field(static=True)
    data: Array = parameter(ROWS)
    bandwidth: Array = parameter(SHAPE)

    _one_is_plain = True

    def __init__(
        self,
        data: Any,
        *,
        bandwidth: Any = "auto",
        kernel: str = "gaussian",
        correct: bool = True,
        bounds: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        values, own = complete_rows(data, fewest=1)
        self.names = names_for(own, own if names is None else names, None)
        size, count = values.shape
        if bandwidth is None or (isinstance(bandwidth, str) and bandwidth == "auto"):
            bandwidth = (4 / ((count + 2) * size)) ** (1 / (count + 4))
        self.data, self.bandwidth, self.kernel, self.correct = values, bandwidth, kernel, correct
        self.bounds = tuple(
            (None if low == -np.inf else low, None if high == np.inf else high)
            for low, high in bounds_for(bounds, self.names)
        )
        for name, column, (low, high) in zip(self.names, values.T, self.bounds, strict=True):
            require_moderate(column, f"column {name!r}")
            below = low is not None and column.min() < low
            if below or (high is not None and column.max() > high):
                raise DataError(
                    f"column {name!r} runs from {column.min():g} to {column.max():g}, beyond its "
                    f"bounds of {(low, high)}."
                )

    def correlation(self, *, measure: str = "pearson") -> Array:
        """The correlation matrix: the data's, or with bounds or for ranks an estimate."""
        self._check()
        plain = require_measure(measure) == "pearson" and not any(map(any, self._bounded))
        if plain and not is_traced(self):
            return np.atleast_2d(np.corrcoef(self.data.T))
        return estimated_correlation(self, measure)

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        check_names(self.names, self.data.shape[1])
        if not isinstance(self.kernel, str) or self.kernel not in KERNELS:
            raise CovaryError(f"kernel must be {', '.join(KERNELS)}; found {brief(self.kernel)}.")
        yield isinstance(self.correct, bool), "correct must be true or false"
        bounds_for(list(self.bounds), self.names)

    @property
    def _bounded(self) -> list[tuple[bool, bool]]:
        return [(low is not None, high is not None) for low, high in self.bounds]

    def _sampler(self) -> "_Smoothed":
        mean = self.data.mean(axis=0, keepdims=True)
        sd = jnp.std(self.data, axis=0, keepdims=True)
        scaled = (self.data - mean) / sd
        lower = sd.T * factor(product(scaled.T, scaled) / len(scaled))
        shrink = 1 / jnp.sqrt(1 + self.bandwidth**2) if self.correct else 1
        centres = mean + shrink * (self.data - mean)
        return _Smoothed(centres, shrink * self.bandwidth * lower, self.kernel, self.bounds)

    def _admit(self, call: str) -> None:
        if call == "log_prob":
            images = math.prod((1, 2, 6)[sum(ends)] for ends in self._bounded)
            what = "The number of reflections that log_prob sums over"
            require_at_most(images, _MOST_IMAGES, what)
            if not is_traced(self) and not is_regular(np.atleast_2d(np.corrcoef(self.data.T))):
                raise CovaryError("log_prob is undefined: some columns determine another.")
            if not is_traced(self):
                self._require_narrow()

    def _require_narrow(self) -> None:
        """`_images` leaves out under 1e-4 of a kernel whose deviation is half the range."""
        shrink = 1 / np.hypot(1, self.bandwidth) if self.correct else 1
        deviations = shrink * self.bandwidth * np.std(self.data, axis=0)
        for name, (low, high), own in zip(self.names, self.bounds, deviations, strict=True):
            if low is not None and high is not None and own > (high - low) / 2:
                raise CovaryError(
                    f"In column {name!r} the kernel's deviation is {own:.3g}, and log_prob takes "
                    "at most half the distance between the bounds. Use a smaller bandwidth."
                )

    def _log_prob(self, x: Array) -> Array:
        if self._value_shape:
            return self._sampler().log_prob(x)
        return jax.vmap(self._sampler().log_prob)(x.reshape(-1, 1)).reshape(x.shape)

    def __repr__(self) -> str:
        data = f"{len(self.data):,} observations of {brief(list(self.names))}"
        return f"KernelDensity({data}, bandwidth={show(self.bandwidth)}, kernel={self.kernel!r})"


@final
class _Smoothed(Wide):
    centres: Array
    lower: Array
    kernel: str = eqx.field(static=True)
    bounds: tuple[Bounds, ...] = eqx.field(static=True)

    _choices = 1

    @property
    def _value_shape(self) -> tuple[int, ...]:
        return (len(self.lower),) if len(self.lower) > 1 else ()

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        rows = (normal.cdf(noise[:, 0]) * len(self.centres)).astype(jnp.int32)
        offsets = KERNELS[self.kernel].from_normal(noise[:, 1:])
        x = take(self.centres, rows) + product(offsets, self.lower.T)
        if any(end is not None for ends in self.bounds for end in ends):
            columns = [_reflected(own, *ends) for own, ends in zip(x.T, self.bounds, strict=True)]
            x = jnp.stack(columns, axis=1)
        return state, x if self._value_shape else x[:, 0]

    def log_prob(self, x: Array) -> Array:
        """Of one vector: a sum over the observations, and over the points that reflect to it."""
        inverse = lower_inverse(self.lower)
        of_columns = (_images(own, *ends) for own, ends in zip(x, self.bounds, strict=True))
        images = jnp.array(list(every(*of_columns)))

        def add(total: Array, centre: Array) -> tuple[Array, None]:
            noise = product(images - centre[None], inverse.T)
            return jnp.logaddexp(total, KERNELS[self.kernel].log_density(noise).sum(axis=1)), None

        total = logsumexp(lax.scan(add, jnp.full(len(images), -jnp.inf), self.centres)[0])
        ends = np.array(self.bounds, float)  # no bound is NaN, which nothing passes
        outside = ((x < ends[:, 0]) | (x > ends[:, 1])).any()
        log_volume = jnp.log(jnp.diagonal(self.lower)).sum()
        return jnp.where(outside, -jnp.inf, total - log_volume - math.log(len(self.centres)))


def _reflected(x: Array, low: float | None, high: float | None) -> Array:
    if low is None:
        return x if high is None else high - jnp.abs(high - x)
    if high is None:
        return low + jnp.abs(x - low)
    return jnp.maximum(high - jnp.abs((x - low) % (2 * (high - low)) - (high - low)), low)


def _images(x: Array, low: float | None, high: float | None) -> list[Array]:
    """The points that `_reflected` takes to x, out to two widths beyond each bound."""
    if low is None or high is None:
        return [x, *(2 * end - x for end in (low, high) if end is not None)]
    return [own + 2 * turns * (high - low) for own in (x, 2 * low - x) for turns in (-1, 0, 1)]
