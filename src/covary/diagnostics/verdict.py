"""One test from many statistics, by the rank of the data's worst among the replications' worst.

A fit matches the data's moments and first correlations better than chance would, so those reject
too seldom. Most of the level therefore goes to the shape of the dependence, whose statistics are of
a base fitted anew to each path, and behave alike whether or not the model came from the data.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from covary.diagnostics.measures import SHAPE, Key
from covary.numerics import Array

_SHAPE_SHARE = 0.8
_TAIL = 0.02


class Statistic(NamedTuple):
    """A statistic of the data, beside its values over the replications."""

    group: str
    name: str
    column: str
    data: float
    low: float  # the band holds 95% of the replications
    median: float
    high: float
    p_value: float  # by itself, and not as one of many
    rejects: bool  # whether it rejects the model, as one of many


def judge(values: Mapping[Key, Array], level: float) -> tuple[float, tuple[Statistic, ...]]:
    """The overall p-value and each statistic. Each array has the data's value first."""
    keys, table = list(values), np.array(list(values.values()), float)
    table = np.nan_to_num(table, nan=1e300, posinf=1e300, neginf=-1e300)
    one_sided = np.array([key.one_sided for key in keys])
    upper = _surprise(table)
    surprise = np.where(one_sided[:, None], upper, np.maximum(upper, _surprise(-table)) - np.log(2))

    shape, joint = np.array([key.group == SHAPE for key in keys]), np.ones(len(keys))
    for members, share in ((shape, _SHAPE_SHARE), (~shape, 1 - _SHAPE_SHARE * shape.any())):
        worst = surprise[members].max(axis=0, initial=-np.inf)
        joint[members] = np.mean(worst >= surprise[members, :1], axis=1) / share

    above, below = (np.mean(side * table >= side * table[:, :1], axis=1) for side in (1, -1))
    alone = np.where(one_sided, above, np.minimum(2 * np.minimum(above, below), 1))
    bands = np.quantile(table[:, 1:], [0, 0.025, 0.5, 0.95, 0.975], axis=1, method="nearest")
    bands = np.where(one_sided, bands[[0, 2, 3]], bands[[1, 2, 4]])
    rows = np.vstack([table[:, 0], bands, alone]).T.tolist()
    each = zip(keys, rows, joint, strict=True)
    found = (Statistic._make((*key[:3], *row, bool(p <= level + 1e-12))) for key, row, p in each)
    return float(min(joint.min(), 1)), tuple(found)


def _surprise(table: Array) -> Array:
    """Minus the log probability of so large a value, with an exponential tail beyond the counts.

    It treats the data and the replications alike, so under the model any is as likely to be worst.
    """
    count, ordered = table.shape[1], np.sort(table, axis=1)
    below = [np.searchsorted(*rows) for rows in zip(ordered, table, strict=True)]
    at_least = count - np.array(below)
    tail = max(int(_TAIL * count), 5)
    threshold = ordered[:, [-tail - 1]]
    scale = np.mean(ordered[:, -tail:-1] - threshold, axis=1, keepdims=True)
    # A statistic with few values may have no spread in its tail: its whole range then stands in.
    scale = np.maximum(scale, 0.05 * (ordered[:, [-2]] - ordered[:, [1]]))
    with np.errstate(all="ignore"):
        beyond = np.log(count / tail) + np.minimum((table - threshold) / scale, 1e3)
    return np.where(table > threshold, beyond, np.log(count / at_least))
