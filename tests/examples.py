"""One example of every model class, with an expectation that is known in closed form."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from statsmodels.tsa.arima_process import arma_acf

import covary as cv
from tests.references import in_scipy


class MovingSum(cv.Model):
    """A user's process: `level` + εₜ + `weight`·εₜ₋₁."""

    level: float = cv.parameter()
    weight: float = cv.parameter(cv.POSITIVE)

    _start_rows = 1

    def _start(self, noise):
        return noise[0]

    def _step(self, previous, noise):
        return noise, self.level + noise + self.weight * previous


class Cubed(cv.Marginal):
    """A user's marginal, with only the three required methods: `scale`·(Z + Z³/3)."""

    scale: float = cv.parameter(cv.POSITIVE)

    def _from_normal(self, z):
        return self.scale * (z + z**3 / 3)

    def _to_normal(self, x):
        return 2 * jnp.sinh(jnp.arcsinh(1.5 * x / self.scale) / 3)

    def _log_prob(self, x):
        z = self._to_normal(x)
        return -(z * z + jnp.log(2 * jnp.pi)) / 2 - jnp.log(self.scale * (1 + z * z))


class Example(NamedTuple):
    model: cv.Model
    statistic: Callable  # of samples, giving one number for each replication
    expectation: Callable  # of the statistic, from a model's parameters alone


def squares(x):
    return jnp.mean(x * x, axis=1)


def neighbours(x):
    return jnp.mean(x[:, 1:] * x[:, :-1], axis=1)


def second_moment(marginal):
    return in_scipy(marginal).var() + in_scipy(marginal).mean() ** 2


def lognormal_neighbours(model):
    base = arma_acf(np.append(1, -model.coefficients), [1], 2)[1]
    return np.exp(2 * model.marginal.mu + model.marginal.sigma**2 * (1 + base))


def of_marginal(marginal):
    return Example(marginal, squares, second_moment)


EXAMPLES = [
    of_marginal(cv.Normal(1.0, 2.0)),
    of_marginal(cv.Uniform(1.0, 3.0)),
    of_marginal(cv.Exponential(2.0)),
    of_marginal(cv.Lognormal(0.3, 0.5)),
    of_marginal(cv.Weibull(1.5, 2.0)),
    of_marginal(cv.Gamma(2.5, 4.0)),
    of_marginal(cv.JohnsonSU(-0.54, 1.54, 0.51, 1.14)),
    of_marginal(cv.JohnsonSB(0.5, 0.8, 1.0, 3.0)),
    of_marginal(cv.JohnsonSL(0.4, 2.0, 1.0, 2.0)),
    of_marginal(cv.JohnsonSN(0.4, 2.0, 1.0, 1.5)),
    Example(
        cv.ARTA.from_coefficients(cv.Lognormal(0.1, 0.5), [0.6, -0.3]),
        neighbours,
        lognormal_neighbours,
    ),
    Example(
        cv.Inputs(gaps=cv.Exponential(2.0), service=MovingSum(1.0, 0.5)),
        lambda x: jnp.mean(x["gaps"], axis=1) * neighbours(x["service"]),
        lambda m: m["gaps"].scale * (m["service"].level ** 2 + m["service"].weight),
    ),
    Example(MovingSum(1.0, 0.5), neighbours, lambda m: m.level**2 + m.weight),
    Example(Cubed(0.5), squares, lambda m: m.scale**2 * (1 + 2 + 15 / 9)),
]
