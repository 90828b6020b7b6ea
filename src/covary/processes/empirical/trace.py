"""A record as a closed loop of cells, and the states of a chain that wanders along it."""

from typing import NamedTuple

import numpy as np

from covary.copulas.cells.binning import binned, chosen_bins
from covary.engine.arrays import library_for
from covary.numerics import Array

_FEWEST_BINS = 3
_MOST_FORCED = 0.05


class States(NamedTuple):
    """The places of a record, sorted by their states, so that equal ones are together."""

    places: Array
    keys: Array  # the bins of each one's last steps, the latest first
    first: Array  # where the run of its state begins
    count: Array

    @classmethod
    def of(cls, boxes: Array, following: Array, window: int) -> "States":
        xp = library_for(boxes, following)
        boxes, before = boxes.astype(np.int32), xp.argsort(following)
        steps = [boxes]
        for _ in range(window - 2):
            steps.append(steps[-1][before])
        keys = xp.hstack(steps)
        keys = keys[places := xp.lexsort(keys.T[::-1])]
        state = xp.cumsum((keys != xp.roll(keys, 1, axis=0)).any(axis=1))
        first, last = (xp.searchsorted(state, state, side=side) for side in ("left", "right"))
        return cls(places, keys, first.astype(np.int32), (last - first).astype(np.int32))


def forced_share(boxes: Array, following: Array, window: int) -> float:
    """The share of steps that leave a state from which the record only ever goes to one cell."""
    states = States.of(boxes, following, window)
    successors = boxes[following.astype(int)[states.places]]
    differs = (successors != successors[states.first]).any(axis=1)
    return float(np.mean(np.bincount(states.first, differs)[states.first] == 0))


def closed(ranks: Array, starts: Array, order: int) -> tuple[Array, Array]:
    """The rows that are kept as places, and the place that follows each.

    The record is in stretches, which begin where `starts` is true. The end of each needs a sequel,
    or the chain would stop there. One stretch is closed into a loop. Of several, the last `order`
    steps of each stand in for the first of one that is like them, so no window is made of unrelated
    steps.
    """
    if np.count_nonzero(starts) == 1:
        return np.arange(len(ranks)), np.roll(np.arange(len(ranks)), -1)
    rows = np.arange(len(ranks))
    kept = rows[rows - np.maximum.accumulate(np.where(starts, rows, 0)) >= order]
    heads = np.flatnonzero(np.diff(kept, prepend=-2) > 1)
    ends, following = np.append(heads[1:], len(kept)) - 1, np.arange(1, len(kept) + 1)
    lasts = kept[ends], kept[heads] - 1
    states = (ranks[last[:, None] - np.arange(order)].reshape(len(last), -1) for last in lasts)
    first, second = map(_in_halves, states)
    following[ends[first]] = heads[second]
    return kept, following


def _in_halves(points: Array) -> Array:
    """An order that halves them by each coordinate in turn. Two sets in it pair off closely."""
    count = len(points)
    # Tied points must not be in the order of the record, which would pair neighbouring stretches.
    order = np.random.default_rng(points.sum()).permutation(count)
    for level in range(count.bit_length()):
        part = (np.arange(count) << level) // count
        order = order[np.lexsort((points[order, level % points.shape[1]], part))]
    return order


def bins_for(ranks: Array, following: Array, window: int) -> int:
    """Those that suit neighbouring steps, or fewer if the chain would then replay the record."""
    bins = chosen_bins(np.hstack([ranks, ranks[following]]))
    while bins > _FEWEST_BINS:
        if forced_share(binned(ranks, bins), following, window) < _MOST_FORCED:
            break
        bins -= 1 + bins // 10
    return bins
