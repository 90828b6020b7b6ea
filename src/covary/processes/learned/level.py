"""The mean score of a step, from its phases and its covariates."""

from collections.abc import Iterator
from typing import NamedTuple, final

import equinox as eqx
import numpy as np

from covary.engine.hooks import Definition
from covary.numerics import Array, take, xp
from covary.numerics.elementary import cosine_and_sine
from covary.numerics.factors import einsum, product
from covary.processes.learned.parts import table, weights

MODULATING = 2  # the first waves, with which the effect of a covariate may change


class Ahead(NamedTuple):
    """What is known of some steps in advance. Each has axes (steps, columns, …, batch or 1)."""

    level: Array
    inputs: Array  # to the network
    closed: Array  # or None


@final
class Level(Definition):
    """A sum of waves, and of the covariates' terms, each times a constant or a fast wave.

    Attributes:
        multiples: For each wave, how many times it turns in each cycle. The first `clock` waves are
            also inputs to the network.
        profile: For each column, the weights of 1, and of each wave's cosine and sine.
        effects: For each column and term, the same for the first waves.
        closed: For each column, 1 where its value is always `rest`, as solar power is at night. The
            two further axes divide the cycles `closed_by` into even parts.
    """

    multiples: Array = table(2)
    profile: Array = weights(2)
    effects: Array = weights(3)
    clock: int = eqx.field(static=True, default=0)
    closed: Array = table(3, default=None)
    rest: Array = table(1, default=None)
    closed_by: tuple[int, ...] = eqx.field(static=True, default=())

    _on_host = True

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        (waves, cycles), columns = self.multiples.shape, len(self.profile)
        widths = self.profile.shape[1], self.effects.shape[::2]
        wanted = 1 + 2 * waves, (columns, 1 + 2 * min(self.clock, MODULATING))
        yield widths == wanted and self.clock in range(waves + 1), "each wave needs its weights"
        yield (abs(self.multiples) < 2.0**53).all(), "a wave cannot turn so often"
        yield (self.closed is None) == (self.rest is None), "closed and rest go together"
        if self.closed is not None:
            whole = np.shape(self.rest) == self.closed.shape[:1] == (columns,)
            whole &= len(self.closed_by) == 2 and set(self.closed_by) <= set(range(cycles))
            yield whole and self.closed.size, "closed needs two cycles, and a value at rest"

    @property
    def width(self) -> int:
        """Of the inputs: the level, 1, the clock and the terms."""
        return 2 + 2 * self.clock + self.effects.shape[1]

    def ahead(self, phases: Array, terms: Array) -> Ahead:
        """From the rows of a drive."""
        waves, (steps, _, batch) = waves_at(phases[..., 0], self.multiples), terms.shape
        slopes = einsum("crw,tw->tcr", self.effects, waves[:, : self.effects.shape[2]])
        level = product(waves, self.profile.T)[..., None] + product(slopes, terms)
        shared = waves[:, None, : 1 + 2 * self.clock, None], terms[:, None]
        each = (xp.broadcast_to(x, (*level.shape[:2], x.shape[2], batch)) for x in shared)
        inputs = xp.concatenate([level[:, :, None], *each], axis=2)
        if self.closed is None:
            return Ahead(level, inputs, None)
        cell = cells_at(phases[:, np.array(self.closed_by), 0], self.closed.shape[1:])
        closed = take(self.closed.reshape(len(self.closed), -1).T, cell) > 0.5
        return Ahead(level, inputs, closed.reshape(steps, len(self.closed), 1))


def waves_at(phases: Array, multiples: Array) -> Array:
    """1, and then each wave's cosine and sine, for phases of shape (steps, cycles)."""
    pairs = xp.stack(cosine_and_sine(product(phases, multiples.T)), axis=2)
    return xp.hstack([xp.ones((len(phases), 1)), pairs.reshape(len(phases), 2 * len(multiples))])


def cells_at(phases: Array, parts: tuple[int, ...]) -> Array:
    """Which of `parts`[0] × `parts`[1] cells each pair of phases is in."""
    # Steps often lie just on an edge, where rounding must not move them.
    first, second = (xp.floor(phases[:, i] * n + 1e-3).astype(int) % n for i, n in enumerate(parts))
    return first * parts[1] + second
