"""Which pairs a vine joins, and the order in which its columns can be drawn."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from covary.engine.arrays import brief
from covary.errors import CovaryError

#: Two columns, and those on which their copula is conditional.
Edge = tuple[int, int, tuple[int, ...]]
#: A column, and its edges to earlier ones by number, with ever more conditions.
Turn = tuple[int, tuple[int, ...]]


@lru_cache(maxsize=32)
def check_edges(edges: Any, names: tuple[str, ...]) -> None:
    """Refuse edges that are not the first trees of a regular vine, or a part of them."""
    made = {(i, frozenset[int]()) for i in range(len(names))}
    for edge in edges:
        shaped = isinstance(edge, tuple) and len(edge) == 3 and isinstance(edge[2], tuple)
        members = (*edge[:2], *edge[2]) if shaped else (None,)
        known = all(type(i) is int and 0 <= i < len(names) for i in members)
        if not known or len(set(members)) < len(members):
            raise CovaryError(f"An edge must name different columns; found {brief(edge)}.")
        first, second, given = edge
        made |= {(first, frozenset((*given, second))), (second, frozenset((*given, first)))}
    for first, second, given in edges:
        for column in (first, second):
            if (column, frozenset(given)) not in made:
                raise CovaryError(
                    f"The edge of {names[first]!r} and {names[second]!r} needs {names[column]!r} "
                    f"given {[names[i] for i in given]}, which no edge before it gives."
                )
    if turns(edges, len(names), ()) is None:
        raise CovaryError(
            "The edges are no regular vine: a tree has a cycle, or a pair is repeated."
        )


@lru_cache(maxsize=32)
def turns(
    edges: tuple[Edge, ...], count: int, leading: tuple[tuple[int, ...], ...]
) -> tuple[Turn, ...] | None:
    """An order of drawing that starts with each group of `leading` in turn, if there is one.

    It is found from the end. The last column conditions no edge, and its own edges are nested.
    """
    own: dict[int, list[int]] = {i: [] for i in range(count)}
    for number in sorted(range(len(edges)), key=lambda n: len(edges[n][2])):
        for column in edges[number][:2]:
            own[column].append(number)
    conditions = Counter(i for _, _, given in edges for i in given)
    rest = set(range(count)).difference(*leading)
    found = []
    for group in (rest, *map(set, reversed(leading))):
        while group:
            free = (i for i in group if not conditions[i] and _is_nested(edges, i, own[i]))
            if (last := max(free, default=None)) is None:
                return None
            group.remove(last)
            found.append((last, tuple(own[last])))
            for number in own[last]:
                own[partner(edges[number], last)].remove(number)
                conditions.subtract(edges[number][2])
    return tuple(reversed(found))


def partner(edge: Edge, column: int) -> int:
    """The other of an edge's two columns."""
    return edge[0] + edge[1] - column


def _is_nested(edges: tuple[Edge, ...], column: int, numbers: Sequence[int]) -> bool:
    earlier: set[int] = set()
    for number in numbers:
        if set(edges[number][2]) != earlier:
            return False
        earlier.add(partner(edges[number], column))
    return True
