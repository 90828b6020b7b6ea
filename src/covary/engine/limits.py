"""Limits far above real use. Beyond them, work would exhaust the memory or never end."""

from typing import Any

from covary.engine.arrays import as_count
from covary.errors import CovaryError

MOST_COLUMNS = 10_000
MOST_LAGS = 2_000
MOST_STATE = 10_000  # columns × order
MOST_SLOW_STATE = 1_000  # columns × (order + time scales)
MOST_HORIZON = 10**12  # steps, beyond which float64 cannot tell a slow decay from none
MOST_FITTED_COLUMNS = 1_000
MOST_FITTED_LAGS = 500
MOST_HISTORY = 10_000_000  # steps, to which missing dates may stretch one
MOST_ARRIVALS = 10**9  # in one replication of a duration
MOST_IDLE_INTERVALS = 1 << 20  # of a busyness, from one arrival to the next
MOST_MARKS = 100
MOST_SEASONS = 10_000
MOST_BINS = 1_000_000
MOST_FILE_BYTES = 1 << 29
MOST_DEPTH = 16  # of models within models
MOST_MEMBERS = 10_000  # of `Inputs`, however deep
MOST_PARTS = 1_000  # marginals within one, however deep
MOST_COMPILED_STEPS = (1 << 31) - 1  # of one path in one program, which counts them in 32 bits
MOST_VALUES = 10**14  # that one call generates on a device without keeping them: days on a CPU
MOST_PYTHON_RUNS = 10**8
MOST_RESAMPLES = 10**6  # of a check or a bootstrap

# Beyond these, float64 cannot tell a law's values apart, or its formulas lose their digits.
MOST_COUNT = 1e15
MOST_COUNT_VARIANCE = 1e12  # of a binomial, and likewise a negative binomial's n or mean
MOST_GAMMA_SHAPE = 1e18
MOST_BETA_SHAPE, MOST_SMALLER_SHAPE = 1e12, 1e10
MOST_DEGREES = 1e38
MOST_MAGNITUDE = 1e140  # of data that are squared as they are; its inverse is the least


def require_at_most(found: int, most: int, what: str) -> None:
    """Refuse a size beyond its limit."""
    if found > most:
        raise CovaryError(f"{what} is {found:,}, and the limit is {most:,}.")


def as_resamples(count: Any, name: str, least: int = 1) -> int:
    """The number of a check's replications, or of a bootstrap's."""
    require_at_most(found := as_count(count, name, least), MOST_RESAMPLES, name)
    return found


def require_size(columns: int, order: int) -> None:
    """Refuse a model that is too large."""
    require_at_most(columns, MOST_COLUMNS, "The number of columns")
    require_at_most(order, MOST_LAGS, "The order")
    require_at_most(columns * order, MOST_STATE, "The number of columns times the order")
