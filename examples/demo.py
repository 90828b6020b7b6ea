"""Fit three centuries of yearly sunspot numbers, and compare replications with the data."""

import numpy as np

import covary as cv

REPLICATIONS = 4096


def statistics(paths):
    """Statistics of each path, by name."""
    centred = paths - paths.mean(axis=-1, keepdims=True)
    energy = np.sum(centred**2, axis=-1)
    return {
        "Mean": paths.mean(axis=-1),
        "Standard deviation": paths.std(axis=-1, ddof=1),
        "90th percentile": np.quantile(paths, 0.9, axis=-1),
    } | {
        f"Lag-{lag} autocorrelation": np.sum(centred[..., lag:] * centred[..., :-lag], -1) / energy
        for lag in (1, 5, 11)
    }


sunspots = np.loadtxt(cv.example_path("sunspots.csv"), delimiter=",", skiprows=1, usecols=1)

fit = cv.fit(sunspots)
print(fit)

paths = fit.model.sample(len(sunspots), seed=1, replications=REPLICATIONS)
print(f"\n{REPLICATIONS:,} replications of {len(sunspots)} years, beside the data.\n")
print(f"{'':<23}{'Data':>7}{'Median':>9}   95% of replications")
for (name, real), found in zip(
    statistics(sunspots).items(), statistics(paths).values(), strict=True
):
    low, median, high = np.quantile(found, [0.025, 0.5, 0.975])
    print(f"{name:<23}{real:>7.2f}{median:>9.2f}   {low:.2f} to {high:.2f}")
