"""Noise that is spread evenly across replications, or across independent draws."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.engine.arrays import brief
from covary.engine.noise import shuffles
from covary.engine.noise.lanes import Lanes, Noise, fold_bits, progression, steps_from
from covary.engine.noise.sobol import SOBOL_DIMENSIONS, direction_numbers
from covary.engine.noise.threefry import Words, threefry
from covary.errors import CovaryError
from covary.numerics import Array, own_pass

_MOST_POINTS = (1 << 32) - 1


class _Spread(Noise):
    """The points of a design are the replications, or with `over_draws` the steps of one."""

    #: Keeps the design's keys apart from every column's, and from other designs'.
    _tag: ClassVar[int]

    size: Array  # the number of points
    table: Array | None
    over_draws: bool = eqx.field(static=True)
    groups: int = eqx.field(static=True)  # independent randomisations, which take points in turn

    @abstractmethod
    def _spread(self, lanes: Lanes, step: Array, count: int) -> Array:
        """The design's `tails`."""

    def tails(self, lanes: Lanes, step: Array, count: int) -> Array:
        return own_pass(lambda: self._spread(lanes, step, count))

    def _points(self, of_lanes: Array, lanes: Lanes, step: Array, count: int) -> Words:
        """Each point's group, and its index there."""
        ndim = lanes.keys[0].ndim
        of_lanes = of_lanes.reshape(*[1] * ndim, -1)
        points = steps_from(step, count, ndim)[1] if self.over_draws else of_lanes
        if self.groups == 1:
            return jnp.zeros([1] * points.ndim, jnp.uint32), points
        return points % self.groups, points // self.groups

    def _group_keys(self, group: Array, salt: Any = 0) -> Words:
        own = threefry((self.key[:1], self.key[1:]), (np.uint32(self._tag), jnp.uint32(salt)))
        return threefry((own[0][0], own[1][0]), (group, 0 * group))

    def _coordinate_keys(self, keys: Words, lanes: Lanes, step: Array, count: int) -> Words:
        shape = lanes.keys[0].shape[:-1]
        columns = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(1, *shape, 1)
        keys = threefry(keys, (columns, 0 * columns + 1))
        return keys if self.over_draws else threefry(keys, steps_from(step, count, len(shape) + 1))


@final
class _Antithetic(_Spread):
    """Point 2i has the noise of the random design, and point 2i + 1 its opposite."""

    def _keyed_by(self, places: Array) -> Array:
        return self.numbered(places) & ~np.uint32(1)

    def _spread(self, lanes: Lanes, step: Array, count: int) -> Array:
        high, low = steps_from(step, count, lanes.keys[0].ndim)
        odd = self._points(self.numbered(lanes.places), lanes, step, count)[1] & 1
        tails = fold_bits(lanes.bits((high, low - odd if self.over_draws else low)))
        return jnp.where(odd, -tails, tails)


@final
class _Latin(_Spread):
    """Each coordinate has one point in each of `size` equally likely cells (McKay et al. 1979)."""

    _tag = 0xFFFF_FFFF

    def _spread(self, lanes: Lanes, step: Array, count: int) -> Array:
        group, index = self._points(lanes.places, lanes, step, count)
        size = (self.size - 1 - group) // self.groups + 1
        keys = self._coordinate_keys(self._group_keys(group, self.numbers[0]), lanes, step, count)
        index = jnp.minimum(index, size - 1)  # spare lanes overrun
        cell = shuffles.permuted(keys, index, size, (self.size - 1) // self.groups + 1)
        within = Noise.tails(self, lanes, step, count) / 2
        below = cell.astype(float) + jnp.where(within > 0, within, 1 + within)
        above = (size - 1 - cell).astype(float) + jnp.where(within > 0, 1 - within, -within)
        return jnp.where(below < above, below, -above) * (2 / size.astype(float))


@final
class _Sobol(_Spread):
    """Sobol's points with Owen's scrambling, to 32 bits, and random bits after those.

    The indexes are scrambled too (Burley 2020). That takes a block of 2ᵐ points to another, and
    keeps two sources, which use the same dimensions, from moving together.
    """

    _tag = 0xFFFF_FFFE

    def _spread(self, lanes: Lanes, step: Array, count: int) -> Array:
        shape, steps = lanes.keys[0].shape[:-1], steps_from(step, count, lanes.keys[0].ndim)
        group, index = self._points(self.numbered(lanes.places), lanes, step, count)
        keys = self._group_keys(group)
        index = shuffles.scrambled(keys, index)
        rows = jnp.zeros(1, jnp.uint32) if self.over_draws else steps[1].ravel()
        table = jnp.reshape(jnp.asarray(self.table), (32, -1, *shape, 1))
        directions = jnp.take(table, rows, axis=1, mode="clip")

        def add(bit: Array, x: Array) -> Array:
            return x ^ directions[bit] * (index >> bit.astype(jnp.uint32) & 1)

        point = lax.fori_loop(0, 32, add, 0 * index * directions[0], unroll=4)
        high = shuffles.scrambled(self._coordinate_keys(keys, lanes, step, count), point)
        return fold_bits((high, lanes.bits(steps)[1]))


_SPREAD: dict[str, Any] = {"antithetic": _Antithetic, "latin": _Latin, "sobol": _Sobol}


class Design(NamedTuple):
    """A checked choice of design, for so many points."""

    name: str
    size: int
    over_draws: bool
    groups: int = 1

    @classmethod
    def of(cls, name: Any, n: int, replications: range | None) -> "Design":
        if not isinstance(name, str) or name not in ("random", *_SPREAD):
            raise CovaryError(
                f"design must be 'random', 'antithetic', 'latin' or 'sobol'; found {brief(name)}."
            )
        size, what = (n, "n") if replications is None else (len(replications), "replications")
        if name == "antithetic" and size % 2:
            raise CovaryError(
                f"design='antithetic' makes pairs, so {what} must be even; found {size:,}."
            )
        if name != "random" and size > _MOST_POINTS:
            raise CovaryError(f"A design has at most {_MOST_POINTS:,} points; found {size:,}.")
        return cls(name, size, replications is None)

    def noise(self, key: Array, numbers: range, rows: int, width: int) -> Noise:
        """The noise for so many rows, each of `width` numbers."""
        if self.name == "random":
            return Noise(key, progression(numbers))
        table = _table(1 if self.over_draws else rows, width) if self.name == "sobol" else None
        size = np.uint32(max(self.size, 1))
        spread = _SPREAD[self.name]
        return spread(key, progression(numbers), size, table, self.over_draws, self.groups)


def _table(rows: int, width: int) -> Array:
    """Direction numbers, in one of a few sizes so that compiled code is shared."""
    if rows * width > SOBOL_DIMENSIONS:
        raise CovaryError(
            f"design='sobol' has {SOBOL_DIMENSIONS:,} dimensions, and each point here needs "
            f"{rows * width:,} random numbers. Use fewer steps, or design='latin'."
        )
    padded = min(16 ** math.ceil(rows.bit_length() / 4), SOBOL_DIMENSIONS // width)
    return direction_numbers(padded * width).view()
