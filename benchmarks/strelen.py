"""The examples of Strelen and Nassaj (2007): ``python -m benchmarks.strelen [CALLS.csv]``.

Their statistic is the largest difference between data and draws, in relative means, coefficients
of variation and correlations. Example 2's data are not public. In their place goes a call centre's
log, with the columns date, vru_entry, outcome and ser_time.
"""

import sys

import numpy as np
import pandas as pd

import covary as cv

REPEATS = 6


def tree(rng, n, size):
    """Example 4."""
    z = rng.random((size, n))
    for d in range(1, size):
        z[d] += z[(d - 1) // 2] * (1 - z[(d - 1) // 2])
    return z.T


def logistic_map(rng, n):
    """Example 3."""
    a = [rng.random()]
    for y in rng.random(n + 99):
        a.append(0.5 * (1 - 4 * (a[-1] - 0.5) ** 2) + 0.5 * y)
    return with_next(np.array(a[100:])[:, None])


def with_next(x):
    return np.hstack([x, np.roll(x, -1, axis=0)])


def calls(path, n):
    log = pd.read_csv(path).query("outcome == 'AGENT'")
    log = log.assign(time=pd.to_timedelta(log["vru_entry"]).dt.total_seconds())
    log = log[log["time"] >= 7 * 3600]  # one night's gap would outweigh all the rest
    log = log.sort_values(["date", "time"]).assign(gap=lambda d: d.groupby("date")["time"].diff())
    return with_next(log[["gap", "ser_time"]].dropna().to_numpy()[:n])


def difference(data, draws):
    def statistics(x):
        return np.hstack([x.mean(0) / data.mean(0), x.std(0) / x.mean(0), np.corrcoef(x.T).ravel()])

    return np.abs(statistics(data) - statistics(draws)).max()


def row(label, data, bins, count, paper, marginal="linear"):
    if marginal == "weibull":
        marginals = [cv.fit_marginal(x, marginal=marginal, method="mle").model for x in data.T]
    else:
        marginals = [cv.Empirical(x, marginal) for x in data.T]
    copulas = cv.EmpiricalCopula(data, bins), cv.EmpiricalCopula(data)
    rng = np.random.default_rng(1)
    samples = [cv.Joint(c, marginals).sample(count, seed=1, replications=REPEATS) for c in copulas]
    samples.append(data[rng.integers(len(data), size=(REPEATS, count))])
    found = [np.mean([difference(data, draws) for draws in own]) for own in samples]
    print(
        f"{label:<24}{bins:>6}{count:>8}{paper:>8}{found[0]:>9.4f}{found[2]:>12.4f}"
        f"{copulas[0].repetition:>10.0%}{copulas[1].bins:>11}{found[1]:>9.4f}",
        flush=True,
    )


def main():
    print(
        f"{'Example':<24}     K   Draws   Paper   covary  Resampling  Repeated  Default K   covary"
    )
    rng = np.random.default_rng(0)
    z = rng.weibull(3, 4000)
    first = np.c_[z, z * (1 + rng.random(4000))]
    row("1, interpolated", first, 1000, 16_000, 0.003)
    row("1, Weibull marginals", first, 1000, 16_000, 0.022, "weibull")
    for path in sys.argv[1:2]:
        for bins, paper in ((1000, 0.028), (4000, 0.0035)):
            row("2, on calls", calls(path, 4000), bins, 16_000, paper, "step")
    third = logistic_map(rng, 4000)
    for bins, paper in ((1000, 0.0024), (4000, 0.0002)):
        row("3", third, bins, 64_000, paper)
    row("4, D = 5", tree(rng, 4000, 5), 4000, 64_000, 0.007)
    row("4, D = 40", tree(rng, 1000, 40), 1000, 16_000, 0.028)
    row("4, D = 100", tree(rng, 1000, 100), 100, 16_000, 0.031)


if __name__ == "__main__":
    main()
