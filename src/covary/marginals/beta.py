"""The beta distribution."""

from collections.abc import Iterator
from functools import partial
from typing import Self, final

import numpy as np

from covary.engine.arrays import as_real, brief, is_traced, library_for
from covary.engine.limits import MOST_BETA_SHAPE, MOST_SMALLER_SHAPE
from covary.engine.parameters.constraints import SHAPE, TABLE, UpTo
from covary.engine.parameters.fields import parameter, replace
from covary.engine.parameters.identity import show
from covary.errors import CovaryError, InfeasibleError
from covary.marginals.base import LOGIT_KNOTS, Marginal, ScoreMap, is_few
from covary.marginals.moments import Moments
from covary.marginals.support import SCORE_ENDS, density_at_zero, within
from covary.numerics import Array, incomplete_beta, log, log1p, normal, sigmoid, xp
from covary.numerics.backend import kept
from covary.numerics.quantile_tables import QuantileTable
from covary.numerics.roots import solve_increasing


@final
class Beta(Marginal):
    """`low` + (`high` − `low`)·Y, where Y has a density proportional to y^(a − 1) (1 − y)^(b − 1).

    `unconstrained` leaves the ends as they are. To differentiate by them, construct it inside the
    function.
    """

    a: Array = parameter(UpTo(SHAPE, MOST_BETA_SHAPE))
    b: Array = parameter(UpTo(SHAPE, MOST_BETA_SHAPE))
    ends: Array = parameter(TABLE, default=None)  # None on (0, 1), so no optimiser moves those

    _is_open = True
    _freedom = 2
    _on_host = True

    def __init__(self, a: Array, b: Array, *, low: Array = 0, high: Array = 1) -> None:
        self.a, self.b, self.ends = a, b, _ends(low, high)

    @property
    def low(self) -> Array:
        """The lower end of the support."""
        return 0.0 if self.ends is None else self.ends[..., 0]

    @property
    def high(self) -> Array:
        """The upper end of the support."""
        return 1.0 if self.ends is None else self.ends[..., 1]

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        either = (self.a <= MOST_SMALLER_SHAPE) | (self.b <= MOST_SMALLER_SHAPE)
        yield either, f"a or b must be at most {MOST_SMALLER_SHAPE:g}, or else use a Normal"
        if self.ends is not None:
            yield len(self.ends) == 2 and self.low < self.high, "low must be below high"

    def _sampler(self) -> ScoreMap:
        return _TabulatedBeta(logit_quantiles(self.a, self.b), self.ends)

    def _from_normal(self, z: Array) -> Array:
        if is_few(z):
            logits = within(z, -40, 40, 0, partial(_logit, self.a, self.b), SCORE_ENDS)
            return _value(logits, self.ends)
        return self._sampler()._from_normal(z)

    def _logs(self, x: Array) -> tuple[Array, Array]:
        """log y and log(1 − y)."""
        if self.ends is None:
            return log(x), log1p(-x)
        width = self.high - self.low
        return log((x - self.low) / width), log((self.high - x) / width)

    def _to_normal(self, x: Array) -> Array:
        def score(x: Array) -> Array:
            return incomplete_beta.score(self.a, self.b, xp.subtract(*self._logs(x)))

        return within(x, self.low, self.high, (self.low + self.high) / 2, score, SCORE_ENDS)

    def _log_prob(self, x: Array) -> Array:
        a, b, low, high = self.a, self.b, self.low, self.high

        def inside(x: Array) -> Array:
            below, above = self._logs(x)
            return (a - 1) * below + (b - 1) * above - incomplete_beta.log_beta(a, b)

        ends = density_at_zero(x - low, a, xp.log(b)), density_at_zero(high - x, b, xp.log(a))
        return within(x, low, high, (low + high) / 2, inside, ends) - xp.log(high - low)

    def _knots(self) -> Array:
        # With small shapes, the value crosses from near 0 to near 1 within a narrow band of scores.
        return incomplete_beta.score(self.a, self.b, xp.array(LOGIT_KNOTS))

    def _moments(self) -> Moments:
        total = self.a + self.b
        p, q = self.a / total, self.b / total
        skewness = 2 * (q - p) * xp.sqrt((total + 1) / (p * q)) / (total + 2)
        excess = (1.5 * skewness**2 * (total + 2) - 6) / (total + 3)
        width = self.high - self.low
        return Moments(self.low + width * p, width**2 * p * q / (total + 1), skewness, 3 + excess)

    def _moved(self, shift: Array, scale: Array) -> Self:
        return replace(self, ends=_ends(shift + scale * self.low, shift + scale * self.high))

    @classmethod
    def _fits_between(cls, low: float, high: float, shares: bool) -> tuple[float, float]:
        low = 0.0 if low == -np.inf else low
        return (low, high) if low < high < np.inf and not shares else (0.0, 1.0)

    @classmethod
    def _takes_quantiles(cls) -> bool:
        return True

    def __repr__(self) -> str:
        own = np.ndim(self.ends) > 0 and np.shape(self.ends)[-1] == 2
        names = ("a", "b", "low", "high") if own else ("a", "b")
        return f"Beta({', '.join(f'{name}={show(getattr(self, name))}' for name in names)})"

    @classmethod
    def _with_moments(cls, mean: float, sd: float, low: float = 0, high: float = 1) -> Self:
        if not (low < mean < high and sd**2 < (room := (mean - low) * (high - mean))):
            most = (
                f", and with this one an sd below {np.sqrt(room):.6g}" if low < mean < high else ""
            )
            raise InfeasibleError(
                f"A Beta from {low:g} to {high:g} has a mean between them{most}; found {mean:g} "
                f"and {sd:g}. Give other ends as low= and high=."
            )
        total = (room / sd**2 - 1) / (high - low)
        return cls(total * (mean - low), total * (high - mean), low=low, high=high)

    @classmethod
    def _guess(cls, ordered: Array) -> Self:
        mean = ordered.mean()
        total = mean * (1 - mean) / ordered.var() - 1
        return cls._unchecked(mean * total, (1 - mean) * total)


