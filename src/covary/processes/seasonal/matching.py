"""Finding the periodic base that gives each season its target correlations."""

from typing import Any, NamedTuple

import numpy as np

from covary.correlation.bases import pairs_of
from covary.correlation.matching import match
from covary.correlation.matrices import require_symmetric
from covary.correlation.pairs import Pairs
from covary.engine.arrays import as_real, is_traced, library_for
from covary.engine.dates.seasons import Seasons
from covary.engine.limits import require_size
from covary.errors import CovaryError, InfeasibleError
from covary.marginals.base import Marginal
from covary.numerics import Array, lattice
from covary.numerics.factors import is_regular
from covary.processes.lags import matrices_by_lag


class Layout(NamedTuple):
    """What a seasonal process has before it has a base."""

    marginals: tuple[tuple[Marginal, ...], ...]
    names: tuple[str, ...]
    seasons: Seasons

    def targets(self, correlations: Any, several: bool) -> Array:
        """The constructor's `correlations`, with shape (seasons, p + 1, k, k)."""
        if several and isinstance(correlations, list | tuple):
            labelled = {f"correlations[{s}]": own for s, own in enumerate(correlations)}
            correlations = [matrices_by_lag(v, self.names, name) for name, v in labelled.items()]
        targets = as_real(correlations, "correlations")
        count, size = len(self.marginals), len(self.names)
        if not several and targets.ndim in (1, 2) and len(targets) == count:
            xp = library_for(targets)
            targets = xp.hstack([xp.ones((count, 1)), targets.reshape(count, -1)])[..., None, None]
        if targets.ndim != 4 or targets.shape != (count, max(targets.shape[1], 1), size, size):
            each = f"{size} by {size} matrices for lags 0 to p" if several else "lags 1 to p"
            raise CovaryError(
                f"correlations must hold {each}, for each of {count} seasons; found shape "
                f"{targets.shape}."
            )
        require_size(size, targets.shape[1] - 1)
        for s in range(count):
            require_symmetric(targets[s, 0], f"correlations[{s}][0]", unit_diagonal=True)
        return targets

    def _pairs(self, count: int) -> tuple[Array, Array]:
        """For each entry of each season's matrices at `count` lags, its marginals' numbers."""
        size, previous = len(self.names), self.seasons.previous
        then = [np.arange(len(self.marginals))]
        for _ in range(1, count):
            then.append(previous[then[-1]])
        s, lag, i, j = np.indices((len(previous), count, size, size))
        return s * size + i, np.array(then)[lag, s] * size + j

    def matcher(self, measure: str) -> Pairs:
        seasons = map(self.seasons.name, range(len(self.marginals)))
        labels = [f"{name}, {season}" for season in seasons for name in self.names]
        return pairs_of(sum(self.marginals, ()), labels, measure)

    def base_for(self, targets: Array, measure: str) -> tuple[Array, Array]:
        """`lag_zero` and `partials`."""

        def where(n: int) -> str:
            s, lag, i, j = np.unravel_index(n, targets.shape)
            names = f"{self.names[i]!r} with {self.names[j]!r}"
            return f"The correlation of {names} at lag {lag} in {self.seasons.name(int(s))}"

        first, second = self._pairs(targets.shape[1])
        own = (first == second) & (np.arange(targets.shape[1]) == 0)[:, None, None]
        free = (targets * ~own).ravel()
        base = match(self.matcher(measure), first.ravel(), second.ravel(), free, where)
        base = base.reshape(targets.shape) * ~own + own
        return base[:, 0], self._partials(base)

    def _partials(self, base: Array) -> Array:
        if is_traced(base):
            return lattice.partials_from(base, self.seasons.previous)
        failed = [s for s, lags in enumerate(base) if not is_regular(lags[0])]
        partials = base[:, :0] if failed else lattice.partials_from(base, self.seasons.previous)
        failed += [s for s, own in enumerate(partials) if lattice.largest_singular_value(own) >= 1]
        if failed:
            raise InfeasibleError(
                f"No normal base has the correlations of {self.seasons.name(failed[0])} up to lag "
                f"{partials.shape[1]}, beside those of the seasons before it. Weaken them."
            )
        return partials
