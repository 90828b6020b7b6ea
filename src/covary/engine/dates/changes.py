"""Finding where the clocks changed, in local times that have no zone."""

import numpy as np

from covary.engine.dates.values import DAY, seconds, time_of_day, weekday
from covary.numerics import Array

_HOUR = 3600
_SEASONS = 2, 3, 4, 9, 10, 11  # the months in which either hemisphere changes


def clock_changes(local: Array) -> Array | None:
    """What to add to each time to put it on the clock of the last, if the clocks go back.

    They do if an hour comes again on a weekend night in spring or autumn, and the times otherwise
    rise. Such an hour that is skipped, about half a year from there, is the change forward.
    """
    gaps = np.diff(local) / seconds(1)
    back = np.flatnonzero(gaps <= 0)
    if not back.size or len(gaps) < 3 or not 0 < (step := np.median(gaps)) <= _HOUR:
        return None
    after = local[1:] + seconds(_HOUR)  # so that a change at 23:00 on Saturday is on Sunday
    likely = (weekday(after) == 6) & (time_of_day(after) <= 5 * _HOUR)
    likely &= np.isin(after.astype("M8[M]").astype(int) % 12 + 1, _SEASONS)
    days = (local[1:] - local[0]) / seconds(DAY)
    if not np.all(likely[back] & (gaps[back] == step - _HOUR)) or np.any(np.diff(days[back]) < 300):
        return None
    moves = np.zeros(len(local))
    moves[back] = -_HOUR
    ahead = np.flatnonzero(likely & (gaps == step + _HOUR))
    for low, high in zip([-np.inf, *days[back]], [*days[back], np.inf], strict=True):
        since, until = days[ahead] - low, high - days[ahead]
        fits = (
            ((since > 110) & (since < 200)) if np.isfinite(low) else (until > 165) & (until < 255)
        )
        moves[ahead[fits][:1]] = _HOUR
    return seconds(np.cumsum(moves[::-1])[::-1])
