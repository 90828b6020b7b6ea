"""How often choices and verdicts are right: ``python -m benchmarks.calibration [NAME ...]``."""

import argparse
import warnings

import numpy as np
from scipy import stats

import covary as cv

N = 1000
FAMILIES = {
    cv.Normal: stats.norm(10, 2),
    cv.Uniform: stats.uniform(2, 5),
    cv.Exponential: stats.expon(scale=3),
    cv.Lognormal: stats.lognorm(1),
    cv.Gamma: stats.gamma(2.5, scale=4),
    cv.Weibull: stats.weibull_min(1.5, scale=2),
    cv.Beta: stats.beta(2, 3),
    cv.Triangular: stats.triang(0.25, 1, 4),
    cv.StudentT: stats.t(5, 1, 2),
    cv.Bernoulli: stats.bernoulli(0.3),
    cv.Binomial: stats.binom(20, 0.4),
    cv.Poisson: stats.poisson(3),
    cv.NegativeBinomial: stats.nbinom(2.5, 0.3),
    cv.JohnsonSU: stats.johnsonsu(-0.54, 1.54, -0.51, 1.14),
    cv.JohnsonSB: stats.johnsonsb(0.5, 0.8, 1, 3),
}


def innermost(marginal):
    return innermost(marginal.marginal) if hasattr(marginal, "marginal") else marginal


def families(count=50):
    """How often the automatic marginal is the true family, or within 2 of its BIC."""
    print(f"{'Family':<18}{'Same':>6}{'Or within 2':>13}{'Empirical':>11}   of {count}, n = {N}")
    for family, truth in FAMILIES.items():
        tally = np.zeros(3)
        for x in truth.rvs((count, N), random_state=1):
            fit = cv.fit(x)
            found = type(innermost(fit.model.marginal))
            empirical = found is cv.EmpiricalSpline or found is cv.Discrete
            near = found is family or (
                not empirical and fit.bic <= cv.fit(x, marginal=family).bic + 2
            )
            tally += [found is family, near, empirical]
        print("{:<18}{:>6.0%}{:>13.0%}{:>11.0%}".format(family.__name__, *tally / count))


def verdicts(count=200):
    """How often `check` rejects at the 5% level."""
    marginal = cv.JohnsonSU(-0.54, 1.54, -0.51, 1.14)
    truth, rejected = cv.ARTA(marginal, [0.35]), []
    wrong = [cv.ARTA(marginal, [0.35 + error]) for error in (0.15, -0.15)]
    for seed, x in enumerate(truth.sample(N, seed=1, replications=count)):
        models = cv.fit(x).model, truth, *wrong
        rejected.append([not cv.check(model, x, seed=seed).passed for model in models])
    labels = "its own fit", "the true model", "lag 1 too high by 0.15", "lag 1 too low by 0.15"
    for label, share in zip(labels, np.mean(rejected, axis=0), strict=True):
        print(f"Of {count} series, each against {label}: {share:.1%} rejected")


if __name__ == "__main__":
    studies = {"families": families, "verdicts": verdicts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(studies)}")
    warnings.simplefilter("ignore", cv.FitWarning)
    for name in parser.parse_args().names or studies:
        studies[name]()
