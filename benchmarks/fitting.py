"""Fitting, against SciPy's optimisers on NumPy objectives.

The baselines start from the same kind of guess as covary: the data's quartiles and the
autocorrelations of their normal scores. They take derivatives by SciPy's default differences.
"""

import numpy as np
from scipy import linalg, optimize, special, stats

import covary as cv
from benchmarks.cases import process
from benchmarks.harness import speed_up


def starting_point(x, order):
    """γ, log δ, ξ, log λ and the coefficients."""
    z = special.ndtri((stats.rankdata(x) - 0.5) / len(x))
    r = np.array([z[h:] @ z[: len(z) - h] for h in range(order + 1)]) / (z @ z)
    low, median, high = np.quantile(x, [0.25, 0.5, 0.75])
    scale = (high - low) / (2 * np.sinh(0.6745 / 1.5))
    return np.array([0, np.log(1.5), median, np.log(scale), *linalg.solve_toeplitz(r[:-1], r[1:])])


def negative_log_likelihood(point, x):
    gamma, log_delta, xi, log_lam, alpha = point
    y = (x - xi) * np.exp(-log_lam)
    z = gamma + np.exp(log_delta) * np.arcsinh(y)
    errors, variance, n = z[1:] - alpha * z[:-1], 1 - alpha**2, len(x)
    base = z[0] ** 2 + errors @ errors / variance + (n - 1) * np.log(variance)
    return (base + np.log1p(y * y).sum() + n * np.log(2 * np.pi)) / 2 - n * (log_delta - log_lam)


def scipy_likelihood_fit(x):
    bounds = [(None, None)] * 4 + [(-0.999, 0.999)]
    start = starting_point(x, 1)
    return optimize.minimize(negative_log_likelihood, start, (x,), "L-BFGS-B", bounds=bounds)


def scipy_artafit(x):
    count = len(x) - 2
    expected = np.arange(1, count + 1) / (count + 1)
    weights = np.sqrt((count + 2) / (expected * (1 - expected))) / count

    def errors(point):
        gamma, log_delta, xi, log_lam, a, b = point
        z = gamma + np.exp(log_delta) * np.arcsinh((x - xi) * np.exp(-log_lam))
        variance = (1 + b) * ((1 - b) ** 2 - a**2) / (1 - b)
        residuals = (z[2:] - a * z[1:-1] - b * z[:-2]) / np.sqrt(max(variance, 1e-12))
        return weights * (special.ndtr(np.sort(residuals)) - expected)

    return optimize.least_squares(errors, starting_point(x, 2), method="lm")


def f1():
    rows = process(1).sample(1000, seed=1, replications=200)

    def ours():
        return cv.fit_many(rows, marginal=cv.JohnsonSU, order=1)

    def baseline():
        return [scipy_likelihood_fit(row) for row in rows]

    gains = ours().log_likelihood + [result.fun for result in baseline()]
    note = f"log-likelihood, covary's less SciPy's: from {gains.min():.1e} to {gains.max():.1e}"
    yield speed_up("F1", "200 likelihood fits, n = 1000", ours, "SciPy L-BFGS-B", baseline, 5, note)


def f2():
    # The number of steps varies widely from one series to the next, so time several.
    rows = process(2).sample(5000, seed=1, replications=10)

    def ours():
        return [cv.fit(row, marginal=cv.JohnsonSU, order=2, method="dwls") for row in rows]

    def baseline():
        return [scipy_artafit(row) for row in rows]

    ratios = [a.objective / (2 * b.cost) for a, b in zip(ours(), baseline(), strict=True)]
    note = "objective, covary's over SciPy's: least {:.2f}, median {:.2f}, most {:.2f}".format(
        *np.quantile(ratios, [0, 0.5, 1])
    )
    yield speed_up(
        "F2", "ARTAFIT, n = 5000, 10 in turn", ours, "SciPy least_squares", baseline, 5, note
    )
