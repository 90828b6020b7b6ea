"""The bootstrap of a fit of arrivals."""

from collections.abc import Callable
from typing import NamedTuple

from covary.data.events.log import Log
from covary.engine.arrays import is_traced
from covary.engine.limits import as_resamples
from covary.engine.noise.seeds import Seed, root_key
from covary.engine.parameters.fields import replace
from covary.engine.progress import progress
from covary.errors import CovaryError, held_warnings
from covary.outcomes.logs import logs_like
from covary.processes.arrivals.process import Arrivals


class Refit(NamedTuple):
    """Each refit keeps the cycles and the interval, and chooses the rest again."""

    again: Callable[[Log], Arrivals]
    data: Log
    model: Arrivals

    def models(self, count: int, seed: Seed) -> list[Arrivals]:
        if is_traced(seed):
            raise CovaryError("bootstrap cannot be traced; call it outside jit and grad.")
        count, found = as_resamples(count, "count"), []
        with progress("Refitting", count) as advance, held_warnings():
            for log in logs_like(self.data, self.model, count, root_key(seed), "bootstrap"):
                if log.size < 2:
                    raise CovaryError("The log is too short: a replication has under two arrivals.")
                found.append(replace(self.again(log), clock=self.model.clock))
                advance(1)
        return found
