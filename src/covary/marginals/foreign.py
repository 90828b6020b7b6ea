"""Taking a marginal from the user: covary's own, or any of SciPy's."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from covary.engine.arrays import brief
from covary.errors import CovaryError, quietly
from covary.marginals.base import Marginal
from covary.marginals.discrete.finite import Discrete
from covary.marginals.tabulated import Stretch, Tabulated
from covary.numerics import Array, Function, on_host

_TOLERANCE = 1e-10  # of a piece's midpoint, in scores
_MOST_KNOTS = 6000
_ROUNDS = 24
_NEGLIGIBLE_TAIL = 1e-16
_MOST_VALUES = 1 << 21


class SciPyDistribution(Protocol):
    """A frozen one, or one of the new style."""

    def support(self) -> Any: ...


MarginalLike: TypeAlias = Marginal | SciPyDistribution


def as_marginal(distribution: MarginalLike, name: str = "marginal") -> Marginal:
    """`distribution` as a marginal: itself, or a table of a SciPy one, frozen or new style.

    The table keeps probabilities to about 1e-9, as far as SciPy's own functions do.

    Args:
        distribution: A marginal, or a SciPy distribution with its parameters.
        name: What an error calls the argument.

    Returns:
        A marginal. A discrete SciPy distribution becomes a `Discrete`.

    Examples:
        >>> from scipy import stats
        >>> heads = cv.as_marginal(stats.binom(2, 0.5))
        >>> heads.cdf([0, 1, 2]).round(3).tolist()
        [0.25, 0.75, 1.0]
    """
    if isinstance(distribution, Marginal):
        distribution._check()
        return distribution
    law = _Law.of(distribution)
    if law is None:
        raise CovaryError(
            f"{name} must be a marginal with its parameters, such as Gamma(2.5, 4.0) or "
            f"scipy.stats.lognorm(1); found {brief(distribution)}."
        )
    with on_host(), quietly():  # the far tails are probed, and what fails there is left
        ends = np.array(distribution.support(), float)
        if ends.shape != (2,) or np.isnan(ends).any():
            raise CovaryError(f"{name} must be one distribution with valid parameters: {law.name}.")
        return _listed(law, ends) if law.discrete else _tabulated(law, ends)


def as_marginals(distributions: Any) -> tuple[Marginal, ...]:
    """A list of marginals, or the values of a dict, each converted."""
    if isinstance(distributions, Mapping):
        items = list(distributions.items())
    else:
        listed = isinstance(distributions, list | tuple | np.ndarray)
        items = list(enumerate(distributions)) if listed else []
    if not items:
        raise CovaryError(f"marginals must be a list of marginals; found {brief(distributions)}.")
    converted: dict[int, Marginal] = {}
    for key, item in items:
        if id(item) not in converted:
            converted[id(item)] = as_marginal(item, f"marginals[{key!r}]")
    return tuple(converted[id(item)] for _, item in items)


class _Law(NamedTuple):
    """SciPy's two interfaces under one set of names."""

    name: str
    discrete: bool
    cdf: Callable[..., Array]
    sf: Callable[..., Array]
    ppf: Callable[..., Array]
    isf: Callable[..., Array]
    density: Callable[..., Array]
    values: Array | None  # of a distribution given as a list

    @classmethod
    def of(cls, d: Any) -> "_Law | None":
        if isinstance(d, type) or not hasattr(d, "support"):
            return None
        if hasattr(d, "iccdf"):
            discrete = any(base.__name__ == "DiscreteDistribution" for base in type(d).__mro__)
            density = d.pmf if discrete else d.pdf
            return cls(str(d), discrete, d.cdf, d.ccdf, d.icdf, d.iccdf, density, None)
        if not hasattr(d, "isf") or getattr(d, "numargs", False):
            return None
        family, discrete = getattr(d, "dist", d), hasattr(d, "pmf")
        given = [f"{value}" for value in getattr(d, "args", ())]
        given += [f"{key}={value}" for key, value in getattr(d, "kwds", {}).items()]
        listed = getattr(family, "xk", None)
        values = None if listed is None else listed + (d.support()[0] - listed[0])
        name = f"{family.name}({', '.join(given)})"
        return cls(name, discrete, d.cdf, d.sf, d.ppf, d.isf, d.pmf if discrete else d.pdf, values)

    def scores(self, x: Array) -> Array:
        from scipy.special import ndtri

        below, above = self.cdf(x), self.sf(x)
        return np.where(below < above, ndtri(below), -ndtri(above))


