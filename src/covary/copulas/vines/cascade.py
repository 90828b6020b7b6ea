"""Running a vine as a list of steps in one loop, so that each family compiles once.

A step reads two rows of a workspace and writes one. A row holds the scores of a column given some
others, and is used again once no later step needs it.
"""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.copulas.base import representable
from covary.copulas.chained import Chain
from covary.copulas.family import Family
from covary.copulas.vines.structure import Edge, Turn, partner
from covary.engine.interop.names import default_names
from covary.engine.parameters.fields import replace
from covary.marginals.columns import Columns
from covary.numerics import Array, Function, part


class _Step(NamedTuple):
    method: str  # of the pair's chain
    edge: int
    column: int  # whose row is `own`
    own: Hashable
    other: Hashable
    result: Hashable


@final
class Cascade(Chain):
    chains: tuple[Chain, ...]  # stacked, for each family
    #: For each edge: its family, its place there, and its two signs. None if it is independent.
    places: tuple[tuple[int, ...] | None, ...] = eqx.field(static=True)
    edges: tuple[Edge, ...] = eqx.field(static=True)
    turns: tuple[Turn, ...] = eqx.field(static=True)

    @classmethod
    def of(
        cls, pairs: Sequence[Family | None], edges: tuple[Edge, ...], turns: tuple[Turn, ...]
    ) -> "Cascade":
        upright = [(n, *pair._upright()) for n, pair in enumerate(pairs) if pair is not None]
        alike = Columns.of([replace(pair, names=default_names(2)) for _, pair, _ in upright])
        places = {
            upright[member][0]: (family, place, *upright[member][2])
            for family, members in enumerate(alike.members)
            for place, member in enumerate(members)
        }
        chains = tuple(lax.map(lambda pair: pair._chain((0, 1)), g) for g in alike.groups)
        return cls(chains, tuple(map(places.get, range(len(edges)))), edges, turns)

    def colour(self, noise: Array) -> Array:
        steps, scores, tops = self._plan(drawing=True)
        return self._run(steps, noise, tops, scores)[0]

    def whiten(self, scores: Array) -> Array:
        steps, own, tops = self._plan(drawing=False)
        return self._run([s for s in steps if s.method != "log_density"], scores, own, tops)[0]

    def log_density(self, scores: Array) -> Array:
        steps, own, _ = self._plan(drawing=False)
        return self._run(steps, scores, own, [])[1]

    def _plan(self, *, drawing: bool) -> tuple[list[_Step], list[Hashable], list[Hashable]]:
        """The steps, and the names of the rows that hold the scores and the noise."""
        steps, tops = [], []
        rows: dict[Any, Hashable] = {(i, frozenset()): i for i, _ in self.turns}
        for column, numbers in self.turns:
            own, back = list[_Step](), list[_Step]()
            top = rows[column, frozenset()]
            for n in numbers:
                other, given = partner(self.edges[n], column), frozenset(self.edges[n][2])
                mine, theirs = top, rows[other, given]
                top, reverse = ((n, column), (n, other)) if self.places[n] else (mine, theirs)
                rows[column, given | {other}], rows[other, given | {column}] = top, reverse
                if not self.places[n]:
                    continue
                back.append(_Step("whiten", n, other, theirs, mine, reverse))
                if drawing:
                    own.insert(0, _Step("colour", n, column, top, theirs, mine))
                else:
                    own.append(_Step("log_density", n, column, mine, theirs, None))
                    own.append(_Step("whiten", n, column, mine, theirs, top))
            steps += own + back
            tops.append(top)
        return steps, [column for column, _ in self.turns], tops

    def _run(
        self, steps: list[_Step], rows: Array, inputs: list[Hashable], outputs: list[Hashable]
    ) -> tuple[Array, Array]:
        """The rows named `outputs`, and the sum of the log densities."""
        needed, slots = _allocated(steps, inputs, outputs)
        kinds: dict[tuple[int, str], int] = {}
        table = []
        for step, own_slots in needed:
            family, place, *signs = self.places[step.edge] or ()
            kind = kinds.setdefault((family, step.method), len(kinds))
            flipped = step.column != self.edges[step.edge][0]
            table.append((kind, place, *own_slots, *(signs[::-1] if flipped else signs)))
        branches = [partial(_apply, self.chains[family], method) for family, method in kinds]

        def run(carry: tuple[Array, Array], line: Array) -> tuple[tuple[Array, Array], None]:
            (space, total), (kind, place, own, other, result, sign, other_sign) = carry, line
            pair = jnp.stack([other_sign * space[other], sign * space[own]])
            row, density = lax.switch(kind, branches, place, pair)
            return (space.at[result].set(sign * row), total + density), None

        size = max([len(rows), *(1 + own[2] for _, own in needed)])
        carry = jnp.pad(rows, [(0, size - len(rows)), (0, 0)]), jnp.zeros_like(rows[0])
        space, total = lax.scan(run, carry, np.array(table, np.int32))[0] if table else carry
        return space[np.array(slots, int)], total


def _apply(chains: Chain, method: str, place: Array, pair: Array) -> tuple[Array, Array]:
    function: Function = getattr(part(chains, place), method)
    nothing = jnp.zeros_like(pair[0])
    if method == "log_density":
        return nothing, function(pair)
    return representable(function(pair)[1]), nothing


def _allocated(
    steps: list[_Step], inputs: list[Hashable], outputs: list[Hashable]
) -> tuple[list[tuple[_Step, tuple[int, int, int]]], list[int]]:
    """The steps that matter, each with the slots that it reads and writes; and the outputs'."""
    live, kept = set(outputs), []
    for step in reversed(steps):
        if step.result is None or step.result in live:
            kept.append((step, [row for row in (step.own, step.other) if row not in live]))
            live |= {step.own, step.other}
    slots = {row: slot for slot, row in enumerate(inputs)}
    size, spare, found = len(inputs), list[int](), []
    for step, finished in reversed(kept):
        spare += [slots[row] for row in finished]
        if not spare:
            spare, size = [size], size + 1
        slots[step.result] = spare[-1] if step.result is None else spare.pop()
        found.append((step, (slots[step.own], slots[step.other], slots[step.result])))
    return found, [slots[row] for row in outputs]
