"""Equal marginals and correlation, and unequal extremes: Figure 1 of Biller and Ghosh (2006)."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import covary as cv

LEVEL = 2.326  # a normal's 99% point

figure = Figure(figsize=(9, 4.6), layout="constrained")
panels = figure.subplots(1, 2, sharex=True, sharey=True)
for axes, family in zip(panels, (cv.GaussianCopula, cv.GumbelCopula), strict=True):
    model = cv.Joint.from_correlation(family, [cv.Normal(), cv.Normal()], 0.7)
    x = model.sample(1_000_000, seed=1)
    both = np.mean(x[x[:, 0] > LEVEL, 1] > LEVEL)
    print(
        f"{family.__name__}: Pearson {np.corrcoef(x.T)[0, 1]:.3f}. "
        f"When one is in its top 1%, so is the other {both:.0%} of the time."
    )
    axes.scatter(*x[:5000].T, s=4, alpha=0.5, linewidths=0)
    axes.axvline(LEVEL, color="grey", linewidth=0.6)
    axes.axhline(LEVEL, color="grey", linewidth=0.6)
    axes.set(title=f"{family.__name__}, correlation 0.7", xlabel="X", ylabel="Y", aspect="equal")

Path("build").mkdir(exist_ok=True)
figure.savefig("build/tail_dependence.png", dpi=110)
print("Wrote build/tail_dependence.png.")
