"""The other marginals and vectors, each beside NumPy or SciPy."""

import jax.numpy as jnp
import numpy as np
from scipy import interpolate, special, stats

import covary as cv
from benchmarks.harness import speed_up

COUNT = 1_000_000
SD = 0.19**0.5


def line(workload, model, name, baseline, n=COUNT, replications=None):
    def ours():
        return model.sample(n, seed=1, replications=replications)

    return speed_up("", workload, ours, name, lambda: baseline(np.random.default_rng(1)), 1)


def bernstein(values):
    return interpolate.BPoly(np.asarray(values, float)[:, None], [0, 1])


def marginals():
    x, p = [1, 2, 2.5, 5], [0, 0.2, 0.9, 1]

    def bezier(rng):  # the curve's parameter is a mixture of betas
        cell = rng.choice(3, COUNT, p=np.diff(p))
        return bernstein(x)(rng.beta(cell + 1, 3 - cell))

    def pair(rng):
        cells = np.divmod(rng.choice(9, COUNT, p=surface.weights / surface.weights.sum()), 3)
        return np.stack([bernstein(x)(rng.beta(cell + 1, 3 - cell)) for cell in cells], axis=1)

    def g_and_h(rng):
        z = rng.standard_normal(COUNT)
        return 1 + 2 / 0.4 * np.expm1(0.4 * z) * np.exp(0.05 * z * z)

    surface = cv.BivariateBezier.from_correlation([cv.Bezier(x, p)] * 2, 0.2)
    mean, var, skewness, excess = stats.betaprime(3, 9).stats("mvsk")
    pearson = cv.pearson_from_moments(mean, var**0.5, skewness, excess + 3)
    yield line("Bezier", cv.Bezier(x, p), "NumPy, a beta mixture", bezier)
    yield line("BivariateBezier", surface, "NumPy, a beta mixture", pair)
    yield line("GAndH", cv.GAndH(1, 2, 0.4, 0.1), "NumPy", g_and_h)
    yield line(
        "Pearson, type VI",
        pearson,
        "SciPy",
        lambda rng: stats.betaprime(3, 9).rvs(COUNT, random_state=rng),
    )


def vectors():
    data = np.random.default_rng(0).normal(size=(655, 7))
    kde, base = stats.gaussian_kde(data.T), 0.5 * np.eye(3) + 0.5
    yield line(
        "KernelDensity, 7 columns",
        cv.KernelDensity(data),
        "SciPy",
        lambda rng: kde.resample(COUNT, rng),
    )

    def johnson(rng):
        return np.sinh(rng.multivariate_normal(np.zeros(3), base, COUNT, method="cholesky") / 2)

    model = cv.multivariate_johnson([cv.JohnsonSU(0, 2)] * 3, base_correlation=base)
    yield line("multivariate_johnson, 3 columns", model, "NumPy", johnson)

    def extremal(rng):
        signs = np.array([[0, 0, 0], *mixture.signs])[
            rng.choice(len(mixture.weights), COUNT, p=mixture.weights)
        ]
        u = rng.random((COUNT, 3))
        u = np.where(signs == 0, u, 0.5 + signs * (u[:, :1] - 0.5))
        return np.c_[-np.log1p(-u[:, 0]), special.ndtri(u[:, 1]), u[:, 2]]

    mixture = cv.ExtremalMixture([cv.Exponential(), cv.Normal(), cv.Uniform()], base)
    yield line("ExtremalMixture, 3 columns", mixture, "NumPy", extremal)


def from_functions():
    def disc(rng):
        x = rng.uniform(-1, 1, (int(1.28 * COUNT), 2))
        return x[np.einsum("ij,ij->i", x, x) < 1][:COUNT]

    def chain(rng):
        x = rng.standard_normal((2, COUNT))
        x[1] = 0.9 * x[0] + SD * x[1]
        return x.T

    def beta_binomial(rng):
        return np.c_[p := rng.beta(2, 3, COUNT // 10), rng.binomial(16, p)]

    def gibbs(rng):
        x = rng.normal(0, SD, (2 * 1500, 1024))
        for t in range(1, len(x)):
            x[t] += 0.9 * x[t - 1]
        return x[1000:].reshape(-1, 2, 1024)

    def following(other):
        return cv.Normal(0.9 * other, SD)

    model = cv.Rejection(lambda x: jnp.where(x @ x < 1, 0, -jnp.inf), [cv.Uniform(-1, 1)] * 2, 4)
    yield line("Rejection, the disc", model, "NumPy", disc)
    yield line("Sequential, a normal pair", cv.Sequential([cv.Normal(), following]), "NumPy", chain)
    model = cv.Sequential([cv.Beta(2, 3), lambda p: cv.Binomial(16, p)])
    yield line("Sequential, beta and binomial", model, "NumPy", beta_binomial, COUNT // 10)
    yield line(
        "Gibbs, a normal pair, 1024 chains",
        cv.Gibbs([following] * 2, [0, 0]),
        "NumPy",
        gibbs,
        1000,
        1024,
    )


def every():
    for group in (marginals, vectors, from_functions):
        yield from group()
