"""A record as a closed loop of cells, and the states of a chain that wanders along it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy

from covary.copulas.cells.binning import binned, chosen_bins
from covary.engine.arrays import is_traced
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
        xp: Any = jnp if is_traced(boxes, following) else np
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


def closed(ranks: Array, starts: Array) -> Array:
    """The place that follows each, for a record in stretches that begin where `starts` is true.

    The end of each stretch needs a successor, or the chain would stop there, and each start needs
    to be one, or the chain would not be stationary. Ends are matched with starts in the order of
    what followed the most similar place in the record.
    """
    following = np.roll(np.arange(len(ranks)), -1)
    ends, inner = np.flatnonzero(starts[following]), np.flatnonzero(~starts[following])
    if len(ends) > 1:
        # Looking among distinct rows alone keeps the search quick where values are tied.
        distinct = inner[np.unique(ranks[inner], axis=0, return_index=True)[1]]
        similar = distinct[scipy.spatial.KDTree(ranks[distinct]).query(ranks[ends])[1]]
        level = ranks @ np.linalg.eigh(np.atleast_2d(np.cov(ranks.T)))[1][:, -1]
        firsts = np.flatnonzero(starts)
        following[ends[np.argsort(level[similar + 1])]] = firsts[np.argsort(level[firsts])]
    return following


def bins_for(ranks: Array, following: Array, window: int) -> int:
    """Those that suit neighbouring steps, or fewer if the chain would then replay the record."""
    bins = chosen_bins(np.hstack([ranks, ranks[following]]))
    while bins > _FEWEST_BINS:
        if forced_share(binned(ranks, bins), following, window) < _MOST_FORCED:
            break
        bins -= 1 + bins // 10
    return bins
