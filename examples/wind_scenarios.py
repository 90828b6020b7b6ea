"""A week of scenarios for the wind at several sites, continuing from today.

Give a table with a column of daily speeds for each site, in m/s, to use your own data. Without one,
the record is made up: four sites in a line, which the weather crosses from west to east.
"""

import sys

import numpy as np

import covary as cv


def made_up_record():
    sites = {"west": 9.5, "hill": 9.0, "plain": 7.0, "east": 8.0}  # Weibull scales
    km = np.array([0, 120, 260, 400])
    apart = km[:, None] - km
    today, yesterday = np.exp(-abs(apart) / 500), 0.65 * np.exp(-abs(apart - 100) / 500)
    model = cv.VARTA(
        {name: cv.Weibull(2.2, own) for name, own in sites.items()}, [today, yesterday]
    )
    return model.sample_frame(1500, seed=0).drop(columns="step")


def power(speeds):
    """The share of the sites' capacity. A turbine starts at 3 m/s, peaks at 12 and stops at 25."""
    return (np.clip((speeds**3 - 3**3) / (12**3 - 3**3), 0, 1) * (speeds < 25)).mean(axis=-1)


record = cv.read_table(sys.argv[1]) if len(sys.argv) > 1 else made_up_record()
model = cv.fit(record).model
record = record[list(model.names)]
scenarios = power(model.sample(7, seed=1, replications=10_000, history=record.tail(30)))

print(f"Today the sites give {power(record.to_numpy()[-1]):.0%} of their capacity.\n")
print("Day  Median  80% of scenarios  Chance of under 10%")
for day, shares in enumerate(scenarios.T, 1):
    low, median, high = np.quantile(shares, [0.1, 0.5, 0.9])
    print(f"{day:3}  {median:6.0%}  {low:9.0%} to {high:3.0%}  {np.mean(shares < 0.1):19.0%}")

alone = np.stack([m.sample(10_000, seed=1, source=i) for i, m in enumerate(model.marginals)], -1)
print(
    f"\nThe record has under 10% on {np.mean(power(record.to_numpy()) < 0.1):.0%} of days. "
    f"Independent sites would have it on {np.mean(power(alone) < 0.1):.0%}."
)
