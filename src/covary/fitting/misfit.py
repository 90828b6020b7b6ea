"""Warning of a marginal that is plainly not the data's."""

import math

import numpy as np

from covary.errors import FitWarning, warn
from covary.fitting.series import Series
from covary.marginals.base import Marginal

_POINTS = 256
_TOLERATED = 0.1  # in probability, beside what chance allows


def warn_of_misfit(series: Series, marginal: Marginal) -> None:
    """Warn if the Kolmogorov–Smirnov distance is large. This is no test: it finds gross misfits."""
    count, ordered = len(series), series.ordered
    values = ordered[np.linspace(0, count - 1, _POINTS).astype(int)]
    model = np.array([math.erfc(-z / math.sqrt(2)) / 2 for z in marginal.to_normal(values)])
    below, through = (np.searchsorted(ordered, values, side) / count for side in ("left", "right"))
    distances = np.maximum(model - below, through - model)
    if distances.max() < _TOLERATED + 1.5 / math.sqrt(count):
        return
    worst, commonest = np.argmax(distances), np.argmax(through - below)
    share = through[commonest] - below[commonest]
    seen = through if through[worst] - model[worst] == distances[worst] else below
    cause = (
        f"{share:.0%} of the values are exactly {values[commonest]:g}, which no continuous family "
        "can follow."
        if share > _TOLERATED
        else "Try another marginal, check for a trend, and use order=0 if rows are independent."
    )
    warn(
        f"The {type(marginal).__name__} marginal misrepresents {series.name}: it puts "
        f"{model[worst]:.0%} of values below {values[worst]:g}, where the data have "
        f"{seen[worst]:.0%}. {cause}",
        FitWarning,
    )