@final
class _TabulatedBeta(ScoreMap):
    logits: QuantileTable
    ends: Array | None

    def _from_normal(self, z: Array) -> Array:
        return _value(self.logits(z), self.ends)


def _ends(low: Array, high: Array) -> Array | None:
    given = as_real(low, "Beta: low"), as_real(high, "Beta: high")
    if given[0].ndim or given[1].ndim:
        raise CovaryError(f"Beta: low and high must each be one number; found {brief(given)}.")
    ends = library_for(given).stack(given)
    return ends if is_traced(ends) or ends.tolist() != [0, 1] else None


def _value(logits: Array, ends: Array | None) -> Array:
    share = sigmoid(logits)
    if ends is None:
        return share
    return xp.minimum(ends[0] + (ends[1] - ends[0]) * share, ends[1])  # rounding only


def _logit(a: Array, b: Array, z: Array) -> Array:
    # The logit's density is below e^(ay) / B and below e^(−by) / B.
    low = (normal.log_cdf(z) + xp.log(a) + incomplete_beta.log_beta(a, b)) / a
    high = -(normal.log_cdf(-z) + xp.log(b) + incomplete_beta.log_beta(a, b)) / b
    guess = xp.clip(xp.log(a / b) + z * xp.sqrt(1 / a + 1 / b), low, high)
    bracket = low - 1 / a, high + 1 / b
    return solve_increasing(lambda y: incomplete_beta.score(a, b, y) - z, *bracket, guess)


@kept
def logit_quantiles(a: Array, b: Array) -> QuantileTable:
    """The logit of the value at each score."""
    log_density = partial(incomplete_beta.log_density_of_logit, a, b)
    return QuantileTable.of(partial(_logit, a, b), log_density)
