"""Warning of a model that breaks an order which holds in every row of the data."""

import dataclasses
from typing import Any

import numpy as np
import scipy

from covary.data.observations import Observations
from covary.data.series import FEWEST_OBSERVATIONS
from covary.errors import FitWarning, warn
from covary.fitting import thresholds
from covary.fitting.results.fit import Fit
from covary.numerics import Array
from covary.outcomes.replicas import Replicas

_MOST_PAIRS, _DRAWS, _NAMED = 20, 200_000, 3


def with_crossings(fit: Fit[Any], data: Observations, season: Array | None = None) -> Fit[Any]:
    """The fit, with any warning among its notes. `season` is the index of each row's."""
    kept = {(i, own.column) for own in getattr(fit.model, "maps", ()) for i in own.reads}
    circular = getattr(fit.model, "_periods", {}).keys()
    pairs = [pair for pair in _in_order(data) if pair not in kept and not circular & {*pair}]
    if not (pairs := pairs[:_MOST_PAIRS]):
        return fit
    draws = _draws(fit, data, sorted({i for pair in pairs for i in pair}), season)
    shares = {}
    for i, j in pairs:
        count = np.count_nonzero(draws[i] > draws[j])
        in_rows = thresholds.ROWS_CROSSED * len(draws[i]) / len(data)
        if count >= max(thresholds.FEWEST_CROSSINGS, in_rows):
            shares[data.names[i], data.names[j]] = count / len(draws[i])
    if not shares:
        return fit
    worst = sorted(shares, key=shares.__getitem__, reverse=True)
    listed = "; ".join(f"{a!r} above {b!r} in {100 * shares[a, b]:.2g}%" for a, b in worst[:_NAMED])
    more = f" It breaks {len(worst) - _NAMED} more such orders." * (len(worst) > _NAMED)
    message = (
        f"The model puts {listed} of rows, which the data never do.{more} To keep an order, pass "
        f"ordered={list(worst[0])} to fit, or on the command line --ordered {','.join(worst[0])}."
    )
    warn(message, FitWarning)
    return dataclasses.replace(fit, notes=(*fit.notes, message))


def _in_order(data: Observations) -> list[tuple[int, int]]:
    """The pairs whose first is never above the second, and not far below: the closest first."""
    x, found = data.values, []
    some = x[:: max(len(x) // 64, 1)]
    for i in range(x.shape[1]):
        with np.errstate(all="ignore"):
            others = np.flatnonzero(~np.any(some[:, [i]] > some, axis=0))
            rough = np.nan_to_num(some[:, others] - some[:, [i]])
            for j in others[rough.mean(axis=0) <= 2 * thresholds.FARTHEST_GAP * rough.std(axis=0)]:
                gaps = (every := x[:, j] - x[:, i])[~np.isnan(every)]
                if i != j and len(gaps) >= FEWEST_OBSERVATIONS and gaps.min() >= 0:
                    found.append((gaps.mean() / gaps.std(), i, int(j)))
    return [(i, j) for distance, i, j in sorted(found) if distance < thresholds.FARTHEST_GAP]


def _draws(
    fit: Fit[Any], data: Observations, columns: list[int], season: Array | None
) -> dict[int, Array]:
    """Rows of the model. Where its marginals are tabulated, NumPy spares it a compile."""
    if fit._base is None or season is None:
        count = max(_DRAWS // max(len(data), data.values.size // 8), 1)
        rows = Replicas(fit.model, data, 0, "order").draw(0, count).reshape(-1, len(data.names))
        return {i: rows[:, i] for i in columns}
    rng, parts, lag_zero = np.random.default_rng(0), [], fit._base.lags(1)[:, 0]
    for s, share in enumerate(np.bincount(season) / len(season)):
        base = lag_zero[s][np.ix_(columns, columns)]
        scores = rng.multivariate_normal(np.zeros(len(base)), base, int(share * _DRAWS) + 1)
        own = zip(columns, scipy.special.ndtr(scores).T, strict=True)
        parts.append([fit.columns[i].histograms[s].quantile(u) for i, u in own])
    return dict(zip(columns, np.hstack(parts), strict=True))