def _listed(law: _Law, ends: Array) -> Discrete:
    values = law.values
    if values is None:
        centre, reach = float(law.ppf(0.5)), 16
        while True:
            values = np.arange(max(ends[0], centre - reach), min(ends[1], centre + reach) + 1)
            outer = values[(np.abs(values - centre) > reach / 2)]
            if np.sum(law.density(outer)) < _NEGLIGIBLE_TAIL:
                break
            if (reach := 2 * reach) > _MOST_VALUES:
                raise CovaryError(
                    f"{law.name} spreads over too many values to list. Bound its tail, or use a "
                    "continuous distribution."
                )
    probabilities = law.density(values)
    kept = probabilities > _NEGLIGIBLE_TAIL**2
    return Discrete(values[kept], probabilities[kept])


def _tabulated(law: _Law, ends: Array) -> Tabulated:
    """Knots at SciPy's quantiles, then between any two whose cubic misses its cdf."""
    from scipy.special import ndtr

    centre, bounded = float(law.ppf(0.5)), (bool(ends[0] > -np.inf), bool(ends[1] < np.inf))
    scale = float(law.isf(0.25) - law.ppf(0.25))
    stretch = Stretch(ends[0], ends[1], centre, scale, bounded)

    def knots_at(x: Array) -> Array:
        """Rows of score, level and slope; NaN where rounding has taken the digits."""
        resolved = np.minimum(x - ends[0], ends[1] - x) > 1e-11 * np.abs(x) + 1e-250
        x = np.where(resolved, x, centre)
        z, level, log_slope = law.scores(x), stretch.level(x), stretch.log_slope(x)
        slope = np.exp(log_slope - z * z / 2) / (np.sqrt(2 * np.pi) * law.density(x))
        usable = resolved & np.isfinite(z + level) & (slope > 0)
        return np.where(usable, [z, level, np.minimum(slope, 1e100)], np.nan)

    wanted = np.concatenate([np.arange(0.25, 8, 0.25), np.arange(8.0, 38)])
    sides = []
    for sign, quantile in ((-1, law.ppf), (1, law.isf)):
        side = knots_at(np.array([_quantile(quantile, p) for p in ndtr(-wanted)]))
        agrees = np.abs(side[0] - sign * wanted) < 1e-4  # the cdf and the quantile, with each other
        sides.append(side[:, agrees & (np.cumsum(~agrees & (wanted > 5)) == 0)])
    knots = np.hstack([sides[0][:, ::-1], knots_at(np.array([centre])), sides[1]])
    knots = knots[:, ~np.isnan(knots[0])]
    if knots.shape[1] < 8 or not (np.diff(knots[:2]) > 0).all():
        raise CovaryError(f"{law.name} cannot be tabulated: its quantiles and its cdf disagree.")
    knots = _refined(knots, lambda level: knots_at(stretch.value(level)))
    finite = _finite_moments(knots, bounded)
    return Tabulated(law.name, finite, bounded, ends[0], ends[1], centre, scale, *knots)


def _quantile(function: Callable[..., Array], tail: float) -> float:
    try:
        return float(function(tail))
    except (ArithmeticError, ValueError, RuntimeError):  # a numerical inverse gave up
        return np.nan


def _refined(knots: Array, knots_at: Function) -> Array:
    doubtful = np.ones(knots.shape[1] - 1, bool)
    for _ in range(_ROUNDS):
        if not doubtful.any() or knots.shape[1] > _MOST_KNOTS:
            break
        pieces = np.flatnonzero(doubtful)
        (z0, y0, s0), (z1, y1, s1) = knots[:, pieces], knots[:, pieces + 1]
        z, y, s = new = knots_at((y0 + y1) / 2)
        chord, t = (y1 - y0) / (z1 - z0), (z - z0) / (z1 - z0)
        left, right = np.minimum(s0 / chord, 3), np.minimum(s1 / chord, 3)
        cubic = y0 + (y1 - y0) * t * (left + t * (3 - 2 * left - right + t * (left + right - 2)))
        # It widens in the tails, where SciPy's own digits run out and little is at stake.
        allowed = _TOLERANCE * np.exp(np.minimum(z * z / 4, 9)) * 16  # a split gains 16-fold
        kept = (z > z0) & (z < z1)
        again = np.abs(cubic - y) > allowed * np.maximum(s, 0)
        doubtful[pieces] = kept & again
        knots = np.insert(knots, pieces[kept] + 1, new[:, kept], axis=1)
        doubtful = np.insert(doubtful, pieces[kept] + 1, again[kept])
    return knots


def _finite_moments(knots: Array, bounded: tuple[bool, bool]) -> int:
    """How many of the first four moments exist, from the power at which each open tail falls."""
    from scipy.special import log_ndtr

    powers = [np.inf]
    for (z, _, slope), closed in zip(knots[:, [0, -1]].T, bounded, strict=True):
        if not closed:  # far out, a level is log|x|
            hazard = np.exp(-z * z / 2 - log_ndtr(-abs(z))) / np.sqrt(2 * np.pi)
            powers.append(hazard / slope)
    return int(np.sum(np.arange(1, 5) < min(powers) - 0.01))
