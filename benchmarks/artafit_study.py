"""The study of Biller and Nelson (2005, section 3.1): ``python -m benchmarks.artafit_study``.

Series from three known processes are fitted by maximum likelihood and by ARTAFIT, first with the
family and order known and then with both left to the fit.
"""

import argparse
import warnings

import numpy as np

import covary as cv
from benchmarks.cases import AUTOCORRELATIONS, MARGINAL, process

SIZES = (50, 100, 500, 1000, 5000)
METHODS = ("mle", "dwls")
NAMES = ("gamma", "delta", "lam", "xi")

# Root mean square errors of γ, δ, λ, ξ and α₁ for a plain SciPy fit to 60 series of n = 5000, with
# the family and order known. Each is good to about 10%.
SCIPY_ERRORS = {
    (1, "mle"): (0.058, 0.063, 0.055, 0.044, 0.014),
    (2, "mle"): (0.054, 0.058, 0.055, 0.039, 0.013),
    (3, "mle"): (0.043, 0.056, 0.055, 0.036, 0.014),
    (1, "dwls"): (0.069, 0.084, 0.070, 0.053, 0.044),
    (2, "dwls"): (0.097, 0.151, 0.130, 0.074, 0.050),
    (3, "dwls"): (0.092, 0.115, 0.092, 0.076, 0.047),
}


def parameters(model):
    return np.stack([*(getattr(model.marginal, n) for n in NAMES), model.coefficients[..., 0]], -1)


def row(values, spec):
    return "".join(f"{value:>8{spec}}" for value in values)


def known(truth, count):
    print(f"  Family and order known, {count} series. Errors of γ, δ, λ, ξ and α₁.")
    for n in SIZES:
        rows = truth.sample(n, seed=truth.order, replications=count)
        for method in METHODS:
            fits = cv.fit_many(rows, marginal=cv.JohnsonSU, order=truth.order, method=method)
            errors = parameters(fits.model) - parameters(truth)
            # A short series often lies at a limit of the family, where γ, δ and λ are unbounded.
            typical = row(np.median(np.abs(errors), axis=0), ".3f")
            converged = f"{fits.converged.mean():.0%} converged"
            print(f"    {n:>5} {method:<5}{'median':<18}{typical}   {converged}")
            if n != SIZES[-1]:
                continue
            root_mean_square = np.sqrt(np.mean(errors**2, axis=0))
            ratios = root_mean_square / SCIPY_ERRORS[truth.order, method]
            print(f"{'':15}{'root mean square':<18}{row(root_mean_square, '.3f')}")
            print(f"{'':15}{'over SciPy’s':<18}{row(ratios, '.2f')}")
            if method == "mle":
                found = fits.standard_errors
                spread = np.stack(
                    [*(found[name] for name in NAMES), found["coefficients"][:, 0]], 1
                )
                covered = np.mean(np.abs(errors) <= 1.96 * spread, axis=0)
                print(f"{'':15}{'95% covers':<18}{row(covered, '.1%')}")


def unknown(truth, count):
    print(f"  Both unknown, {count} series. Share choosing SU and the true order; mean errors.")
    print(f"{'':15}{row(('SU', 'order', 'cdf', 'lag 1'), '')}")
    levels = np.linspace(0.005, 0.995, 199)
    quantiles = MARGINAL.ppf(levels)
    for n in SIZES:
        rows = truth.sample(n, seed=truth.order, replications=count)
        for method in METHODS:
            models = [cv.fit(series, method=method).model for series in rows]
            shares = (
                np.mean([isinstance(m.marginal, cv.JohnsonSU) for m in models]),
                np.mean([m.order == truth.order for m in models]),
            )
            errors = (
                np.mean([np.abs(m.marginal.cdf(quantiles) - levels).max() for m in models]),
                np.mean([abs(m.correlation(1) - truth.correlation(1)) for m in models]),
            )
            print(f"    {n:>5} {method:<5}{row(shares, '.0%')}{row(errors, '.3f')}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--known", type=int, default=400, help="series with the model's form known")
    parser.add_argument("--unknown", type=int, default=40, help="series with it unknown")
    counts = parser.parse_args()
    warnings.simplefilter("ignore", cv.FitWarning)  # the tables count them
    for order, autocorrelation in AUTOCORRELATIONS.items():
        print(f"\nAutocorrelation {autocorrelation}")
        if counts.known:
            known(process(order), counts.known)
        if counts.unknown:
            unknown(process(order), counts.unknown)


if __name__ == "__main__":
    main()
