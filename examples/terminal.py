"""Response and think times at a terminal, where a slow response brings a pause (Lewis 1981)."""

import numpy as np

import covary as cv

MARGINALS = {"response": cv.Gamma(2, 1), "think": cv.Exponential(8)}
LAG_0, LAG_1 = [[1, 0.3], [0.3, 1]], [[0.5, 0.2], [0.2, 0.4]]

coupled = cv.CoupledGamma(MARGINALS, [LAG_0, LAG_1])
x = coupled.sample(50, seed=1, replications=20_000)
found = np.corrcoef(np.hstack([x[:, 1], x[:, 0]]).T)[:2]
print(f"Lag 0:\n{found[:, :2].round(2)}\nLag 1:\n{found[:, 2:].round(2)}")

independent = sum(cv.Inputs(**MARGINALS).sample(50, seed=1, replications=20_000).values())
for name, cycles in (("Coupled", x.sum(axis=2)), ("Independent", independent)):
    long = np.quantile(totals := cycles.sum(axis=1), 0.99)
    print(f"{name}: 50 cycles take {totals.mean():.0f} s, and 1% over {long:.0f} s.")
