"""Tests of the noise on a billion values: ``python -m benchmarks.noise [COUNT]``.

Each line is a statistic that is standard normal if the noise is right.
"""

import sys
from collections import Counter

import numpy as np
from scipy import special, stats

import covary as cv

REPLICATIONS, STEPS = 1024, 4096
BINS, LAGS, TAILS = 1 << 16, (1, 2, 3, 64, 256), (3, 4, 5, 5.5)


def main(count):
    normal, sums, pairs = cv.Normal(), Counter(), Counter()
    bins, cells, beyond = np.zeros(BINS), np.zeros(BINS), np.zeros((2, len(TAILS)))

    def correlate(name, a, b):
        sums[name] += np.einsum("ij,ij->", a, b)
        pairs[name] += a.size

    before, seeds = None, -(-count // (REPLICATIONS * STEPS))
    for seed in range(seeds):
        z = normal.sample(STEPS, seed=seed, replications=REPLICATIONS)
        index, squares = (special.ndtr(z) * BINS).astype(np.int32), (z * z - 1) / np.sqrt(2)
        bins += np.bincount(index.ravel(), minlength=BINS)
        cells += np.bincount(
            (index[:, ::2] >> 8 << 8 | index[:, 1::2] >> 8).ravel(), minlength=BINS
        )
        far = z[np.abs(z) > TAILS[0]]
        beyond += [[np.count_nonzero(side * far > level) for level in TAILS] for side in (1, -1)]
        for lag in LAGS:
            correlate(f"Correlation at lag {lag}", z[:, lag:], z[:, :-lag])
        correlate("Correlation of squares at lag 1", squares[:, 1:], squares[:, :-1])
        correlate("Correlation of neighbouring replications", z[1:], z[:-1])
        if before is not None:
            correlate("Correlation of neighbouring seeds", z, before)
        before = z

    total = seeds * REPLICATIONS * STEPS
    found = {
        f"Uniformity in {BINS:,} bins": stats.norm.isf(stats.chisquare(bins).pvalue),
        "Uniformity of pairs of steps": stats.norm.isf(stats.chisquare(cells).pvalue),
        **{name: sums[name] / np.sqrt(pairs[name]) for name in sums},
    }
    for sign, counts in zip("+−", beyond, strict=True):
        for level, seen in zip(TAILS, counts, strict=True):
            expected = total * stats.norm.sf(level)
            found[f"Beyond {sign}{level}: {seen:,.0f} for {expected:,.0f}"] = (
                seen - expected
            ) / np.sqrt(expected)
    print(
        f"{total:,} values", *(f"{name:<44}{value:6.2f}" for name, value in found.items()), sep="\n"
    )
    worst = max(map(abs, found.values()))
    print(
        f"The largest of {len(found)} has a p-value of "
        f"{1 - special.erf(worst / 2**0.5) ** len(found):.2f}."
    )


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if sys.argv[1:] else 10**9)
